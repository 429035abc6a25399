"""The landscapes that general problems are made from.

Each costs O(N) and has its minimum, 0, at y = 0. `knobs` holds one number in [0, 1) per
coordinate, and one more that sets how severe the landscape is. None of them is a
function of the Moré-Wild or BBOB sets, which are kept for reporting.
"""

import math

from metasimplex.core.arrays import Array
from metasimplex.core.compiler import kernel
from metasimplex.core.sums import sum_of_squares
from metasimplex.tuning.families.held_out import held_out_landscape

SHAPES = (
    "quadratic",
    "valleys",
    "ring",
    "singular",
    "steep",
    "exponential",
    "saturating",
    "fit",
    "lopsided",
    "creases",
    "absolute",
    "minimax",
)


@kernel
def landscape(shape: int, y: Array, knobs: Array) -> float:
    """Return the value at y of the landscape with this index in SHAPES + HELD_OUT."""
    if shape >= len(SHAPES):
        return held_out_landscape(shape - len(SHAPES), y)
    if shape == 1:
        return _valleys(y, knobs)
    if shape == 2:
        return _ring(y, knobs)
    if shape == 7:
        return _fit(y, knobs)
    if shape == 11:
        return _minimax(y, knobs)
    total = 0.0
    for axis in range(len(y)):
        total += _term(shape, y[axis], axis, knobs[axis], knobs[len(y)])
    return total + total**2 if shape == 4 else total


@kernel
def _term(shape: int, y: float, axis: int, knob: float, severity: float) -> float:
    """Return one coordinate's part in the landscapes that are sums."""
    if shape == 3:  # no curvature at the minimum, along some axes
        return y**4 if axis == 0 or knob < 0.5 * severity else y**2
    if shape == 4:
        return y**2 + 3 * knob * y**4
    if shape == 5:
        return math.expm1((1 + 3 * severity) * y) - (1 + 3 * severity) * y
    if shape == 6:
        return math.sqrt(1 + (1 + 30 * severity) * y**2) - 1
    if shape == 8:  # the curvature jumps at the minimum
        return y**2 * (1 + 20 * severity * knob) if y > 0 else y**2
    if shape == 9:
        return y**2 + abs(y) if axis <= 2 * severity else y**2
    if shape == 10:
        return abs(y) * (0.5 + knob)
    return y**2


@kernel
def _valleys(y: Array, knobs: Array) -> float:
    """Every other coordinate is held to a curve in the one before it."""
    total, stiffness = 0.0, 3 + 200 * knobs[len(y)] ** 2
    for axis in range(len(y)):
        if axis % 2:
            lead = y[axis - 1]
            curve = (0.3 + knobs[axis]) * lead**2 / math.sqrt(1 + 0.25 * lead**2)
            total += stiffness * (y[axis] - curve) ** 2
        else:
            total += y[axis] ** 2
    return total


@kernel
def _ring(y: Array, knobs: Array) -> float:
    """A valley that bends in every direction at once, along a sphere through the minimum."""
    squares = sum_of_squares(y)
    offset = y[0] + squares / (4 * math.sqrt(len(y)))
    return float(squares + (3 + 300 * knobs[len(y)] ** 2) * offset**2)


@kernel
def _fit(y: Array, knobs: Array) -> float:
    """Least squares, with residuals in which one parameter scales the effect of another."""
    total, dim = 0.0, len(y)
    for axis in range(dim):
        amplitude, rate = y[axis], y[axis + 1 if axis + 1 < dim else 0]
        for time in (0.1, 0.3 + 0.7 * knobs[axis]):
            total += ((3 + amplitude) * math.exp(-time * rate) - 3) ** 2
    return total


@kernel
def _minimax(y: Array, knobs: Array) -> float:
    """The worst of three smooth costs, which all meet at the minimum."""
    squares = sum_of_squares(y)
    first, last = y[0], y[len(y) - 1]
    return float((0.2 + knobs[len(y)]) * squares + max(first, last, -first - last))
