"""The check at convergence: look around a point before calling it a minimum."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metasimplex.constraints.bounds import Box
from metasimplex.methods.task import Asking, Finish, Sample, Stop, best_of
from metasimplex.methods.tolerance import ROUNDING, Tolerance
from metasimplex.simplex.step import Array

# Distances are in scales: the larger of a variable's magnitude and its first step.
PROBE_DISTANCE = 1e-5
NARROW_PLATEAU = 1e-2  # up to this width, level values only show the objective's resolution
FARTHEST = 30.0
ROUNDINGS_PER_REAL_RISE = 1e3

# A second difference grows 100-fold over ten times the distance if f is smooth, and
# 10-fold across a kink.
SMOOTH_GROWTH = 40.0
# Values at one point may differ by these shares of the descent and of the value.
NOISE_IN_DESCENTS, NOISE_IN_VALUES = 1e-6, 1e-9


class Survey(NamedTuple):
    """What the probes around a point found."""

    best: Sample
    points: Array  # the nearest ring of probes
    values: Array
    plateau: float  # the farthest that a level value was found, in scales
    is_flat: bool
    idle: tuple[int, ...]  # directions in which nothing ever changed

    def finish(self) -> Finish:
        """Return the verdict, for a point that no probe improved on."""
        if self.is_flat:
            return Finish(Stop.FLAT, self.best.value)
        return Finish(Stop.CONVERGED, self.best.value, self.idle)


def scales(point: Array, steps: Array, box: Box) -> Array:
    return np.minimum(np.maximum(np.abs(point), np.abs(steps)), box.widths)


def probe_lengths(scale: Array, tolerance: Tolerance) -> Array:
    """Return a distance per variable that reaches the tolerance and is well past rounding."""
    sizes = np.where(np.isfinite(tolerance.size), tolerance.size, 0.0)
    return np.maximum(PROBE_DISTANCE * scale, np.minimum(sizes, scale))


def survey(centre: Sample, directions: Array, scale: Array, box: Box) -> Asking[Survey]:
    """Probe both ways along each direction, and go on outward while the value stays level."""
    offsets = np.vstack([directions, -directions])
    rounding = ROUNDING * abs(centre.value)
    points = box.clip(centre.point + offsets)
    is_open = (points != centre.point).any(axis=1)  # not blocked by a bound
    values = np.full(len(offsets), centre.value)
    values[is_open] = yield points[is_open]
    ring = points[is_open], values[is_open]
    best, widths = best_of(*ring), np.zeros(len(offsets))
    while best.value >= centre.value - rounding:
        level = is_open & (values <= centre.value + rounding)
        widths[level] = (np.abs(points[level] - centre.point) / scale).max(axis=1, initial=0)
        # Creep once the plateau is wide, so as not to step over a lower one beside it.
        offsets *= np.where(widths < NARROW_PLATEAU / 10, 10.0, 2.0)[:, np.newaxis]
        farther = box.clip(centre.point + offsets)
        level &= (widths < FARTHEST) & (farther != points).any(axis=1)
        if not level.any():
            break
        points[level] = farther[level]
        values[level] = yield points[level]
        best = best_of(points, values)
    is_flat, idle = _judge_plateau(values - centre.value, widths, rounding)
    best = best if best.value < centre.value else centre
    return Survey(best, *ring, float(widths.max()), is_flat, idle)


def _judge_plateau(rises: Array, widths: Array, rounding: float) -> tuple[bool, tuple[int, ...]]:
    """Return whether a plateau hides the minimum, and the directions that have no effect."""
    ended = rises > rounding
    idle = ~ended.reshape(2, -1).any(axis=0)
    is_rounding = ended & (rises <= ROUNDINGS_PER_REAL_RISE * rounding)
    wide = (widths > NARROW_PLATEAU) & ~is_rounding & ~np.tile(idle, 2)
    return bool(idle.all() or wide.any()), tuple(np.flatnonzero(idle).tolist())


def is_repeatable(sample: Sample, tolerance: Tolerance) -> Asking[bool]:
    (again,) = yield sample.point[np.newaxis]
    descent = abs(tolerance.start_value - sample.value)
    allowed = NOISE_IN_DESCENTS * descent + NOISE_IN_VALUES * abs(sample.value)
    accepted = tolerance.spread if np.isfinite(tolerance.spread) else 0.0
    return abs(again - sample.value) <= max(allowed, accepted)


def is_additive(centre: Sample, probed: Survey, axes: NDArray[np.bool_], box: Box) -> Asking[bool]:
    """Return whether leaving these bounds together costs what leaving them one by one does.

    If it costs less, there is a crease, and some mix of them may lead down.
    """
    offsets = probed.points - centre.point
    inward = np.where(box.upper - centre.point > centre.point - box.lower, 1.0, -1.0)
    leaves = ((offsets * inward)[:, axes] > 0).any(axis=1)
    if leaves.sum() < 2:
        return True
    rises = probed.values[leaves] - centre.value
    (together,) = yield box.clip(centre.point + offsets[leaves].sum(axis=0, keepdims=True))
    slack = 0.1 * np.abs(rises).min() + len(rises) * ROUNDING * abs(centre.value)
    return bool(together - centre.value >= rises.sum() - slack)


def is_smooth(centre: Sample, direction: Array, box: Box) -> Asking[bool]:
    """Return whether the objective has no kink at the centre, along this direction."""
    points = centre.point + np.outer([1, -1, 10, -10], direction)
    if not box.holds(points).all():
        return False
    rises = np.array((yield points)) - centre.value
    near, far = rises[:2].sum(), rises[2:].sum()
    rounding = 4 * ROUNDING * abs(centre.value)
    return bool(np.isfinite(far) and abs(far) >= SMOOTH_GROWTH * (abs(near) - rounding))
