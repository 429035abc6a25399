"""The user's variables, and the free ones among them that a method sees."""

import inspect
import reprlib
import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeWarning

from metasimplex.core.arrays import Array, Mask
from metasimplex.problem.bounds import Box, read_bounds
from metasimplex.problem.forms import Function, Rows, read_constraints
from metasimplex.problem.grid import Grid
from metasimplex.problem.lattice import reduce_on_grid
from metasimplex.problem.logarithms import LEAST, Logarithms, read_log
from metasimplex.problem.margins import Margins, margins_for
from metasimplex.problem.polytope import Polytope
from metasimplex.problem.reduction import FIXED_ULPS, Reduction, reduce

MAX_VARIABLES = 20_000  # guard: the simplex alone then takes 3.2 GB
LEAST_INCREMENT = 1e-100  # guard: so that x, counted in increments, does not overflow
KEPT_SHARES = (0.1, 1e-3, 1e-6, 1e-12)  # guard: of a start, in turn, when it is moved toward 0
MOST_LISTED = 8  # guard: the variables that a message names


class Named(NamedTuple):
    """A start whose variables have names, without the cost of importing pandas."""

    start: Array
    names: list[str]


@dataclass(frozen=True)
class Variables:
    """The user's variables with their bounds, constraints and increments.

    `expand` and `contract` are the two-way map between them and a method's coordinates.
    """

    box: Box
    rows: Rows
    functions: list[Function]
    grid: Grid | None
    reduction: Reduction
    names: list[str]
    given_start: Array
    margins: Margins | None
    logarithms: Logarithms | None = None  # among the free variables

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
        return not (self.grid or self.margins or self.logarithms) and bool(self.free.all())

    @cached_property
    def is_log(self) -> Mask:
        is_log = np.zeros(len(self.start), dtype=bool)
        if self.logarithms:
            is_log[self.free] = self.logarithms.is_log
        return is_log

    @cached_property
    def region(self) -> Box:
        """The feasible points, in a method's coordinates."""
        region = self.reduction.region
        return self.logarithms.region(region) if self.logarithms else region

    @cached_property
    def curved_rows(self) -> list[Function]:
        """The linear inequalities that a logarithm bends, as a nameless constraint to be kept."""
        region, free = self.reduction.region, self.free
        if not (self.logarithms and isinstance(region, Polytope)):
            return []
        is_bent = region.rows[:, self.logarithms.is_log].any(axis=1)
        rows, upper = region.rows[is_bent], region.limits[is_bent]
        sides = np.full(len(upper), -np.inf), upper, np.ones(len(upper), dtype=bool)
        return [Function("", lambda x: rows @ x[free], *sides)] if len(rows) else []

    def label(self, index: int) -> str:
        return _label(self.names, index)

    def listed(self, chosen: Mask) -> str:
        """Return these variables in words, as in "a, b and c"."""
        indices = np.flatnonzero(chosen).tolist()
        words = list(map(self.label, indices[:MOST_LISTED]))
        if len(indices) > MOST_LISTED:
            words.append(f"{len(indices) - MOST_LISTED} more")
        return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))

    @property
    def affine(self) -> list[Function]:
        return [function for function in self.functions if function.affine]

    def contract(self, points: Array) -> Array:
        """Return a method's points for the user's."""
        free = points[..., self.free]
        return self.logarithms.to_method(free) if self.logarithms else free

    def slopes(self, x: Array) -> Array:
        """Return the slopes of the user's variables by a method's, at a point of the user's."""
        slopes, identity = self.reduction.slopes, np.eye(len(x))[:, self.free]
        slopes = identity if slopes is None else np.where(self.free[:, None], identity, slopes)
        return slopes * self.logarithms.slopes(x[self.free]) if self.logarithms else slopes

    def expand(self, points: Array) -> Array:
        """Return the user's points for a method's; if they are the same, the same array."""
        full = self.expand_as_they_are(points)
        return self.margins.enforce(full) if self.margins else full

    def expand_as_they_are(self, points: Array) -> Array:
        """Likewise, but leave outside a point that breaks a linear constraint."""
        if grid := self.reduction.grid:
            points = Box.clip(self.region, grid.snap(points))
        if self.logarithms:
            points = self.logarithms.to_user(points)
        full = self.reduction.expand(points)
        if self.reduction.slopes is not None:
            full = self.box.clip(self.grid.snap(full) if self.grid else full)
        return full


def read_variables(
    x0: Any, bounds: Any, constraints: Any, increments: Any, log: Any = False
) -> Variables:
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
    is_log = read_log(log, start, box, partial(_label, names))
    is_log = is_log & (box.widths > FIXED_ULPS * np.spacing(box.clip(start)))
    if not box.holds(start).all():
        index = int(np.argmin(box.holds(start)))
        warn(
            f"x0 is not within the bounds, and was moved onto them: x[{index}] = {start[index]:g} "
            f"has the (min, max) pair ({box.lower[index]:g}, {box.upper[index]:g})"
        )
    rows, functions = read_constraints(constraints, box.clip(start), box, is_log)
    for index in np.flatnonzero(is_log & (grid.is_discrete if grid else False))[:1]:
        raise ValueError(
            f"{_label(names, int(index))} cannot have both an increment and a log scale, "
            "since even steps are uneven in a logarithm"
        )
    first = start
    if (in_rows := is_log & rows.matrix.any(axis=0)).any():
        first = _positive(box.clip(start), box, rows, in_rows)
        box = Box(np.where(in_rows, np.maximum(box.lower, LEAST), box.lower), box.upper)
    reduction = reduce_on_grid(first, box, rows, grid) if grid else reduce(first, box, rows, is_log)
    is_continuous = ~grid.is_discrete if grid else np.ones(len(start), dtype=bool)
    margins = margins_for(rows, functions, box, reduction, is_continuous)
    logarithms = None
    if (is_log := is_log & reduction.free).any():
        origins = np.where(in_rows, reduction.start, box.clip(start))[is_log]
        reduction.start[is_log] = origins  # a projection of the others may have rounded them
        own = is_log[reduction.free]
        limits = reduction.region.select(own) if in_rows.any() else box.select(is_log)
        logarithms = Logarithms(own, origins, limits)
    return Variables(box, rows, functions, grid, reduction, names, start, margins, logarithms)


def _label(names: list[str], index: int) -> str:
    return f"x[{index}]" if names[index] == f"x{index}" else names[index]


def _positive(start: Array, box: Box, rows: Rows, is_log: Mask) -> Array:
    """Return a start within the rows whose logarithms exist. The nearest may have a 0."""
    for share in KEPT_SHARES:
        lower = np.where(is_log, np.maximum(box.lower, share * start), box.lower)
        with suppress(ValueError):
            return reduce(start, Box(lower, box.upper), rows).start
    raise ValueError("no point satisfies the constraints with the variables of log above 0")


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
