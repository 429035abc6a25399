"""The trust-region iteration (Conn, Scheinberg and Vicente, 2009, chapter 10).

It is the same with and without constraints. Nonlinear ones add their models to the fit, make the
step a composite one, and put the merit function in the place of f.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Search
from metasimplex.problem.half_spaces import (
    TOUCHING,
    HalfSpaces,
    binding,
    constraint_multipliers,
    half_spaces_within,
    null_space_of,
)
from metasimplex.trust_region.composite import composite_step
from metasimplex.trust_region.fit import refit
from metasimplex.trust_region.geometry import geometry_step, unpoised_direction
from metasimplex.trust_region.models import LocalModel, Models
from metasimplex.trust_region.sample_set import fitted_points
from metasimplex.trust_region.settings import TrustRegionSettings
from metasimplex.trust_region.state import State
from metasimplex.trust_region.subproblem import solve_subproblem

ACTIVE = 0.01  # guard: in radii; the composite step ends only about on its active constraints
MOST_RISE = 10.0  # guard: of the penalty, for the multipliers of one step


class Step(NamedTuple):
    """A trial point, with what the models expect of it."""

    point: Array
    length: float  # in the models' coordinates
    decrease: float  # of the merit
    is_restoring: bool = False  # the centre is infeasible, and the step lowers the violation


class KinkWatch:
    """On a kink, a fitted curvature grows as 1 / radius. Where f is smooth, it settles."""

    def __init__(self, fall: float) -> None:
        self._fall, self._radius, self._curvature, self._times = fall, 0.0, 0.0, 0

    def sees_a_kink(self, radius: float, curvatures: Array) -> bool:
        if self._radius / self._fall < radius <= self._radius:
            return False
        curvature = float(np.abs(curvatures).sum())
        if radius < self._radius:
            # The power is halfway between the two cases.
            has_grown = curvature > self._curvature * math.sqrt(self._radius / radius)
            self._times = self._times + 1 if has_grown else 0
        self._radius, self._curvature = radius, curvature
        return self._times == 2


class TrustRegion:
    """The models and their radius. `descend` may be called again after a check has failed."""

    def __init__(self, state: State, basis: Array, settings: TrustRegionSettings) -> None:
        self._state, self._samples, self._settings = state, state.samples, settings
        self._merit, self._is_bounded, dim = state.samples.merit, state.box.is_bounded, len(basis)
        self.models, self.radius = Models.blank(*state.mark(), basis), 1.0
        self._fitted = fitted_points(dim, settings) - 1  # the centre is one of them
        # The radius falls slowly, so that the basis learns a valley before the radius is lost.
        self._narrowing = math.exp(-settings.narrowing / math.sqrt(dim))
        self._offsets, self._ceiling = np.empty((0, dim)), math.inf
        self._no_faces = HalfSpaces(np.empty((0, dim)), np.empty(0))

    def descend(self) -> Search[bool]:
        """Iterate until the predicted gain is negligible. Return False if f seems rough instead."""
        state, patience = self._state, self._settings.patience * (len(self.models.centre) + 1)
        mark, idle, was_successful = state.mark(), 0, True
        watch = KinkWatch(self._settings.kink_fall)
        while idle < patience:
            self.update()
            if watch.sees_a_kink(self.radius, self.models.curvatures):
                return False
            if not was_successful and (point := self._geometry_point()) is not None:
                yield from self._evaluate(point, "repair")
                was_successful = True
            else:
                self.radius *= 1.0 if was_successful else self._narrowing
                step = self._step()
                if self._is_negligible(step, was_successful):
                    return True
                before = self._samples.best.value
                after = yield from self._evaluate(step.point, "model")
                was_successful = self._ratio_test(step, before - after)
            idle += 1
            if state.has_improved_on(mark):
                mark, idle = state.mark(), 0
        return True

    def update(self) -> None:
        """Fit the models around the best point, and let the basis follow them."""
        models, settings = self.models, self._settings
        models.move_to(*self._state.mark())
        offsets, changes, self._ceiling = self._samples.nearest(
            models.inverse, self._fitted, settings.cliff
        )
        if len(offsets):
            refit(models, offsets, changes, self.radius, settings)
        free = self._tangent_directions()
        slopes = models.gradients[0] if free is None else models.gradients[0] @ free
        least = settings.flatness * math.hypot(*slopes.tolist()) / self.radius
        change = models.reshape(free, least, settings.learning, settings.most_condition)
        self._offsets = offsets.dot(change)

    @property
    def basis(self) -> Array:
        return self.models.basis

    def local_model(self) -> LocalModel:
        models = self.models
        models.move_to(*self._state.mark())
        return LocalModel(models.inverse, models.curvatures, models.gradients @ models.inverse)

    def learn_from_samples(self) -> None:
        """Take the radius and the basis from evaluations that were made before the search began."""
        dim, settings = len(self.models.centre), self._settings
        for _ in range(3 * dim):  # guard: the basis learns at a rate of about 1 / N
            offsets, _, _ = self._samples.nearest(self.models.inverse, 2 * dim, settings.cliff)
            if len(offsets):
                self.radius = min(1.0, float(np.median(np.linalg.norm(offsets, axis=1))))
            self.update()

    def go_on_from(self, probes: Array, basis: Array, is_whole: bool) -> None:
        """Prepare to descend after these probes, in rows, have led to a better point.

        The basis of a whole measured Hessian knows the shape of f better than the models did.
        """
        way = self._samples.best.point - self.models.centre
        if is_whole:
            weights, self.models = self.models.weights, Models.blank(*self._state.mark(), basis)
            self.models.weights, self.radius = weights, 0.0
        reaches = np.linalg.norm(np.vstack([probes, way]) @ self.models.inverse.T, axis=1)
        self.radius = max(
            self.radius, reaches[-1], *np.sort(self._settings.nearby * reaches[:-1])[:1]
        )

    def _step(self) -> Step:
        models, faces, nonlinear = self.models, self._faces(), self._merit.nonlinear
        if nonlinear:
            share = self._settings.normal_share
            step = composite_step(models, nonlinear.is_equality, faces, self.radius, share)
        else:
            step = solve_subproblem(models.gradients[0], models.curvatures, self.radius, faces)
        if not math.isfinite(length := math.sqrt(step.dot(step))):
            return Step(models.centre, 0.0, 0.0)
        if not nonlinear:
            return Step(self._point_at(step), length, -models.changes(step).item())
        merit, before, after = self._merit, models.values, models.at(step)
        models.weights[1:] = constraint_multipliers(
            models.gradients,
            after[1:],
            nonlinear.is_equality,
            faces.seen_from(step),
            ACTIVE * self.radius,
        )
        violation, left = merit.violation(np.array([before, after])).tolist()
        is_restoring = left < (1 - TOUCHING) * violation and not merit.is_feasible(before)
        cost = (after[0] - before[0]) / (violation - left) if is_restoring else 0.0
        self._update_penalty(models.weights[1:], cost)
        return Step(self._point_at(step), length, float(merit(before) - merit(after)), is_restoring)

    def _update_penalty(self, multipliers: Array, cost_of_restoring: float) -> None:
        """Keep the penalty above the multipliers, and high enough for the step to gain."""
        settings, penalty = self._settings, self._merit.penalty
        # Points that all lie on a constraint give it no slope, and so a huge multiplier.
        size = min(float(np.linalg.norm(multipliers * self._merit.scales)), MOST_RISE * penalty)
        least = max(size, cost_of_restoring)
        if 0 < least < math.inf:
            wanted = max(settings.penalty_margin * least, settings.penalty_decay * penalty)
            self._samples.set_penalty(wanted)

    def _is_negligible(self, step: Step, was_successful: bool) -> bool:
        if step.is_restoring:
            return not (step.point != self.models.centre).any()
        # A step that is short only because the radius is, says nothing about convergence.
        is_held_back = was_successful and step.length > 0.99 * self.radius
        margin = 0.0 if is_held_back else self._settings.handover
        move = step.point - self.models.centre
        return self._state.termination.is_negligible(
            step.decrease, move, self._samples.best, margin
        )

    def _ratio_test(self, step: Step, decrease: float) -> bool:
        """Adapt the radius to the real decrease, and return whether the step was successful."""
        settings, narrowed = self._settings, self.radius * self._narrowing
        if decrease > settings.very_successful * step.decrease:
            self.radius = max(narrowed, settings.widening * step.length)
        elif not decrease > settings.successful * step.decrease:
            self.radius = max(narrowed, min(self.radius, settings.widening * step.length))
            return False
        return True

    def _evaluate(self, point: Array, move: str) -> Search[float]:
        """Return the merit at a point."""
        state, models, points = self._state, self.models, point[np.newaxis]
        if self._merit.nonlinear:
            (row,) = yield from state.evaluate_inside(points, models.gradients[1:] @ models.inverse)
        else:
            (row,) = yield from state.evaluate(points)
        state.progress.count(move)
        merit = float(self._merit(row))
        if not (merit < math.inf and row[0] - models.values[0] < self._ceiling):
            self.radius /= 2  # the models learn nothing from it, and would ask again
        return merit

    def _geometry_point(self) -> Array | None:
        faces, settings = self._faces(), self._settings
        normals = self._binding_normals(faces)
        free = null_space_of(normals) if len(normals) else None
        if (direction := unpoised_direction(self._offsets, self.radius, free, settings)) is None:
            return None
        length = settings.repair * self.radius
        return self._point_at(geometry_step(direction, self.models.gradients[0], length, faces))

    def _point_at(self, step: Array) -> Array:
        box, point = self._state.box, self.models.centre + self.models.basis.dot(step)
        if not self._is_bounded:
            return np.asarray(point)
        # A point that is off a bound by the step's rounding was meant to be on it.
        slack = TOUCHING * (np.abs(self.models.basis) @ np.abs(step))
        point = np.where(point < box.lower + slack, box.lower, point)
        return box.clip(np.where(point > box.upper - slack, box.upper, point))

    def _faces(self) -> HalfSpaces:
        if not self._is_bounded:
            return self._no_faces
        return half_spaces_within(
            self._state.box, self.models.centre, self.models.basis, self.radius
        )

    def _binding_normals(self, faces: HalfSpaces) -> Array:
        if not len(faces.gaps):
            return faces.normals
        return faces.normals[
            binding(self.models.weights @ self.models.gradients, faces, self.radius)
        ]

    def _tangent_directions(self) -> Array | None:
        """Return columns that span the directions along the binding constraints, if any bind."""
        models, normals = self.models, self._binding_normals(self._faces())
        if not self._merit.nonlinear or not models.weights[1:].any():
            return null_space_of(normals) if len(normals) else None
        rows = models.gradients[1:][models.weights[1:] != 0]
        rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
        return np.asarray(null_space(np.vstack([normals, rows])))
