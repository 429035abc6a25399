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
# A plateau this narrow, whose edge rises by so small a share of the descent and the value,
# only shows how many digits the objective has.
NARROW_PLATEAU, FINE_RESOLUTION = 1e-2, 1e-4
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
    idle: int  # how many directions there are in which nothing ever changed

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


def survey(
    centre: Sample, directions: Array, scale: Array, box: Box, tolerance: Tolerance
) -> Asking[Survey]:
    """Probe both ways along each direction, and go on outward while the value stays level."""
    offsets = np.vstack([directions, -directions])
    rounding = ROUNDING * abs(centre.value)
    points = box.clip(centre.point + offsets)
    level = (points != centre.point).any(axis=1)  # False where a bound is in the way
    values = np.full(len(offsets), centre.value)
    values[level] = yield points[level]
    ring, widths = (points[level], values[level]), np.zeros(len(offsets))
    while values.min() >= centre.value - rounding:
        level &= values <= centre.value + rounding
        widths[level] = (np.abs(points[level] - centre.point) / scale).max(axis=1, initial=0)
        # Creep once the plateau is wide, so as not to step over a lower one beside it.
        offsets *= np.where(widths < NARROW_PLATEAU / 10, 10.0, 2.0)[:, np.newaxis]
        farther = box.clip(centre.point + offsets)
        level &= (widths < FARTHEST) & (farther != points).any(axis=1)
        if not level.any():
            break
        points[level] = farther[level]
        values[level] = yield points[level]
    best = best_of(points, values) if values.min() < centre.value else centre
    rises = values - centre.value
    idle = (np.abs(rises) <= rounding).reshape(2, -1).all(axis=0)
    widths[np.tile(idle, 2)] = 0.0
    is_flat = idle.all() or _hides_the_minimum(rises, widths, centre.value, tolerance)
    return Survey(best, *ring, float(widths.max()), bool(is_flat), int(idle.sum()))


def _hides_the_minimum(rises: Array, widths: Array, value: float, tolerance: Tolerance) -> bool:
    """Return whether the level stretches are more than the objective's last digit."""
    rounding = ROUNDING * abs(value)
    ended = rises > rounding
    real = (widths > 0) & ~(ended & (rises <= ROUNDINGS_PER_REAL_RISE * rounding))
    if not real.any():
        return False
    fine = FINE_RESOLUTION * (abs(tolerance.start_value - value) + abs(value))
    return bool(widths[real].max() > NARROW_PLATEAU or rises[ended].min(initial=np.inf) > fine)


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
