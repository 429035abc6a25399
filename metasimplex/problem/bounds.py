"""Bounds on the variables, read from SciPy's forms."""

import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metasimplex.core.arrays import Array


@dataclass(frozen=True)
class Box:
    """Lower and upper bounds. A missing one is infinite."""

    lower: Array
    upper: Array

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    @property
    def is_empty(self) -> NDArray[np.bool_]:
        """Where the bounds leave no finite value, or one of them is NaN."""
        return np.asarray(
            ~(self.lower <= self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)
        )

    @property
    def widths(self) -> Array:
        with np.errstate(over="ignore"):
            return self.upper - self.lower

    def clip(self, points: Array, out: Array | None = None) -> Array:
        raised = np.maximum(points, self.lower, out=out)
        return np.minimum(raised, self.upper, out=raised)

    def mirror(self, points: Array) -> Array:
        """Reflect the points that lie outside about their nearest ones inside, and then clip."""
        return self.clip(2 * self.clip(points) - points)

    def holds(self, points: Array) -> NDArray[np.bool_]:
        """Return, for each coordinate, whether it is within its bounds."""
        return (self.lower <= points) & (points <= self.upper)

    def contains(self, point: Array) -> bool:
        return bool(self.holds(point).all())

    def scale_at(self, point: Array, steps: Array) -> Array:
        """Return the larger of each variable's magnitude and step, and at most its width."""
        return np.minimum(np.maximum(np.abs(point), np.abs(steps)), self.widths)

    def fit_steps(self, start: Array, steps: Array) -> Array:
        """Turn round the steps that would leave the box, and shorten them if that is not enough."""
        above, below = self.upper - start, self.lower - start
        longest = np.where(above >= -below, above, below)
        turned = np.where(self.holds(start - steps), -steps, longest)
        return np.where(self.holds(start + steps), steps, turned)

    def select(self, variables: NDArray[np.bool_]) -> "Box":
        return Box(self.lower[variables], self.upper[variables])


def read_bounds(bounds: Any, dim: int) -> Box:
    """Return the box for None, a `Bounds`, one (min, max) pair per variable, or one for all."""
    if bounds is None:
        return Box(np.full(dim, -np.inf), np.full(dim, np.inf))
    lower, upper = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else _split_pairs(bounds)
    box = Box(_side(lower, -np.inf, dim), _side(upper, np.inf, dim))
    if (empty := box.is_empty).any():
        index = int(np.argmax(empty))
        raise ValueError(
            f"bounds leave no value for x[{index}]: "
            f"its lower bound is {box.lower[index]:g} and its upper bound is {box.upper[index]:g}"
        )
    return box


def _split_pairs(bounds: Any) -> tuple[Any, Any]:
    pairs = np.array(list(bounds) if isinstance(bounds, zip) else bounds, dtype=object)
    if pairs.ndim not in (1, 2) or pairs.shape[-1] != 2:
        raise ValueError(
            f"bounds must be a Bounds or a (min, max) pair per variable, not {reprlib.repr(bounds)}"
        )
    return pairs[..., 0], pairs[..., 1]


def _side(limits: Any, missing: float, dim: int) -> Array:
    listed = np.ravel(np.array(limits, dtype=object))
    if len(listed) not in (1, dim):
        raise ValueError(f"bounds are given for {len(listed)} variables, but x0 has {dim}")
    try:
        numbers = [missing if limit is None else float(limit) for limit in listed]
    except (TypeError, ValueError):
        shown = reprlib.repr(list(listed))
        raise ValueError(f"bounds must be numbers or None, not {shown}") from None
    return np.array(np.broadcast_to(numbers, dim))
