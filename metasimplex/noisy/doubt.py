"""How far a fitted surface leaves its centre from being shown to be a minimum."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.special import chdtri

from metasimplex.core.arrays import Array
from metasimplex.noisy.ellipsoid import Ellipsoid
from metasimplex.noisy.plan import Plan
from metasimplex.noisy.regression import Surface

LEVEL = 0.05
FELT = 4.0  # standard errors
# Where no curvature shows, a slope is taken to go on for this many radii.
FARTHEST = 3.0
# A slope along a curved valley is too slight for one fit to show, but the centre keeps following
# it. So a way of more than this many radii, over the second half of the samples, adds to the doubt.
MOST_DRIFT = 0.5


class Doubt(NamedTuple):
    gain: float  # an upper estimate of what a nearby point could still gain
    distances: Array  # and of how far off the minimum is, in each variable
    is_flat: bool  # no fit around x has stood out from the noise

    def is_within(self, xatol: float | None, fatol: float | None) -> bool:
        is_near = xatol is None or bool((self.distances <= xatol).all())
        return is_near and (fatol is None or self.gain <= fatol) and not self.is_flat


class Evidence:
    """What the fits so far have shown. The last regions are too small to show a bowl themselves."""

    def __init__(self, dim: int) -> None:
        self.bowl: tuple[Array, Array] | None = None  # the last region whose fit stood out
        self._is_felt = np.zeros(dim, dtype=bool)
        self._centres: deque[tuple[int, Array]] = deque()  # each after so many samples

    def add(self, surface: Surface, region: Ellipsoid, inverse: Array, samples: int) -> None:
        self._centres.append((samples, region.centre))
        while 2 * self._centres[0][0] < samples:
            self._centres.popleft()
        self.bowl = (region.centre, inverse) if surface.stands_out else self.bowl
        if not self._is_felt.all():
            axes = inverse / np.abs(inverse).max(axis=0)
            axes /= np.linalg.norm(axes, axis=0)
            self._is_felt |= np.abs(surface.gradient @ axes) > FELT * surface.slope_error
            curvatures = (surface.hessian @ axes * axes).sum(axis=0)
            self._is_felt |= curvatures > FELT * surface.curvature_error
            self._is_felt |= region.extents > region.box.widths / 2  # then it has no effect at all

    def with_drift(self, doubt: Doubt, region: Ellipsoid, plan: Plan) -> Doubt:
        """Count the way as if the minimum were as far again, along the stiffest axis."""
        way = region.centre - self._centres[0][1]
        if (radii := math.hypot(*region.inverse() @ way)) <= MOST_DRIFT:
            return doubt
        curvature = plan.curvatures.max() + plan.surface.curvature_error
        gain = doubt.gain + curvature * radii * radii
        return doubt._replace(gain=gain, distances=doubt.distances + np.abs(way))

    def vouches_for(self, point: Array) -> bool:
        """Return whether the point is in a bowl, and every variable has been seen to matter."""
        if self.bowl is None or not self._is_felt.all():
            return False
        return bool(np.linalg.norm(self.bowl[1] @ (point - self.bowl[0])) < 1)


def doubt_after(plan: Plan, step: Array, basis: Array, is_flat: bool) -> Doubt:
    """Return the doubt at the end of a step, along the directions that no bound blocks."""
    surface, is_held = plan.surface, plan.forces > plan.surface.slope_error
    free = null_space(plan.walls.normals[is_held]) if is_held.any() else np.eye(len(step))
    dim = free.shape[1]
    if not dim:
        return Doubt(0.0, np.zeros(len(step)), is_flat)
    curvatures, turn = np.linalg.eigh((free.T * plan.curvatures) @ free)
    free = free @ turn
    error = surface.slope_error * math.sqrt(chdtri(dim, LEVEL) / dim)
    slopes = np.hypot((plan.slopes + plan.curvatures * step) @ free, error)
    least = np.maximum(curvatures - surface.curvature_error, 0.0)
    # One multiplier for all axes keeps the whole move within FARTHEST.
    moves = slopes / np.maximum(least, math.hypot(*slopes) / FARTHEST + 1e-300)
    distances = np.abs(basis @ free * moves).sum(axis=1)
    return Doubt(float((slopes - 0.5 * least * moves) @ moves), distances, is_flat)
