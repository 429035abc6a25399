"""Ends any noisy search in time to measure its answer afresh, inside the budget."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from metasimplex.core.progress import FreshValue, Progress
from metasimplex.core.protocol import Evaluation, Request, Sample, Search
from metasimplex.core.relay import Stepper, quietly
from metasimplex.core.stop import Finish, Stop
from metasimplex.methods.noisy.chance import judge
from metasimplex.methods.noisy.gap import Assessment
from metasimplex.methods.noisy.interval import fresh_replications, summarize
from metasimplex.problem.task import Task

# No search gets this far, so these replications have had no say in the answer.
FIRST_FRESH_STREAM = 10**9
PENALTY, LARGEST = 1e30, 1e150  # guards: times the least of the first values, and outright
LEAST_FRESH = 30  # guard: fewer make the interval fall short under skewed noise


class Ending(NamedTuple):
    """How a noisy search ended. Its answer is in `Progress.answer`."""

    stop: Stop
    assessment: Assessment | None = None  # from a search that can still be found to have converged


NoisySearch = Callable[[Task, Progress], Search[Ending]]


class _Penalties:
    """Turns a value like 1e300 into a failure, since no statistic can be computed beside it."""

    _limit = math.inf

    def __call__(self, evaluation: Evaluation) -> Evaluation:
        values = evaluation.values
        if self._limit == math.inf:
            self._limit = PENALTY * np.abs(values[values != 0]).min(initial=math.inf)
        return replace(
            evaluation, values=np.where(values < min(self._limit, LARGEST), values, np.inf)
        )


@dataclass
class _Spending:
    """Holds a search to its limits."""

    left: int  # calls
    max_iterations: float
    size: int | None = None  # of the last simulations, which the final replications share

    def run(
        self, searching: Search[Ending], progress: Progress, penalties: _Penalties
    ) -> Search[Ending]:
        stepper = Stepper(searching)
        while request := stepper.request:
            if len(request.points) > self.left:
                return Ending(Stop.MAX_EVALS)
            if progress.iterations >= self.max_iterations:
                return Ending(Stop.MAX_ITERATIONS)
            if not np.isfinite(request.points).all():  # values near -1e308 have overflowed it
                return Ending(Stop.UNBOUNDED)
            self.left, self.size = self.left - len(request.points), request.size
            stepper.tell(penalties((yield request)))
        return stepper.answer


def search_and_measure(
    search: NoisySearch, task: Task, progress: Progress, budget: int, max_iterations: float
) -> Search[Finish]:
    kept = fresh_replications(budget)
    task, progress.answer = replace(task, budget=budget - kept), lambda: Sample(task.start, np.inf)
    penalties, spent = _Penalties(), _Spending(task.budget, max_iterations)
    searching = _fixed() if not len(task.start) else search(task, progress)
    ending = yield from quietly(spent.run(searching, progress, penalties))
    point = task.box.clip(progress.answer().point)  # a centroid can be out by a rounding
    progress.answer = partial(Sample, point, progress.answer().value)
    if ending.stop is Stop.NO_FINITE_VALUE or not np.isfinite(point).all():
        return Finish(ending.stop, Sample(point, np.inf))
    count = kept + spent.left
    if spent.left > (2 * kept if ending.stop is Stop.MAX_EVALS else kept):  # it stopped early
        count = min(kept, max(LEAST_FRESH, fresh_replications(budget - spent.left)))
    streams = FIRST_FRESH_STREAM + np.arange(count)
    fresh = yield Request(np.tile(point, (count, 1)), streams, spent.size)
    replications = penalties(fresh).values.tolist()
    if min(replications, default=0.0) < -LARGEST:  # their statistics would overflow
        return Finish(Stop.UNBOUNDED, Sample(point, min(replications)))
    progress.gap = ending.assessment.gap if ending.assessment else None
    progress.value = value = summarize(replications)
    if task.nonlinear:
        progress.fresh_constraints = judge(
            fresh.constraints, task.nonlinear.risks, task.nonlinear.is_equality
        )
    return Finish(_verdict(ending, value, task), Sample(point, value.mean))


def _fixed() -> Search[Ending]:
    yield from ()
    return Ending(Stop.CONVERGED)


def _verdict(ending: Ending, value: FreshValue, task: Task) -> Stop:
    if value.failures > value.replications:
        return Stop.EDGE if value.replications or ending.assessment else Stop.NO_FINITE_VALUE
    assessment = ending.assessment
    if assessment is None:
        return ending.stop
    is_default = task.xatol is None and task.fatol is None
    fatol = value.high - value.low if is_default else task.fatol
    return Stop.CONVERGED if assessment.is_within(task.xatol, fatol) else ending.stop
