"""Ends any noisy search in time to measure its answer afresh, inside the budget."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from metasimplex.methods.noisy.doubt import Doubt
from metasimplex.methods.relay import quietly
from metasimplex.methods.task import Asking, Finish, Progress, Sample, Stop, Task
from metasimplex.noise.chance import judge
from metasimplex.noise.interval import FreshValue, fresh_replications, summarize

# No search gets this far, so these replications have had no say in the answer.
FIRST_FRESH_STREAM = 10**9
PENALTY, LARGEST = 1e30, 1e150  # times the least of the first values, and at any rate
LEAST_FRESH = 30  # fewer make the interval fall short under skewed noise


class Ending(NamedTuple):
    stop: Stop
    doubt: Doubt | None = None  # from a search that can still be found to have converged


NoisySearch = Callable[[Task, Progress], Asking[Ending]]


class _Penalties:
    """Turns a value like 1e300 into a failure, since no statistic can be computed beside it."""

    _limit = math.inf

    def __call__(self, values: list[float]) -> list[float]:
        if self._limit == math.inf:
            self._limit = PENALTY * min((abs(value) for value in values if value), default=math.inf)
        limit = min(self._limit, LARGEST)
        return (
            values
            if max(values) < limit
            else [value if value < limit else math.inf for value in values]
        )


def search_and_measure(
    search: NoisySearch, task: Task, progress: Progress, budget: int, max_iterations: float
) -> Asking[Finish]:
    kept = fresh_replications(budget)
    progress.left, progress.answer = budget - kept, lambda: Sample(task.start, np.inf)
    penalties = _Penalties()
    searching = _fixed() if not len(task.start) else search(task, progress)
    ending = yield from quietly(_while_affordable(searching, progress, max_iterations, penalties))
    point = task.box.clip(progress.answer().point)  # a centroid can be out by a rounding
    progress.answer = partial(Sample, point, progress.answer().value)
    if ending.stop is Stop.NO_FINITE_VALUE or not np.isfinite(point).all():
        return Finish(ending.stop, Sample(point, np.inf))
    count = kept + progress.left
    if (
        progress.left > kept and ending.stop is not Stop.MAX_EVALS
    ) or progress.left > 2 * kept:  # the search has stopped early, to save evaluations
        count = min(kept, max(LEAST_FRESH, fresh_replications(budget - progress.left)))
    progress.streams = FIRST_FRESH_STREAM + np.arange(count)
    replications = penalties((yield np.tile(point, (count, 1))))
    if min(replications, default=0.0) < -LARGEST:  # their statistics would overflow
        return Finish(Stop.UNBOUNDED, Sample(point, min(replications)))
    progress.value = value = summarize(replications)
    if task.limits:
        progress.fresh_excess = judge(
            progress.last_excess(count), task.limits.risks, task.limits.is_equality
        )
    return Finish(_verdict(ending, value, task), Sample(point, value.mean))


def _fixed() -> Asking[Ending]:
    yield from ()
    return Ending(Stop.CONVERGED)


def _while_affordable(
    searching: Asking[Ending], progress: Progress, max_iterations: float, penalties: _Penalties
) -> Asking[Ending]:
    try:
        points = next(searching)
        while len(points) <= progress.left:
            if progress.iterations >= max_iterations:
                return Ending(Stop.MAX_ITERATIONS)
            if not np.isfinite(points).all():  # values near -1e308 have made the search overflow
                return Ending(Stop.UNBOUNDED)
            progress.left -= len(points)
            points = searching.send(penalties((yield points)))
    except StopIteration as end:
        return end.value  # type: ignore[no-any-return]
    return Ending(Stop.MAX_EVALS)


def _verdict(ending: Ending, value: FreshValue, task: Task) -> Stop:
    if value.failures > value.replications:
        return Stop.EDGE if value.replications or ending.doubt else Stop.NO_FINITE_VALUE
    doubt = ending.doubt
    if doubt is None:
        return ending.stop
    is_default = task.xatol is None and task.fatol is None
    fatol = value.standard_error if is_default else task.fatol
    return Stop.CONVERGED if doubt.is_within(task.xatol, fatol) else ending.stop
