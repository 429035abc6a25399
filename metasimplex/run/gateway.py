"""Every evaluation passes through here: it is checked, counted and remembered."""

import math
import reprlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.stop import Stop
from metasimplex.run.history import new_points

# The objective counts as unbounded once the best point is this many times farther from
# the start than the start's magnitude, the first step or 1, whichever is largest.
RUNAWAY = 1e25
IMPROVEMENTS_PER_RUNAWAY_CHECK = 50


class BadValueError(TypeError, ValueError):
    """The objective returned something other than one real number."""


class Failure(float):
    """NaN, with the reason why the point failed."""

    reason: str

    def __new__(cls, reason: str) -> "Failure":
        failure = super().__new__(cls, math.nan)
        failure.reason = reason
        return failure

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Failure, (self.reason,)


class Reading(NamedTuple):
    """All that one evaluation gave."""

    value: float
    outputs: Array = np.empty(0)
    excess: Array = np.empty(0)
    error: str = ""


class Gateway:
    def __init__(
        self, start: Array, reach: float, budget: float, maximize: bool, history: bool
    ) -> None:
        self.count, self.budget = 0, budget
        self.sign = -1.0 if maximize else 1.0
        self._best_bytes, self.best_value = start.tobytes(), math.inf  # as minimized
        self.stop: Stop | None = None
        self.points = new_points(len(start)) if history else None
        self.values: list[float] = []
        self._start, self._reach = start, max(1.0, reach, float(np.abs(start).max()))
        self._until_check = IMPROVEMENTS_PER_RUNAWAY_CHECK

    @property
    def best_point(self) -> Array:
        return np.frombuffer(self._best_bytes)

    def check(self, returned: Any, point: Array, source: str) -> Reading:
        """Return what the objective gave in checked form, or raise an error."""
        return Reading(real_value(returned, point, source), error=getattr(returned, "reason", ""))

    def admit(self, reading: Reading) -> float:
        """Return the value of a reading that is about to be recorded."""
        return reading.value

    def reading(self, call: Callable[[Array], Any], source: str) -> Callable[[Array], Any]:
        """Return the call as one that gives a value alone."""
        return call

    def record(self, point: Array, value: float) -> float:
        """Note an evaluation, and return the value that the method is to minimize."""
        self.count += 1
        data = point.tobytes()  # the cheapest copy there is
        if self.points is not None:
            self.points.append(data)
            self.values.append(value)
        value *= self.sign
        if value < self.best_value:
            self._best_bytes, self.best_value = data, value
            self._until_check -= 1
            if not self._until_check or value == -math.inf:
                self._check_for_runaway()
        return value if value == value else math.inf  # only NaN differs from itself

    def infeasible(self) -> list[int]:
        """Return the evaluations that broke a limit."""
        return []

    def travel(self) -> float:
        """Return how far the best point is from the start, in the units of RUNAWAY."""
        return float(np.abs(self.best_point - self._start).max()) / self._reach

    def _check_for_runaway(self) -> None:
        self._until_check = IMPROVEMENTS_PER_RUNAWAY_CHECK
        if self.best_value == -math.inf or self.travel() > RUNAWAY:
            self.stop = Stop.UNBOUNDED


def real_value(value: Any, point: Array, source: str) -> float:
    """Return an objective's value as a float, or raise an error that says where it came from."""
    if isinstance(value, float):
        return float(value)
    try:
        number = value.item() if isinstance(value, np.generic) else value
        if isinstance(number, np.ndarray | list | tuple) or hasattr(number, "iloc"):
            number = math.nan if np.ma.is_masked(number) else np.asarray(number).item()
        if not isinstance(number, str | bytes):
            return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf
    except (TypeError, ValueError):
        pass
    raise BadValueError(
        f"{source} returned {reprlib.repr(value)} at x = {describe(point)}; "
        "it must return one real number"
    )


def describe(point: Array) -> str:
    shown = ", ".join(map(repr, point[:20].tolist()))
    return f"[{shown}, ...]" if len(point) > 20 else f"[{shown}]"
