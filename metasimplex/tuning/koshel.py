"""Koshel's search (2002, section 3): a standard simplex over the factors of another."""

import math
from functools import partial

import numpy as np

from metasimplex.methods.simplex.measures import size_within, worst_value
from metasimplex.methods.simplex.step import SHRINK, Simplex, accept, new_simplex, propose
from metasimplex.tables.factors import STANDARD
from metasimplex.tuning.execution import Plan, together
from metasimplex.tuning.families.family import Stream
from metasimplex.tuning.race import Race, Trial
from metasimplex.tuning.settings import Advance, SearchResult, SearchSettings
from metasimplex.tuning.space import Space

# Item 7: stop by size, and only after further iterations. The paper's example is 20 of
# them; it gives no size.
SIZE_TOLERANCE = 0.01
EXTRA_ITERATIONS = 5
PAPER_EXTRA_ITERATIONS = 20

# New vertices are ranked against each other, so only one this slow can be scored roughly.
VERTEX_CUTOFF = 1.2


def search(race: Race, settings: SearchSettings, advance: Advance) -> Plan[SearchResult]:
    """Run every start side by side (item 5), each with its share of the budget."""
    starts = settings.starts or 1
    seeds = race.problems._replace(stream=Stream.SAMPLER)
    plans = [
        _one_start(
            race,
            settings.space,
            (settings.budget + start) // starts,
            np.random.default_rng(seeds.seed_sequence(start)),
            advance,
        )
        for start in range(starts)
    ]
    histories = yield from together(plans)
    return SearchResult(
        trials=[trial for history in histories for trial in history],
        ends=[min(history, key=lambda trial: trial.objective) for history in histories],
    )


def _one_start(
    race: Race, space: Space, budget: int, rng: np.random.Generator, advance: Advance
) -> Plan[list[Trial]]:
    dim = len(space.ranges)
    simplex = new_simplex(np.array([space.sample(rng) for _ in range(dim + 1)]), STANDARD)
    tolerance = np.full(dim, SIZE_TOLERANCE)
    extra_iterations = PAPER_EXTRA_ITERATIONS if space.paper else EXTRA_ITERATIONS
    trials: list[Trial] = []
    iterations_while_small = 0
    while len(trials) < budget and iterations_while_small <= extra_iterations:
        propose(simplex)
        objective = math.inf
        if candidate := space.candidate(simplex.trial):
            trials += yield [partial(race.run, candidate, _cutoff(simplex))]
            objective = trials[-1].objective
            advance(1)
        if accept(simplex, objective):
            small = size_within(simplex, tolerance, 0.0)
            iterations_while_small = iterations_while_small + 1 if small else 0
    advance(budget - len(trials))
    return trials


def _cutoff(simplex: Simplex) -> float:
    """Return the objective above which the exact figure cannot change the move."""
    return VERTEX_CUTOFF if simplex.state[0]["phase"] >= SHRINK else worst_value(simplex)
