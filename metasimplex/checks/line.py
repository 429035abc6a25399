"""Follows a direction that a check has found."""

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Sample, Search, values_at
from metasimplex.problem.bounds import Box


def try_step(start: Sample, step: Array, box: Box) -> Search[Sample]:
    point = box.clip(start.point + step)
    return Sample(point, (yield from values_at(point[np.newaxis])).item())


def extend(best: Sample, step: Array, box: Box) -> Search[Sample]:
    """Keep doubling the step for as long as the value falls."""
    while (tried := (yield from try_step(best, step, box))).value < best.value:
        best, step = tried, 2 * step
    return best
