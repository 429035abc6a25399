"""The trust region: which point the model wants next, and how far it is believed."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsyevd

from metasimplex.core.arrays import Array
from metasimplex.problem.bounds import Box
from metasimplex.problem.half_spaces import HalfSpaces, binding, half_spaces_within, null_space_of
from metasimplex.trust_region.archive import Archive
from metasimplex.trust_region.controls import Controls
from metasimplex.trust_region.fit import refit
from metasimplex.trust_region.quadratic import Quadratic
from metasimplex.trust_region.subproblem import solve_subproblem

# NonlinearConstraints on the ratio of the real decrease to the predicted one.
POOR, GOOD = 0.1, 0.7
NEAR = 4.0  # points within this many radii count toward coverage
TOO_CLOSE = 0.2
SLOPE_AS_CURVATURE = 0.01  # a direction less curved than this share of the slope counts as straight
PROBES_PER_RADIUS = 10.0
SNAP = 1e-9  # of the step: a point this near a bound was meant to be on it


class Proposal(NamedTuple):
    point: Array
    length: float  # in the model's coordinates
    decrease: float  # predicted


class TrustRegion:
    def __init__(self, centre: Array, steps: Array, box: Box, controls: Controls) -> None:
        dim = len(centre)
        self.archive = Archive(dim, controls.points)
        self.model = Quadratic.blank(centre, steps)
        self.radius = 1.0
        self._box, self._is_bounded, self._controls = box, box.is_bounded, controls
        # Narrowing slowly lets the basis learn a crease before the radius is lost to it.
        self._narrowing = math.exp(-controls.narrowing / math.sqrt(dim))
        self._offsets = np.empty((0, dim))
        self._no_walls = HalfSpaces(np.empty((0, dim)), np.empty(0))

    def update(self) -> None:
        """Fit the model around the best point, after any new evaluation."""
        model, controls = self.model, self._controls
        self._reshape()
        model.move_to(self.archive.best.point)
        self._offsets, rises = self.archive.nearest(model.inverse)
        if len(rises):
            rotation = model.replace(*refit(model, self._offsets, rises, self.radius, controls))
            self._offsets = self._offsets.dot(rotation)

    def _reshape(self) -> None:
        model, dim = self.model, len(self.model.centre)
        free = self._free_directions() if self._is_bounded else None
        slopes = model.gradient if free is None else model.gradient @ free
        least = SLOPE_AS_CURVATURE * math.hypot(*slopes.tolist()) / self.radius
        if free is None or len(slopes) == dim:
            model.reshape(least, self._controls.learning / dim)
        elif len(slopes) > 1:
            model.reshape_within(free, least, self._controls.learning / len(slopes))

    def propose(self) -> Proposal:
        model = self.model
        step = solve_subproblem(model.gradient, model.curvatures, self.radius, self._walls())
        length = math.sqrt(step @ step)
        if not math.isfinite(length):
            return Proposal(model.centre, 0.0, 0.0)
        return Proposal(self._point_at(step), length, model.decrease(step))

    def judge(self, proposal: Proposal, decrease: float) -> bool:
        """Adapt the radius to the real decrease, and return whether the step paid."""
        if decrease > GOOD * proposal.decrease:
            widened = self._controls.widening * proposal.length
            self.radius = max(self.radius * self._narrowing, widened)
        elif not decrease > POOR * proposal.decrease:
            self.radius = max(
                self.radius * self._narrowing, min(self.radius, 1.5 * proposal.length)
            )
            return False
        return True

    def mend(self) -> Array | None:
        """After a poor step, return a point in a direction that nearby points miss.

        If they miss none, the radius was at fault, and is narrowed.
        """
        free, coverage = self._free_directions(), self._controls.coverage
        if (direction := missing_direction(self._offsets, self.radius, free, coverage)) is not None:
            return self._point_toward(direction)
        self.radius *= self._narrowing
        return None

    def learn_from(self, probes: Array, origin: Array, are_calibrated: bool) -> None:
        """Go on after probes, in rows, that found a better point near the origin.

        Calibrated ones know the objective's shape better than the model did, and become its basis.
        """
        best = self.archive.best.point
        if are_calibrated and (model := Quadratic.spanned_by(best, probes.T)):
            self.model, self.radius = model, 0.0
        reaches = np.linalg.norm(np.vstack([probes, best - origin]) @ self.model.inverse.T, axis=1)
        self.radius = max(self.radius, PROBES_PER_RADIUS * reaches[:-1].min(), reaches[-1])

    def _point_toward(self, direction: Array) -> Array:
        """Go downhill along the direction, unless the bounds leave far more room uphill."""
        if direction @ self.model.gradient > 0:
            direction = -direction
        length, walls = self._controls.repair * self.radius, self._walls()
        step = length * direction
        if (walls.normals @ step > walls.gaps).any():
            flat = np.zeros_like(self.model.curvatures)
            down, up = (solve_subproblem(sign * direction, flat, length, walls) for sign in (-1, 1))
            step = down if 2 * (down @ direction) >= -(up @ direction) else up
        return self._point_at(step)

    def _point_at(self, step: Array) -> Array:
        point = self.model.centre + self.model.basis @ step
        if not self._is_bounded:
            return point
        slack = SNAP * (np.abs(self.model.basis) @ np.abs(step))
        point = np.where(point < self._box.lower + slack, self._box.lower, point)
        return self._box.clip(np.where(point > self._box.upper - slack, self._box.upper, point))

    def _walls(self) -> HalfSpaces:
        if not self._is_bounded:
            return self._no_walls
        return half_spaces_within(self._box, self.model.centre, self.model.basis, self.radius)

    def _free_directions(self) -> Array:
        walls = self._walls()
        held = binding(self.model.gradient, walls, self.radius) if len(walls.gaps) else []
        return null_space_of(walls.normals[held]) if held else np.eye(len(self.model.centre))


def missing_direction(offsets: Array, radius: float, free: Array, coverage: float) -> Array | None:
    """Return a direction among the free columns that the points near the centre do not cover."""
    if not free.size:
        return None
    distances = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
    radii = distances / radius
    weights = np.minimum(1, radii / TOO_CLOSE) / (1 + (radii / NEAR) ** 4)
    spokes = (offsets * (weights / distances)[:, np.newaxis]) @ free
    coverages, directions, _ = dsyevd(spokes.T @ spokes)
    return free @ directions[:, 0] if coverages[0] < coverage**2 else None
