"""The gateway of a run whose constraints are known only by their values."""

import math
import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.problem.nonlinear import scales_of
from metasimplex.problem.task import Task
from metasimplex.run.gateway import BadValueError, Gateway, Reading, describe, real_value


class LimitedGateway(Gateway):
    """The best point is the lowest feasible one, or else the one that breaks the limits least."""

    def __init__(self, settings: tuple[Any, ...], task: Task, progress: Progress) -> None:
        super().__init__(*settings)
        assert task.nonlinear
        self.limits, self.excess, self.outputs = task.nonlinear, list[Array](), list[Array]()
        self.best_index, self._best_rank = 0, (math.inf, math.inf)
        self.scales = np.ones(self.limits.count)
        # The first simplex sets the scales, so its points are ranked anew as it fills.
        self._first: list[tuple[Array, float]] = []
        self._first_count, self._told = len(task.start) + 1, Reading(math.nan)

    def check(self, returned: Any, point: Array, source: str) -> Reading:
        value, outputs = self._split(returned, point, source)
        excess = self.limits.excess(point, outputs)
        return Reading(value, outputs, excess, getattr(returned, "reason", ""))

    def admit(self, reading: Reading) -> float:
        self._told = reading
        return reading.value

    def reading(self, call: Callable[[Array], Any], source: str) -> Callable[[Array], Any]:
        return lambda point: self.admit(self.check(call(point.copy()), point, source))

    def record(self, point: Array, value: float) -> float:
        self.outputs.append(self._told.outputs)
        self.excess.append(self._told.excess)
        best, self.best_value = self.best_value, -math.inf  # so that only this class picks the best
        minimized, self.best_value = super().record(point, value), best
        candidates = [(self.count - 1, (point, minimized))]
        if len(self._first) < self._first_count:
            self._first.append((point.copy(), minimized))
            self.scales, self._best_rank = scales_of(np.array(self.excess)), (math.inf, math.inf)
            candidates = list(enumerate(self._first))
        for index, (each, worth) in candidates:
            self._rank(index, each, worth)
        return minimized

    def broken(self, excess: Array, allowances: Array | float = 0.0) -> Array:
        """Return the violations, with 0 for those within their tolerance."""
        violations = self.limits.violations(excess)
        return np.where(
            violations > self.limits.tolerances(self.scales) + allowances, violations, 0.0
        )

    def infeasible(self) -> list[int]:
        excess = np.reshape(self.excess, (-1, self.limits.count))
        return np.flatnonzero(self.broken(excess).any(axis=1)).tolist()

    def _rank(self, index: int, point: Array, value: float) -> None:
        violation = float((self.broken(self.excess[index]) / self.scales).sum())
        rank = (violation if value < math.inf else math.inf, value)
        if rank < self._best_rank:
            self.best_index, self._best_rank = index, rank
            self._best_bytes, self.best_value = point.tobytes(), value
            if not violation:
                self._check_for_runaway()

    def _split(self, returned: Any, point: Array, source: str) -> tuple[float, Array]:
        count = len(self.limits.outputs.lower)
        if not count:
            return real_value(returned, point, source), np.empty(0)
        if isinstance(returned, float) and not returned < math.inf:  # a failed run has no outputs
            return returned, np.full(count, np.nan)
        if np.iterable(returned) and not isinstance(returned, str | bytes | dict):
            parts = [
                part
                for each in returned
                for part in (each if np.iterable(each) and not isinstance(each, str) else [each])
            ]
            if len(parts) == 1 + count:
                value, *outputs = (real_value(part, point, source) for part in parts)
                return value, np.array(outputs)
        raise BadValueError(
            f"{source} returned {reprlib.repr(returned)} at x = {describe(point)}; with these "
            f"output_bounds it must return its value and then {count} output{'s' * (count > 1)}"
        )
