"""Landscapes that nothing is tuned on. They only measure how the general table carries over."""

import math

from metasimplex.core.arrays import Array
from metasimplex.core.compiler import kernel

HELD_OUT = ("rosenbrock", "zakharov", "broyden", "huber", "log-sum-exp", "cone")


@kernel
def held_out_landscape(shape: int, y: Array) -> float:
    """Return the value at y of the landscape with this index in HELD_OUT. The minimum is 0."""
    if shape == 1:
        return _zakharov(y)
    total, dim = 0.0, len(y)
    for axis in range(dim):
        before = y[axis - 1] if axis else 0.0
        after = y[axis + 1] if axis + 1 < dim else 0.0
        total += _term(shape, axis, before, y[axis], after)
    if shape == 4:
        return math.log1p(total)
    return math.sqrt(total) + y[0] ** 2 if shape == 5 else total


@kernel
def _term(shape: int, axis: int, before: float, y: float, after: float) -> float:
    if shape == 0:  # the extended form, in pairs, moved to the origin
        return 100 * (y + 1 - (before + 1) ** 2) ** 2 if axis % 2 else y**2
    if shape == 2:  # tridiagonal equations, with a cubic term so that the root is unique
        return ((3 + y**2) * y - before - 2 * after) ** 2
    if shape == 3:
        return y**2 if abs(y) < 0.1 else 0.2 * abs(y) - 0.01
    if shape == 4:
        return math.sinh(y) ** 2
    return y**2


@kernel
def _zakharov(y: Array) -> float:
    squares, weighted = 0.0, 0.0
    for axis in range(len(y)):
        squares += y[axis] ** 2
        weighted += (axis + 1) * y[axis] / len(y)
    return squares + weighted**2 + weighted**4
