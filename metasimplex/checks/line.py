"""Looks along a line: for a kink, or down a direction that a check has found."""

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Sample, Search, values_at
from metasimplex.problem.bounds import Box
from metasimplex.simplex.tolerance import ROUNDING

SHARES = (1.0, 0.03, 1e-3)
# A second difference grows 100-fold over ten times the distance if f is quadratic there,
# 10-fold across a kink, and faster where the points reach past the quadratic part.
FAR, LEAST_GROWTH, MOST_GROWTH = 10.0, 80.0, 110.0


def bend_along_a_diagonal(
    centre: Sample, directions: Array, box: Box
) -> Search[tuple[float, float]]:
    """Return a second difference along a blend of these rows, and its growth farther out."""
    offsets = np.outer([1, -1, FAR, -FAR], diagonal_weights(len(directions)) @ directions)
    rises = (yield from values_at(box.clip(centre.point + offsets))) - centre.value
    near, far = rises[:2].sum(), rises[2:].sum()
    if not np.isfinite(far):
        return near, 0.0
    return near, far / near if abs(near) > 100 * ROUNDING * abs(centre.value) else FAR**2


def diagonal_weights(count: int) -> Array:
    """They are unequal, to keep the diagonal from lying along a crease."""
    squares = np.linspace(1, 3, count)
    return np.asarray(np.sqrt(squares / squares.sum()))


def try_step(start: Sample, step: Array, box: Box) -> Search[Sample]:
    point = box.clip(start.point + step)
    (value,) = yield from values_at(point[np.newaxis])
    return Sample(point, value)


def extend(best: Sample, step: Array, box: Box) -> Search[Sample]:
    """Keep doubling the step for as long as the value falls."""
    while True:
        tried = yield from try_step(best, step, box)
        if not tried.value < best.value:
            return best
        best, step = tried, 2 * step


def search_line(start: Sample, step: Array, box: Box) -> Search[Sample]:
    """Shorten the step until it gains, and then extend it."""
    best = start
    for share in SHARES:
        if best is start and np.isfinite(step).all():
            best = yield from extend(start, share * step, box)
    return best
