"""The user's variables, and the free ones among them that a method sees."""

import inspect
import reprlib
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeWarning

from metasimplex.constraints.bounds import Box, read_bounds
from metasimplex.simplex.step import Array

FIXED_ULPS = 8  # bounds this close leave no room for a simplex
MAX_VARIABLES = 20_000  # the simplex alone then takes 3.2 GB


@dataclass(frozen=True)
class Variables:
    start: Array
    box: Box
    free: NDArray[np.bool_]  # False where the bounds are equal
    names: list[str]

    def expand(self, points: Array) -> Array:
        """Return the rows with any fixed variables put back; with none, the same array."""
        if points.shape[1] == len(self.start):
            return points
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
    if not box.holds(start).all():
        index = int(np.argmin(box.holds(start)))
        warn(
            f"x0 is not within the bounds, and was moved onto them: x[{index}] = {start[index]:g} "
            f"has the (min, max) pair ({box.lower[index]:g}, {box.upper[index]:g})"
        )
    start = box.clip(start)
    return Variables(start, box, box.widths > FIXED_ULPS * np.spacing(np.abs(start)), names)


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


def warn(message: str) -> None:
    """Issue an `OptimizeWarning` that points at the caller's own line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("metasimplex.", "scipy.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, OptimizeWarning, stacklevel=level)
