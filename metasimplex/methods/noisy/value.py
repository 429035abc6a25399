"""Ends any noisy search in time to measure its answer afresh, inside the budget."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Request, Search
from metasimplex.core.relay import Stepper, quietly
from metasimplex.core.solution import Replicated, Solution
from metasimplex.core.stop import Stop
from metasimplex.methods.noisy.interval import fresh_replications, judge, summarize
from metasimplex.problem.task import Strategy, Task

# No search gets this far, so the fresh replications have had no say in the answer.
# The others test a target, and choose among several starts.
FIRST_FRESH_STREAM, FIRST_TEST_STREAM, FIRST_SELECTION_STREAM = 10**9, 9 * 10**8, 8 * 10**8
TARGET_TESTS = 3  # guard: each takes calls from the search
PENALTY, LARGEST = 1e30, 1e150  # guards: times the least of the first values, and outright
LEAST_FRESH = 30  # guard: fewer make the interval fall short under skewed noise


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
    penalties: _Penalties = field(default_factory=_Penalties)
    size: int | None = None  # of the last simulations, which fresh replications share

    def run(self, searching: Search[Solution], progress: Progress) -> Search[Solution]:
        stepper = Stepper(searching)
        while request := stepper.request:
            if len(request.points) > self.left:
                return progress.ended(Stop.MAX_EVALS)
            if progress.iterations >= self.max_iterations:
                return progress.ended(Stop.MAX_ITERATIONS)
            if not np.isfinite(request.points).all():  # values near -1e308 have overflowed it
                return progress.ended(Stop.UNBOUNDED)
            self.left, self.size = self.left - len(request.points), request.size
            stepper.tell(self.penalties((yield request)))
        return stepper.answer


def search_and_measure(
    search: Strategy, task: Task, progress: Progress, max_iterations: float = math.inf
) -> Search[Solution]:
    """Return the answer with its fresh value, and the verdict that this allows."""
    end = yield from measured(search, task, progress, max_iterations)
    return end._replace(stop=_verdict(end, end.fresh, task)) if end.fresh else end


def measured(
    search: Strategy,
    task: Task,
    progress: Progress,
    max_iterations: float = math.inf,
    first_stream: int = FIRST_FRESH_STREAM,
) -> Search[Solution]:
    budget = task.noise.budget
    kept = fresh_replications(budget)
    tests = (
        TARGET_TESTS if task.noise.target > -math.inf and budget > 2 * TARGET_TESTS * kept else 0
    )
    spent = _Spending(budget - kept, max_iterations)
    progress.hold(Solution(task.start.point, math.inf))
    end = progress.ended(Stop.CONVERGED)
    if task.dim:
        count = min(kept, LEAST_FRESH)
        searching = search(task.with_budget(spent.left - tests * count), progress)
        searching = (
            _until_the_target(searching, task, progress, tests, count) if tests else searching
        )
        end = yield from quietly(spent.run(searching, progress))
    # A centroid can be out by a rounding.
    end = end._replace(point=task.box.clip(end.point), fresh=None)
    if end.stop is Stop.NO_FINITE_VALUE or not np.isfinite(end.point).all():
        return end
    progress.hold(end._replace(gap=None))
    count = kept + spent.left
    if spent.left > (2 * kept if end.stop is Stop.MAX_EVALS else kept):  # it stopped early
        count = min(kept, max(LEAST_FRESH, fresh_replications(budget - spent.left)))
    asked = Request(np.tile(end.point, (count, 1)), first_stream + np.arange(count), spent.size)
    evaluation = spent.penalties((yield asked))
    if evaluation.values.min(initial=0.0) < -LARGEST:  # their statistics would overflow
        return end._replace(stop=Stop.UNBOUNDED, gap=None)
    fresh = replicated(evaluation, task)
    return end._replace(value=fresh.value.mean, violation=_violation(fresh, task), fresh=fresh)


def for_selection(search: Strategy, task: Task, progress: Progress) -> Search[Solution]:
    """Measure one of several searches, so that the best can be chosen by its mean."""
    task = replace(task, noise=task.noise._replace(target=-math.inf))  # the whole run tests that
    return measured(search, task, progress, first_stream=FIRST_SELECTION_STREAM)


def _until_the_target(
    searching: Search[Solution], task: Task, progress: Progress, tests: int, count: int
) -> Search[Solution]:
    """Replicate the incumbent when its rough value meets the target, and end if that holds."""
    stepper, calls, next_test = Stepper(searching), 0, 0
    while request := stepper.request:
        end = progress.ended(Stop.TARGET)
        if tests and calls >= next_test and end.value <= task.noise.target:
            tests, next_test = tests - 1, 2 * calls
            streams = FIRST_TEST_STREAM + tests * count + np.arange(count)
            points = np.tile(task.box.clip(end.point), (count, 1))
            fresh = replicated((yield Request(points, streams, request.size)), task)
            # With half an interval to spare, the final replications are likely to agree.
            if _meets_the_target(fresh, task, fresh.value.high - fresh.value.mean):
                return end
        calls += len(request.points)
        stepper.tell((yield request))
    return stepper.answer


def _meets_the_target(fresh: Replicated, task: Task, margin: float = 0.0) -> bool:
    return fresh.value.high + margin <= task.noise.target and not _violation(fresh, task)


def _violation(fresh: Replicated, task: Task) -> float:
    """Return the violation that noise cannot explain."""
    levels = fresh.constraints
    return task.violation(np.sign(levels) * (np.abs(levels) - fresh.allowances).clip(0))


def replicated(evaluation: Evaluation, task: Task) -> Replicated:
    """Return what these replications of one point show."""
    levels = allowances = np.empty(0)
    if nonlinear := task.nonlinear:
        levels, allowances = judge(evaluation.constraints, nonlinear.risks, nonlinear.is_equality)
    residuals = evaluation.residuals[evaluation.values < math.inf]
    means = residuals.mean(axis=0) if residuals.size else None
    return Replicated(summarize(evaluation.values.tolist()), levels, allowances, means)


def _verdict(end: Solution, fresh: Replicated, task: Task) -> Stop:
    value = fresh.value
    if value.failures > value.replications:
        return Stop.EDGE if value.replications or end.gap else Stop.NO_FINITE_VALUE
    is_default = task.xatol is None and task.fatol is None
    fatol = value.high - value.low if is_default else task.fatol
    if end.gap and end.gap.is_within(task.xatol, fatol):
        return Stop.CONVERGED
    if _meets_the_target(fresh, task):
        return Stop.TARGET
    return Stop.STALLED if end.stop is Stop.TARGET else end.stop
