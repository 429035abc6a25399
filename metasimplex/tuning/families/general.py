"""The general profile: evaluations that the plain method needs on varied problems."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metasimplex.core.arrays import Array
from metasimplex.core.compiler import compiled, kernel
from metasimplex.core.settings import Control
from metasimplex.methods.simplex.initial_design import DEFAULT_FIRST_STEP, guess_steps
from metasimplex.methods.simplex.measures import best_value, worst_value
from metasimplex.methods.simplex.step import Simplex, accept, begin, new_simplex, propose
from metasimplex.problem.bounds import read_bounds
from metasimplex.tables.factors import STANDARD
from metasimplex.tables.setting import Settings
from metasimplex.tuning.costs import GAP_LEFT, charge
from metasimplex.tuning.families.instances import nth_instance
from metasimplex.tuning.families.shapes import SHAPES, landscape
from metasimplex.tuning.profile import OUTCOME, Outcomes, Problems, Profile, Sizes
from metasimplex.tuning.space import FactorSpace, controls_in, factors_in

STAGNANT_SPREAD = 1e-10  # of the best value: the simplex has collapsed short of the target
COORDINATES_PER_BLOCK = 4096
FIRST_STEP = Control(0.1, DEFAULT_FIRST_STEP, 1.5)


class Block(NamedTuple):
    """Consecutive problems, in their landscapes' own coordinates.

    Nelder-Mead is affine invariant, so transforming the first simplex once stands in for
    transforming every point. That takes an evaluation from O(N^2) to O(N).
    """

    shapes: NDArray[np.int64]
    knobs: Array
    starts: Array
    edges: Array  # of the axis simplex that users get, for a first step of 1


class General(Profile):
    """The plain simplex on varied landscapes, with its first step tuned beside the factors."""

    name = "general"

    def __init__(self, shapes: range = range(len(SHAPES))) -> None:
        self._shapes = shapes
        self.protocol = {
            "problems": f"rotated, stretched, shifted and scaled: {', '.join(SHAPES)}",
            "fom": "geometric mean over paired runs of evaluations to the target, "
            "over the standard's",
            "target": f"{GAP_LEFT:g} of the gap at the start is left",
            "failure": "the target is missed; the run is charged 1 to 4 budgets, by how far it got",
            "method": "nelder-mead, from the default axis simplex",
            "budget": "20 (N + 1) max(10, N) evaluations",
        }

    def space(self, dim: int) -> FactorSpace:
        return FactorSpace.of(dim, {"first_step": FIRST_STEP}, STANDARD)

    def run(self, settings: Settings, problems: Problems, runs: range) -> Outcomes:
        dim = problems.dim
        first_step = controls_in(settings).get("first_step", DEFAULT_FIRST_STEP)
        budget = 20 * (dim + 1) * max(10, dim)
        simplex = new_simplex(np.empty((dim + 1, dim)), factors_in(settings))
        outcomes = np.zeros(len(runs), OUTCOME)
        size, done = max(1, COORDINATES_PER_BLOCK // (dim + 3) ** 2), 0
        while done < len(runs):
            number, skip = divmod(runs.start + done, size)
            part = outcomes[done : done + size - skip]
            block = _block(problems, self._shapes, range(number * size, (number + 1) * size))
            _run_all(simplex, block, skip, first_step, budget, part)
            done += len(part)
        return outcomes

    def sizes(self, dim: int, runs: int | None) -> Sizes:
        turns = max(2, min(100, round(4500 / math.pow(dim, 1.8))))  # through the shapes
        return Sizes.usual(runs or len(self._shapes) * turns)


@lru_cache(maxsize=2048)
def _block(problems: Problems, shapes: range, runs: range) -> Block:
    unbounded = read_bounds(None, problems.dim)
    instances = [nth_instance(problems, shapes, run, problems.dim) for run in runs]
    return Block(
        np.array([each.shape for each in instances], dtype=np.int64),
        np.array([each.knobs for each in instances]),
        np.array([each.transform @ (each.start - each.minimizer) for each in instances]),
        np.array(
            [(each.transform * guess_steps(each.start, unbounded, 1.0)).T for each in instances]
        ),
    )


@compiled
def _run_all(
    simplex: Simplex, block: Block, skip: int, first_step: float, budget: int, outcomes: Outcomes
) -> None:
    for run in range(skip, skip + len(outcomes)):
        for row in range(len(simplex.vertices)):
            for axis in range(len(simplex.trial)):
                edge = first_step * block.edges[run, row - 1, axis] if row else 0.0
                simplex.vertices[row, axis] = block.starts[run, axis] + edge
        _run_one(simplex, block.shapes[run], block.knobs[run], budget, outcomes[run - skip])


@kernel
def _run_one(simplex: Simplex, shape: int, knobs: Array, budget: int, outcome: np.void) -> None:
    begin(simplex)
    first, best, evaluations = math.inf, math.inf, 0
    while evaluations < budget:
        propose(simplex)
        value = landscape(shape, simplex.trial, knobs)
        value = value if value < math.inf else math.inf  # NaN too
        evaluations += 1
        first, best = value if evaluations == 1 else first, min(best, value)
        if best <= GAP_LEFT * first:
            break
        if accept(simplex, value) and _is_stagnant(simplex):
            break
    outcome["calls"] = evaluations
    charge(outcome, evaluations, budget, best / first)


@kernel
def _is_stagnant(simplex: Simplex) -> bool:
    return worst_value(simplex) - best_value(simplex) <= STAGNANT_SPREAD * best_value(simplex)
