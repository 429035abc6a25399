"""Koshel's search (2002, section 3): a standard simplex over the settings of another solver."""

import math

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.methods.simplex.measures import size_within, worst_value
from metasimplex.methods.simplex.step import SHRINK, Simplex, accept, new_simplex, propose
from metasimplex.tables.factors import STANDARD
from metasimplex.tables.setting import Settings
from metasimplex.tuning.execution import Plan, together
from metasimplex.tuning.profile import Stream
from metasimplex.tuning.race import Race, Trial
from metasimplex.tuning.settings import Pace, SearchResult, SearchSettings
from metasimplex.tuning.space import Space

# Item 7: stop by size, and only after further iterations. The paper's example is 20 of
# them; it gives no size.
SIZE_TOLERANCE = 0.01
EXTRA_ITERATIONS = 5
PAPER_EXTRA_ITERATIONS = 20

# New vertices are ranked against each other, so only one this slow can be scored roughly.
VERTEX_CUTOFF = 1.2


def search(race: Race, settings: SearchSettings, pace: Pace) -> Plan[SearchResult]:
    """Run every start side by side (item 5), each with its share of the budget."""
    starts, space = settings.starts or 1, settings.space(race.profile, race.problems.dim)
    extra = PAPER_EXTRA_ITERATIONS if settings.paper else EXTRA_ITERATIONS
    plans = []
    for start in range(starts):
        rng = np.random.default_rng(race.problems.of(Stream.SAMPLER).seed_sequence(start))
        vertices = np.array([space.sample(rng) for _ in range(len(space.ranges) + 1)])
        first = space.defaults if start == 0 and not race.profile.is_shipped else None
        budget = (settings.budget + start) // starts
        plans.append(_one_start(race, space, vertices, first, budget, extra, pace))
    histories = yield from together(plans)
    return SearchResult(
        trials=[trial for history in histories for trial in history],
        ends=[min(history, key=lambda trial: trial.objective) for history in histories if history],
    )


def _one_start(
    race: Race,
    space: Space,
    vertices: Array,
    first: Settings | None,
    budget: int,
    extra_iterations: int,
    pace: Pace,
) -> Plan[list[Trial]]:
    if first:
        vertices[0] = space.point(first).clip(*np.array(list(space.ranges.values())).T)
    simplex, tolerance = new_simplex(vertices, STANDARD), np.full(len(vertices) - 1, SIZE_TOLERANCE)
    trials: list[Trial] = []
    iterations_while_small = 0
    while len(trials) < budget and iterations_while_small <= extra_iterations:
        propose(simplex)
        objective, cutoff = math.inf, _cutoff(simplex)
        if candidate := first if first and not trials else space.candidate(simplex.trial):
            if not (trial := _known(race, trials, candidate, cutoff)):
                if pace.affordable() < 1:
                    break
                (trial,) = yield [race.after(trials).work(candidate, cutoff)]
                trials.append(trial)
                pace.advance(1)
            objective = trial.objective
        if accept(simplex, objective):
            small = size_within(simplex, tolerance, 0.0)
            iterations_while_small = iterations_while_small + 1 if small else 0
    pace.advance(budget - len(trials))
    return trials


def _known(race: Race, trials: list[Trial], candidate: Settings, cutoff: float) -> Trial | None:
    """Many points round to the same whole numbers. A shipped profile has none."""
    for trial in reversed([] if race.profile.is_shipped else trials):
        if trial.candidate == candidate and (trial.complete or trial.objective > cutoff):
            return trial
    return None


def _cutoff(simplex: Simplex) -> float:
    """Return the objective above which the exact figure cannot change the move."""
    return VERTEX_CUTOFF if simplex.state[0]["phase"] >= SHRINK else worst_value(simplex)
