"""One run in progress: carries points and values between a method and the evaluator."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Request, Search
from metasimplex.core.solution import Solution
from metasimplex.core.stop import Stop
from metasimplex.journal.history import Observation
from metasimplex.problem.residuals import Residuals
from metasimplex.problem.task import Task
from metasimplex.problem.variables import Variables
from metasimplex.run.evaluator import Evaluator
from metasimplex.run.reporter import Reporter
from metasimplex.run.result import Result

_RUNNING = Stop.RUNNING  # looking up an enum member is slow for the hot path


class Session:
    """Holds a search at its latest request, until all the points of that have their values."""

    def __init__(
        self,
        task: Task,
        progress: Progress,
        variables: Variables,
        evaluator: Evaluator,
        max_iterations: float,
        callback: Callable[[OptimizeResult], Any] | None,
    ) -> None:
        self.evaluator, self.progress, self.variables = evaluator, progress, variables
        self.stop = Stop.RUNNING
        self.reporter = Reporter(task, progress, variables, evaluator)
        self.task, self._max_iterations, self._callback = task, max_iterations, callback
        # The request's points in the user's variables. They are often the method's own array,
        # which it leaves alone until it is sent their values.
        self._pending = np.empty((0, len(variables.start)))
        self._request, self._values = Request(self._pending), list[float]()
        self._residuals: list[Residuals] = []  # of the points that have their values

    def start(self, search: Search[Solution]) -> None:
        self._search = search
        if self.evaluator.stop is Stop.TARGET:  # among the evaluations that were paid for before
            self.stop = Stop.TARGET
            return
        try:
            self._request = next(search)
            self._pending = self.variables.expand(self._request.points)
        except StopIteration as end:  # no point may be evaluated, or all that it needs are known
            self._end(end.value)
            if self.evaluator.best_value == math.inf:
                point = end.value.point[np.newaxis]
                self.evaluator.best_point = self.variables.expand(point)[0]

    @property
    def is_done(self) -> bool:
        return self.stop is not _RUNNING

    @property
    def size(self) -> int | None:
        return self._request.size

    def waiting(self, most: float = math.inf) -> Array:
        """Return a copy of the points that still need values, as far as the budget goes."""
        points, left = (
            self._pending[len(self._values) :],
            self.evaluator.budget - self.evaluator.count,
        )
        return points[: int(max(0, min(left, most, len(points))))].copy()

    def stream(self, ahead: int = 0) -> int:
        """Return the number of the random stream for a waiting point."""
        if not self.task.noisy:
            return 0
        if not self.task.noise.paired:
            return self.evaluator.count + ahead
        streams = self._request.streams
        return 0 if streams is None else int(streams[len(self._values) + ahead])

    def accept(self, observations: list[Observation]) -> None:
        """Take the observations of the first waiting points."""
        told = iter(observations)
        self.drive(lambda point: next(told), "the objective", len(observations))
        if not (self._values or self.is_done or np.isfinite(self._pending).all()):
            self.stop = Stop.UNBOUNDED  # values near 1e308 have made the search overflow

    def drive(self, call: Callable[[Array], Any], name: str, most: float = math.inf) -> None:
        """Ask and tell one value at a time, so that an interruption loses none.

        This loop is most of the plain method's own time, so it makes as few calls as it can.
        """
        evaluator, progress, send = self.evaluator, self.progress, self._search.send
        record, values, told = evaluator.record, self._values, len(self._values)
        last, iterations = min(evaluator.budget, evaluator.count + most), progress.iterations
        is_watched = self._callback is not None or self._max_iterations < math.inf
        first, size = self._pending[0], len(self._pending)
        is_plain, residuals = not (evaluator.nonlinear or evaluator.is_fit), self._residuals
        expand = None if self.variables.are_all_free else self.variables.expand
        bare_types = (np.float64, float) if is_plain else ()  # of values that need no check
        evaluation = Evaluation.of([])
        refill: Any = None  # a view of its one value, while the same request comes again
        while evaluator.count < last and self.stop is _RUNNING:
            point = self._pending[told] if told else first
            value = call(point.copy())
            value = (
                record(point, float(value))
                if type(value) in bare_types
                else self._record(point, value, name)
            )
            if evaluator.stop:
                self.stop = evaluator.stop
                break
            if refill is not None:
                refill[0] = value
            else:
                values.append(value)
                if (told := told + 1) < size:
                    continue
                evaluation, told = evaluator.evaluation(values, residuals), 0
                values.clear()
                residuals.clear()
                refill = evaluation.values.data if size == 1 and is_plain else None
            try:
                request = send(evaluation)
                # The simplex asks for its trials with one request, and often one array.
                if request is not self._request or request.points is not self._pending:
                    self._pending = pending = expand(request.points) if expand else request.points
                    first, size = pending[0], len(pending)
                    refill = refill if request is self._request and size == 1 else None
                    self._request = request
            except StopIteration as end:
                self._end(end.value)
            if is_watched:
                self._watch(progress.iterations > iterations)
                iterations = progress.iterations
        if evaluator.count >= evaluator.budget and self.stop is _RUNNING:
            self._run_out()

    def result(self) -> Result:
        return self.reporter.result(self.stop)

    def _record(self, point: Array, returned: Any, name: str) -> float:
        if not isinstance(returned, Observation):
            returned = self.evaluator.observe(returned, point, name)
        if self.evaluator.is_fit:
            self._residuals.append(returned.residuals)
        return self.evaluator.record(point, returned.value, returned)

    def _end(self, solution: Solution) -> None:
        self.stop = solution.stop
        self.progress.hold(solution)

    def _run_out(self) -> None:
        """Stop at the budget. If the best start has already ended, its verdict stands."""
        self.stop, end = Stop.MAX_EVALS, self.reporter.incumbent()
        self.progress.rounds += bool(self._values)  # one that the budget has cut short
        is_verdict = end.stop is not _RUNNING and not self.task.noisy
        if is_verdict and end.value <= self.evaluator.best_value:
            self.stop = end.stop

    def _watch(self, has_iterated: bool) -> None:
        is_going_on = self.stop is _RUNNING and self.evaluator.count < self.evaluator.budget
        if is_going_on and self.progress.iterations >= self._max_iterations:
            self.stop = Stop.MAX_ITERATIONS
        if self._callback and has_iterated:
            try:
                self._callback(OptimizeResult(self.reporter.so_far(self.stop)))
            except StopIteration:
                self.stop = Stop.CALLBACK
