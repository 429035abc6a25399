"""The user's variables, and the free ones among them that a method sees."""

import inspect
import reprlib
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeWarning

from metasimplex.core.arrays import Array
from metasimplex.problem.bounds import Box, read_bounds
from metasimplex.problem.forms import Function, Rows, read_constraints
from metasimplex.problem.grid import Grid
from metasimplex.problem.lattice import reduce_on_grid
from metasimplex.problem.margins import Margins, margins_for
from metasimplex.problem.reduction import Reduction, reduce

MAX_VARIABLES = 20_000  # guard: the simplex alone then takes 3.2 GB
LEAST_INCREMENT = 1e-100  # guard: so that x, counted in increments, does not overflow


class Named(NamedTuple):
    """A start whose variables have names, without the cost of importing pandas."""

    start: Array
    names: list[str]


@dataclass(frozen=True)
class Variables:
    """The user's variables with their bounds, constraints and increments."""

    box: Box
    rows: Rows
    functions: list[Function]
    grid: Grid | None
    reduction: Reduction
    names: list[str]
    given_start: Array
    margins: Margins | None

    @property
    def start(self) -> Array:
        return self.reduction.start

    @property
    def free(self) -> NDArray[np.bool_]:
        """False where the bounds are equal, or an equality sets the variable."""
        return self.reduction.free

    @property
    def are_all_free(self) -> bool:
        """Whether a method's points are the user's as they stand."""
        return not (self.grid or self.margins) and len(self.reduction.region.lower) == len(
            self.start
        )

    @property
    def affine(self) -> list[Function]:
        return [function for function in self.functions if function.affine]

    def expand(self, points: Array) -> Array:
        """Return the user's points for a method's; if they are the same, the same array."""
        if grid := self.reduction.grid:
            points = Box.clip(self.reduction.region, grid.snap(points))
        full = self.reduction.expand(points)
        if self.reduction.slopes is not None:
            full = self.box.clip(self.grid.snap(full) if self.grid else full)
        return self.margins.enforce(full) if self.margins else full


def read_variables(x0: Any, bounds: Any, constraints: Any, increments: Any) -> Variables:
    start = np.atleast_1d(real_array("x0", x0.start if isinstance(x0, Named) else x0))
    if start.ndim != 1 or not 1 <= len(start) <= MAX_VARIABLES:
        raise ValueError(
            f"x0 must be a flat list of 1 to {MAX_VARIABLES} numbers, not of shape {start.shape}"
        )
    box, grid = read_bounds(bounds, len(start)), _read_grid(increments, len(start))
    # A pandas Series lends its labels to the history.
    labels = list(x0.index) if hasattr(x0, "iloc") else range(len(start))
    labels = x0.names if isinstance(x0, Named) else labels
    names = [f"x{label}" if isinstance(label, int) else str(label) for label in labels]
    if not box.holds(start).all():
        index = int(np.argmin(box.holds(start)))
        warn(
            f"x0 is not within the bounds, and was moved onto them: x[{index}] = {start[index]:g} "
            f"has the (min, max) pair ({box.lower[index]:g}, {box.upper[index]:g})"
        )
    rows, functions = read_constraints(constraints, box.clip(start), box)
    reduction = reduce_on_grid(start, box, rows, grid) if grid else reduce(start, box, rows)
    is_continuous = ~grid.is_discrete if grid else np.ones(len(start), dtype=bool)
    margins = margins_for(rows, functions, box, reduction, is_continuous)
    return Variables(box, rows, functions, grid, reduction, names, start, margins)


def _read_grid(increments: Any, dim: int) -> Grid | None:
    if increments is None:
        return None
    listed = [0 if each is None else each for each in np.ravel(np.array(increments, dtype=object))]
    sizes = real_array("increments", listed)
    if len(sizes) not in (1, dim) or (sizes < 0).any():
        raise ValueError(f"increments must be one number or {dim} of them, and none negative")
    if ((sizes > 0) & (sizes < LEAST_INCREMENT)).any():
        raise ValueError(f"increments must be 0, or at least {LEAST_INCREMENT:g}")
    return Grid(np.array(np.broadcast_to(sizes, dim))) if sizes.any() else None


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
