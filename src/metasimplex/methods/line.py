"""Crude line searches, for a direction that a check has found to lead down."""

import numpy as np

from metasimplex.constraints.bounds import Box
from metasimplex.methods.task import Asking, Sample
from metasimplex.simplex.step import Array

SHARES = (1.0, 0.03, 1e-3)


def extend(best: Sample, step: Array, box: Box) -> Asking[Sample]:
    """Keep doubling the step for as long as the value falls."""
    while True:
        point = box.clip(best.point + step)
        (value,) = yield point[np.newaxis]
        if not value < best.value:
            return best
        best, step = Sample(point, value), 2 * step


def search_line(start: Sample, step: Array, box: Box) -> Asking[Sample]:
    """Shorten the step until it gains, and then extend it."""
    best = start
    for share in SHARES:
        if best is start and np.isfinite(step).all():
            best = yield from extend(start, share * step, box)
    return best
