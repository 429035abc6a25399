"""Honours `keep_feasible=True` on nonlinear constraints, around the search of any method."""

import math

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Request, Sample, Search, best_of
from metasimplex.core.relay import drive, relay, until
from metasimplex.core.solution import Solution
from metasimplex.core.stop import Stop
from metasimplex.problem.task import SimplexRules, Start, Strategy, Task

# Guard: refused points cost no budget, so this many in a row, per vertex, end the search.
MOST_REFUSALS = 500


class _Refused(Exception):
    """Ends a search that asks for nothing but points past the barrier."""


def keep_feasible(
    search: Strategy, phase_one: Strategy, task: Task, progress: Progress
) -> Search[Solution]:
    """Give the points that violate a kept constraint an infinite value, and pass on the rest.

    From a start that violates one, `phase_one` first minimizes the largest violation.
    """
    barrier = _Barrier(task)
    start = barrier.feasible_start(phase_one)
    if barrier.largest(start) > 0:
        return Solution(start, math.inf, Stop.INFEASIBLE)
    if start is not task.start.point:
        task = task.at(
            start, task.start.steps, are_guessed=task.start.are_guessed, prior=task.start.prior
        )
    try:
        return (yield from relay(search(task, progress), barrier.evaluate))
    except _Refused:
        return Solution(start, math.inf, Stop.STALLED)


class _Barrier:
    """The extreme barrier (Audet and Dennis 2006), for the constraints that are to be kept."""

    def __init__(self, task: Task) -> None:
        assert task.nonlinear
        assert task.constraints_at
        self._task, self._nonlinear, self._constraints_at = (
            task,
            task.nonlinear,
            task.constraints_at,
        )
        self._refusals, self._most_refusals = 0, MOST_REFUSALS * (task.dim + 1)
        self._residual_count = 0

    def largest(self, point: Array) -> float:
        """Return the largest value of a kept constraint, which is infinite if one is NaN."""
        largest = float(self._constraints_at(point)[self._nonlinear.is_kept].max())
        return math.inf if math.isnan(largest) else largest

    def feasible_start(self, phase_one: Strategy) -> Array:
        """Return the first point found that meets the kept constraints, or the nearest miss."""
        task, count = self._task, 0
        best = Sample(task.start.point, self.largest(task.start.point))

        def is_over(points: Array, evaluation: Evaluation) -> Solution | None:
            nonlocal best, count
            best = min(best, best_of(points, evaluation.values), key=lambda each: each.value)
            count += len(points)
            return Solution(*best) if best.value <= 0 or count > self._most_refusals else None

        if best.value > 0 and task.dim:
            start = Start(task.start.point, task.start.steps, are_guessed=True)
            rules = SimplexRules(task.simplex.factors)
            own = Task(start, task.box, rules, task.rng, task.model_controls, grid=task.grid)
            drive(
                until(phase_one(own, Progress()), is_over),
                lambda request: Evaluation.of(list(map(self.largest, request.points))),
            )
        return best.point

    def evaluate(self, request: Request) -> Search[Evaluation]:
        constraints = np.array([self._constraints_at(point) for point in request.points])
        constraints[:, self._nonlinear.is_output] = np.nan
        passed = np.flatnonzero((constraints[:, self._nonlinear.is_kept] <= 0).all(axis=1))
        values = np.full(len(constraints), np.inf)
        residuals = np.full((len(values), self._residual_count), np.nan)
        self._refusals = 0 if len(passed) else self._refusals + len(values)
        if self._refusals > self._most_refusals:
            raise _Refused
        if len(passed):
            streams = None if request.streams is None else np.asarray(request.streams)[passed]
            told = yield Request(request.points[passed], streams, request.size)
            self._residual_count = told.residuals.shape[1]
            residuals = np.full((len(values), self._residual_count), np.nan)
            values[passed], constraints[passed] = told.values, told.constraints
            residuals[passed] = told.residuals
        return Evaluation(values, constraints, residuals)
