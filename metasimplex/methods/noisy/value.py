"""Ends any noisy search in time to measure its answer afresh, inside the budget."""

import math
from dataclasses import dataclass, replace

import numpy as np

from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Request, Search
from metasimplex.core.relay import Stepper, quietly
from metasimplex.core.solution import FreshValue, Replicated, Solution
from metasimplex.core.stop import Stop
from metasimplex.methods.noisy.chance import judge
from metasimplex.methods.noisy.interval import fresh_replications, summarize
from metasimplex.problem.task import Strategy, Task

# No search gets this far, so these replications have had no say in the answer.
FIRST_FRESH_STREAM = 10**9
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
    size: int | None = None  # of the last simulations, which the final replications share

    def run(
        self, searching: Search[Solution], progress: Progress, penalties: _Penalties
    ) -> Search[Solution]:
        stepper = Stepper(searching)
        while request := stepper.request:
            if len(request.points) > self.left:
                return progress.ended(Stop.MAX_EVALS)
            if progress.iterations >= self.max_iterations:
                return progress.ended(Stop.MAX_ITERATIONS)
            if not np.isfinite(request.points).all():  # values near -1e308 have overflowed it
                return progress.ended(Stop.UNBOUNDED)
            self.left, self.size = self.left - len(request.points), request.size
            stepper.tell(penalties((yield request)))
        return stepper.answer


def search_and_measure(
    search: Strategy, task: Task, progress: Progress, max_iterations: float = math.inf
) -> Search[Solution]:
    budget = task.noise.budget
    task = task.with_budget(budget - (kept := fresh_replications(budget)))
    progress.hold(Solution(task.start.point, math.inf))
    penalties, spent = _Penalties(), _Spending(task.noise.budget, max_iterations)
    end = progress.ended(Stop.CONVERGED)
    if task.dim:
        end = yield from quietly(spent.run(search(task, progress), progress, penalties))
    end = end._replace(point=task.box.clip(end.point))  # a centroid can be out by a rounding
    if end.stop is Stop.NO_FINITE_VALUE or not np.isfinite(end.point).all():
        return end
    progress.hold(end._replace(gap=None))
    count = kept + spent.left
    if spent.left > (2 * kept if end.stop is Stop.MAX_EVALS else kept):  # it stopped early
        count = min(kept, max(LEAST_FRESH, fresh_replications(budget - spent.left)))
    streams = FIRST_FRESH_STREAM + np.arange(count)
    evaluation = penalties((yield Request(np.tile(end.point, (count, 1)), streams, spent.size)))
    if evaluation.values.min(initial=0.0) < -LARGEST:  # their statistics would overflow
        return end._replace(stop=Stop.UNBOUNDED, gap=None)
    fresh = replicated(evaluation, task)
    return end._replace(value=fresh.value.mean, stop=_verdict(end, fresh.value, task), fresh=fresh)


def replicated(evaluation: Evaluation, task: Task) -> Replicated:
    """Return what these replications of one point show."""
    levels = allowances = np.empty(0)
    if nonlinear := task.nonlinear:
        levels, allowances = judge(evaluation.constraints, nonlinear.risks, nonlinear.is_equality)
    residuals = evaluation.residuals[evaluation.values < math.inf]
    means = residuals.mean(axis=0) if residuals.size else None
    return Replicated(summarize(evaluation.values.tolist()), levels, allowances, means)


def _verdict(end: Solution, value: FreshValue, task: Task) -> Stop:
    if value.failures > value.replications:
        return Stop.EDGE if value.replications or end.gap else Stop.NO_FINITE_VALUE
    is_default = task.xatol is None and task.fatol is None
    fatol = value.high - value.low if is_default else task.fatol
    return Stop.CONVERGED if end.gap and end.gap.is_within(task.xatol, fatol) else end.stop
