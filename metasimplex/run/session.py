"""One run in progress: carries points and values between a method and the gateway."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Search
from metasimplex.core.stop import Finish, Stop
from metasimplex.problem.task import Task
from metasimplex.problem.variables import Variables
from metasimplex.run.gateway import Gateway, Reading, real_value
from metasimplex.run.reporter import Reporter
from metasimplex.run.result import Result

_RUNNING = Stop.RUNNING  # looking up an enum member is slow for the hot path


class Session:
    def __init__(
        self,
        search: Search[Finish],
        task: Task,
        progress: Progress,
        variables: Variables,
        gateway: Gateway,
        max_iterations: float,
        callback: Callable[[OptimizeResult], Any] | None,
    ) -> None:
        self.gateway, self.progress, self.variables = gateway, progress, variables
        self.stop = Stop.RUNNING
        self.reporter = Reporter(task, progress, variables, gateway)
        self._search, self._task = search, task
        self._max_iterations, self._callback = max_iterations, callback
        self._idle_directions = 0
        self._values: list[float] = []
        if (first := next(search, None)) is None:
            raise ValueError("no point near x0 is on the increments and meets the constraints")
        # Often the method's own array, which it leaves alone until it is sent the values.
        self._request, self._pending = first, variables.expand(first.points)

    @property
    def is_done(self) -> bool:
        return self.stop is not _RUNNING

    @property
    def size(self) -> int | None:
        return self._request.size

    def _evaluation(self, values: list[float]) -> Evaluation:
        evaluation = Evaluation.of(values)
        if self._task.nonlinear:
            evaluation.constraints = np.array(self.gateway.excess[-len(values) :])  # type: ignore[attr-defined]
        return evaluation

    def waiting(self, most: float = math.inf) -> Array:
        """Return a copy of the points that still need values, as far as the budget goes."""
        points, left = self._pending[len(self._values) :], self.gateway.budget - self.gateway.count
        return points[: int(max(0, min(left, most, len(points))))].copy()

    def stream(self, ahead: int = 0) -> int:
        """Return the number of the random stream for a waiting point."""
        if self.progress.answer is None:
            return 0
        if not self._task.paired:
            return self.gateway.count + ahead
        streams = self._request.streams
        return 0 if streams is None else int(streams[len(self._values) + ahead])

    def accept(self, readings: list[Reading]) -> None:
        """Take the readings of the first waiting points."""
        told = map(self.gateway.admit, readings)
        self.drive(lambda point: next(told), "the objective", len(readings))
        if not (self._values or self.is_done or np.isfinite(self._pending).all()):
            self.stop = Stop.UNBOUNDED  # values near 1e308 have made the search overflow

    def drive(self, call: Callable[[Array], Any], name: str, most: float = math.inf) -> None:
        """Ask and tell one value at a time, so that an interruption loses none.

        This loop is most of the plain method's own time, so it makes as few calls as it can.
        """
        gateway, progress, send = self.gateway, self.progress, self._search.send
        record, values, told = gateway.record, self._values, len(self._values)
        last, iterations = min(gateway.budget, gateway.count + most), progress.iterations
        is_watched = self._callback is not None or self._max_iterations < math.inf
        first, size = self._pending[0], len(self._pending)
        while gateway.count < last and self.stop is _RUNNING:
            point = self._pending[told] if told else first
            value = call(point.copy())
            value = float(value) if isinstance(value, float) else real_value(value, point, name)
            values.append(record(point, value))
            told += 1
            if gateway.stop:
                self.stop = gateway.stop
            elif told == size:
                try:
                    self._request = send(self._evaluation(values))
                    points = self._request.points
                    if points is not self._pending:  # the simplex reuses one array for its trials
                        self._pending = self.variables.expand(points)
                        first, size = self._pending[0], len(points)
                except StopIteration as end:
                    self.stop, _, self._idle_directions = end.value
                values, told = [], 0
                self._values = values
                if is_watched:
                    self._watch(progress.iterations > iterations)
                    iterations = progress.iterations
        if gateway.count >= gateway.budget and self.stop is _RUNNING:
            self._run_out()

    def result(self) -> Result:
        return self.reporter.result(self.stop, self._idle_directions)

    def _run_out(self) -> None:
        """Stop at the budget. If the best start has already ended, its verdict stands."""
        verdict, self.stop = self.progress.verdict, Stop.MAX_EVALS
        if verdict and verdict.best.value <= self.gateway.best_value:
            self.stop, _, self._idle_directions = verdict

    def _watch(self, has_iterated: bool) -> None:
        is_going_on = self.stop is _RUNNING and self.gateway.count < self.gateway.budget
        if is_going_on and self.progress.iterations >= self._max_iterations:
            self.stop = Stop.MAX_ITERATIONS
        if self._callback and has_iterated:
            try:
                self._callback(OptimizeResult(self.reporter.so_far(self.stop)))
            except StopIteration:
                self.stop = Stop.CALLBACK
