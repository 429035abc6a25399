"""One run in progress: carries points and values between a method and the gateway."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from metasimplex.methods.task import Asking, Finish, Progress, Stop, Task
from metasimplex.run.gateway import Gateway
from metasimplex.run.result import Result
from metasimplex.run.variables import Variables
from metasimplex.simplex.step import MOVE_NAMES, Array

MOVES = (*MOVE_NAMES, "model", "repair", "restart")
SUSPICIOUS_TRAVEL = 1e8
_OUT_OF_BUDGET = Stop.MAX_EVALS  # looking up an enum member is slow for the hot path


class Session:
    def __init__(
        self,
        search: Asking[Finish],
        task: Task,
        progress: Progress,
        variables: Variables,
        gateway: Gateway,
        max_iterations: float,
        callback: Callable[[OptimizeResult], Any] | None,
    ) -> None:
        self.gateway, self.progress, self.variables = gateway, progress, variables
        self.stop = Stop.RUNNING
        self._search, self._task = search, task
        self._max_iterations, self._callback = max_iterations, callback
        self._idle_directions = 0
        self._values: list[float] = []
        self._set_pending(next(search))

    def waiting(self) -> Array:
        """Return a copy of the points that still need values."""
        return self._pending[len(self._values) :].copy()

    def next_point(self) -> Array:
        """Return the first waiting point itself, which must not be changed."""
        return self._pending[len(self._values)]  # type: ignore[no-any-return]

    def record(self, value: float) -> None:
        """Take the value of the first waiting point."""
        values, gateway = self._values, self.gateway
        values.append(gateway.record(self._pending[len(values)], value))
        if gateway.stop:
            self.stop = gateway.stop
        elif len(values) == self._wanted:
            self._advance()
        elif gateway.count >= gateway.budget:
            self.stop = Stop.MAX_EVALS
        if self.stop is _OUT_OF_BUDGET and (verdict := self.progress.verdict):
            self._finish_early(verdict)

    def result(self) -> Result:
        gateway, stop = self.gateway, self.stop
        result = Result(
            message=self._message(),
            success=stop is Stop.CONVERGED,
            status=stop.status,
            reason=stop.name.lower(),
            **self._so_far(),
            factors=self._task.factors,
            moves={move: self.progress.moves[move] for move in MOVES},
            final_simplex=self._final_simplex(),
        )
        result.attach_history(gateway.history, self.variables.names)
        return result

    def _advance(self) -> None:
        iterations, values, self._values = self.progress.iterations, self._values, []
        try:
            self._set_pending(self._search.send(values))
        except StopIteration as end:
            self.stop, _, self._idle_directions = end.value
        if self.stop is Stop.RUNNING:
            if self.gateway.count >= self.gateway.budget:
                self.stop = Stop.MAX_EVALS
            elif self.progress.iterations >= self._max_iterations:
                self.stop = Stop.MAX_ITERATIONS
        if self._callback and self.progress.iterations > iterations:
            try:
                self._callback(OptimizeResult(self._so_far()))
            except StopIteration:
                self.stop = Stop.CALLBACK

    def _finish_early(self, verdict: Finish) -> None:
        """Let the best start's verdict stand, when the others have used up the budget."""
        if verdict.best.value <= self.gateway.best_value:
            self.stop, _, self._idle_directions = verdict

    def _set_pending(self, points: Array) -> None:
        self._wanted = len(points)
        left = self.gateway.budget - self.gateway.count
        self._pending = self.variables.expand(points[: int(left)] if left < len(points) else points)

    def _so_far(self) -> dict[str, Any]:
        gateway = self.gateway
        return {
            "fun": gateway.sign * gateway.best_value,
            "x": gateway.best_point.copy(),
            "nit": self.progress.iterations,
            "nfev": gateway.count,
        }

    def _final_simplex(self) -> tuple[Array, Array]:
        """Return the vertices and their values from best to worst, led by the answer."""
        points, values = self.progress.simplex()
        order = np.argsort(values, kind="stable")
        vertices, values = self.variables.expand(points[order]), values[order]
        # The best point evaluated need not be a vertex; it then stands in for the nearest.
        best = self.gateway.best_point
        nearest = int(np.argmin([np.abs(vertex - best).max() for vertex in vertices]))
        vertices[1 : nearest + 1], values[1 : nearest + 1] = vertices[:nearest], values[:nearest]
        vertices[0], values[0] = best, self.gateway.best_value
        return vertices, self.gateway.sign * values

    def _message(self) -> str:
        message = self.stop.message
        if count := self._idle_directions:
            message += f" The objective does not change along {count} direction{'s' * (count > 1)}."
        if self.stop not in (Stop.CONVERGED, Stop.UNBOUNDED):
            if self.gateway.travel() > SUSPICIOUS_TRAVEL:
                message += " x has moved so far that the objective may be unbounded."
            if self.stop is not Stop.NO_FINITE_VALUE and np.isinf(self.gateway.best_value):
                message += " No finite value has been found."
        return message
