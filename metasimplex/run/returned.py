"""Reads what an objective returns: a value or its residuals, and then any outputs."""

import math
import reprlib
from typing import Any

import numpy as np

from metasimplex.core.arrays import Array


class BadValueError(TypeError, ValueError):
    """The objective returned something other than one real number, or its residuals."""


class Failure(float):
    """NaN, with the reason why the point failed."""

    reason: str

    def __new__(cls, reason: str) -> "Failure":
        failure = super().__new__(cls, math.nan)
        failure.reason = reason
        return failure

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Failure, (self.reason,)


def value_and_outputs(returned: Any, count: int, point: Array, source: str) -> tuple[float, Array]:
    if not count:
        return real_value(returned, point, source), np.empty(0)
    if isinstance(returned, float) and not returned < math.inf:  # a failed run has no outputs
        return float(returned), np.full(count, np.nan)
    parts = []
    if np.iterable(returned) and not isinstance(returned, str | bytes | dict):
        parts = _flattened(returned)
        if len(parts) == 1 + count:
            value, *outputs = (real_value(part, point, source) for part in parts)
            return value, np.array(outputs)
    raise BadValueError(
        f"{source} returned {reprlib.repr(returned)} at x = {describe(point)}; with these "
        f"output_bounds it must return its value and then {count} output{'s' * (count > 1)}"
        + ", or else you need residuals=True"
        * (len(parts) > 1 + count)
    )


def residuals_and_outputs(returned: Any, count: int) -> tuple[Any, list[Any]]:
    if not count:
        return returned, []
    if isinstance(returned, float) and not returned < math.inf:
        return returned, [math.nan] * count
    is_listed = isinstance(returned, tuple | list) and returned
    if is_listed and len(parts := _flattened(returned[1:])) == count:
        return returned[0], parts
    raise ValueError(
        "with residuals=True and these output_bounds it must return its vector of residuals "
        f"and then {count} output{'s' * (count > 1)}, as in `return residuals, stress`"
    )


def _flattened(returned: Any) -> list[Any]:
    return [
        part
        for each in returned
        for part in (each if np.iterable(each) and not isinstance(each, str) else [each])
    ]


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
    is_vector = np.iterable(value) and not isinstance(value, str | bytes | dict)
    raise BadValueError(
        f"{source} returned {reprlib.repr(value)} at x = {describe(point)}; "
        "it must return one real number"
        + ". To minimize the sum of the squares of a vector, use residuals=True"
        * is_vector
    )


def describe(point: Array) -> str:
    shown = ", ".join(map(repr, point[:20].tolist()))
    return f"[{shown}, ...]" if len(point) > 20 else f"[{shown}]"
