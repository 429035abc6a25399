"""The user's variables, and the free ones among them that a method sees."""

import reprlib
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeWarning

from metasimplex.constraints.bounds import Box, read_bounds
from metasimplex.simplex.step import Array

MAX_VARIABLES = 20_000  # the simplex alone then takes 3.2 GB


@dataclass(frozen=True)
class Variables:
    start: Array
    box: Box
    free: NDArray[np.bool_]  # False where the bounds are equal
    names: list[str]

    def expand(self, points: Array) -> Array:
        """Return new rows with the fixed variables put back."""
        if points.shape[1] == len(self.start):
            return points.copy()
        full = np.tile(self.start, (len(points), 1))
        full[:, self.free] = points
        return full


def read_variables(x0: Any, bounds: Any) -> Variables:
    start = np.atleast_1d(real_array("x0", x0))
    if start.ndim != 1 or not 1 <= len(start) <= MAX_VARIABLES:
        raise ValueError(
            f"x0 must be a flat list of 1 to {MAX_VARIABLES} numbers, not of shape {start.shape}"
        )
    box = read_bounds(bounds, len(start))
    # A pandas Series lends its labels to the history.
    labels = list(x0.index) if hasattr(x0, "iloc") else range(len(start))
    names = [f"x{label}" if isinstance(label, int) else str(label) for label in labels]
    return Variables(clip_with_warning("x0", start, box), box, box.lower < box.upper, names)


def real_array(name: str, value: Any) -> Array:
    """Return a float64 copy of finite real numbers."""
    try:
        given = np.asarray(value)
        if given.dtype.kind not in "biufO":
            raise TypeError
        array = np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must hold real numbers, not {reprlib.repr(value)}") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, not {reprlib.repr(value)}")
    return array


def clip_with_warning(name: str, points: Array, box: Box) -> Array:
    if not box.holds(points).all():
        message = f"{name} is not within the bounds, and was moved onto them"
        warnings.warn(message, OptimizeWarning, stacklevel=4)
    return box.clip(points)
