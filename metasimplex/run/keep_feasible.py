"""Honours `keep_feasible=True` on nonlinear constraints, around the search of any method."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Request, Sample, Search, best_of
from metasimplex.core.relay import drive, relay
from metasimplex.core.stop import Finish, Stop
from metasimplex.methods.multistart import Strategy
from metasimplex.problem.task import Task

# Guard: refused points cost no budget, so this many in a row, per vertex, end the search.
MOST_REFUSALS = 500


class _Ended(Exception):
    """Ends a search from outside."""


def keep_feasible(
    search: Strategy, phase_one: Strategy, task: Task, progress: Progress
) -> Search[Finish]:
    """Give the points that violate a kept constraint an infinite value, and pass on the rest.

    From a start that violates one, `phase_one` first minimizes the largest violation.
    """
    barrier = _Barrier(task)
    start = barrier.feasible_start(phase_one)
    if barrier.largest(start) > 0:
        return Finish(Stop.INFEASIBLE, Sample(start, math.inf))
    if start is not task.start:
        steps = task.box.fit_steps(start, task.steps)
        task = replace(task, start=start, steps=steps, initial_simplex="axis", known=None)
    try:
        return (yield from relay(search(task, progress), barrier.evaluate))
    except _Ended:
        return Finish(Stop.STALLED, Sample(start, math.inf))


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
        self._refusals, self._most_refusals = 0, MOST_REFUSALS * (len(task.start) + 1)
        self._residual_count = 0

    def largest(self, point: Array) -> float:
        """Return the largest value of a kept constraint, which is infinite if one is NaN."""
        largest = float(self._constraints_at(point)[self._nonlinear.is_kept].max())
        return math.inf if math.isnan(largest) else largest

    def feasible_start(self, phase_one: Strategy) -> Array:
        """Return the first point found that meets the kept constraints, or the nearest miss."""
        task, count = self._task, 0
        best = Sample(task.start, self.largest(task.start))

        def evaluate(request: Request) -> Evaluation:
            nonlocal best, count
            values = list(map(self.largest, request.points))
            best = min(best, best_of(request.points, values), key=lambda each: each.value)
            count += len(values)
            if best.value <= 0 or count > self._most_refusals:
                raise _Ended
            return Evaluation.of(values)

        if best.value > 0 and len(task.start):
            own = Task(task.start, task.steps, task.box, task.factors, task.rng, grid=task.grid)
            with suppress(_Ended):
                drive(
                    phase_one(replace(own, model_controls=task.model_controls), Progress()),
                    evaluate,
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
            raise _Ended
        if len(passed):
            streams = None if request.streams is None else np.asarray(request.streams)[passed]
            told = yield Request(request.points[passed], streams, request.size)
            self._residual_count = told.residuals.shape[1]
            residuals = np.full((len(values), self._residual_count), np.nan)
            values[passed], constraints[passed] = told.values, told.constraints
            residuals[passed] = told.residuals
        return Evaluation(values, constraints, residuals)
