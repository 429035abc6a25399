"""Maps all of space into a box, so that a simplex can ignore the bounds.

Clipping would press vertices into a face and flatten the simplex for good. Here the
simplex moves freely and only the evaluated point is folded in. The map is the identity
away from the bounds, a parabola within a margin of them, and mirrored beyond. A minimum
on a bound thus becomes a smooth minimum at the parabola's tip, one margin outside it.
Hansen's CMA-ES treats bounds in this way.
"""

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.compiler import compiled, kernel
from metasimplex.problem.bounds import Box


class Fold:
    """The map for one box, with margins that suit the first steps."""

    def __init__(self, box: Box, steps: Array) -> None:
        self._box = box
        # A margin near the step gives the tip about the curvature of the objective.
        self.margins = np.minimum(np.abs(steps) / 2, box.widths / 8)
        self.is_identity = not box.is_bounded

    def into_box(self, points: Array) -> Array:
        if self.is_identity:
            return points
        return _fold(points, self._box.lower, self._box.upper, self.margins)

    def unfold(self, points: Array) -> Array:
        """Replace points of the box by ones that fold to them, in place, since they may be many."""
        if self.is_identity:
            return points
        for point in points.reshape(-1, points.shape[-1]):
            depths = point - self._box.lower, self._box.upper - point
            for depth, inward in zip(depths, (1, -1), strict=True):
                near = depth < self.margins
                point[near] -= inward * (np.sqrt(self.margins[near]) - np.sqrt(depth[near])) ** 2
        return points


@compiled
def _fold(points: Array, lower: Array, upper: Array, margins: Array) -> Array:
    folded = np.empty_like(points)
    for row in range(len(points)):
        for axis in range(len(lower)):
            folded[row, axis] = fold_one(points[row, axis], lower[axis], upper[axis], margins[axis])
    return folded


@kernel
def fold_one(position: float, lower: float, upper: float, margin: float) -> float:
    low_tip, high_tip = lower - margin, upper + margin
    span = high_tip - low_tip
    if position < low_tip:
        position = low_tip + (low_tip - position) % (2 * span)
    elif position > high_tip:
        position = high_tip - (position - high_tip) % (2 * span)
    # More than one span out, that has crossed the other tip too.
    if position > high_tip:
        position = 2 * high_tip - position
    elif position < low_tip:
        position = 2 * low_tip - position
    if position < lower + margin:
        return lower + margin * ((position - low_tip) / (2 * margin)) ** 2
    if position > upper - margin:
        return upper - margin * ((high_tip - position) / (2 * margin)) ** 2
    return position
