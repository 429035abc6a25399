"""The trust-region iteration (Conn, Scheinberg and Vicente, 2009).

It is the same for every problem. Nonlinear constraints and residuals add their models to the fit,
and change how the step is found. With several workers, the step brings a round of points with it.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import null_space

from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Search
from metasimplex.methods.trust_region.batch import Round
from metasimplex.methods.trust_region.fit import refit
from metasimplex.methods.trust_region.geometry import geometry_step, unpoised_direction
from metasimplex.methods.trust_region.kink_watch import KinkWatch, RoundKinkWatch
from metasimplex.methods.trust_region.models import LocalModel, Models
from metasimplex.methods.trust_region.residuals import derivatives_of_the_sum
from metasimplex.methods.trust_region.sample_set import fitted_points
from metasimplex.methods.trust_region.settings import BatchSettings, TrustRegionSettings
from metasimplex.methods.trust_region.state import State
from metasimplex.methods.trust_region.step import Step, trial_step, with_new_penalty
from metasimplex.problem.half_spaces import (
    TOUCHING,
    HalfSpaces,
    binding,
    null_space_of,
)
from metasimplex.problem.polytope import Polytope
from metasimplex.problem.termination import DEFAULTS
from metasimplex.problem.warm_start import WarmStart

APART = 500.0  # guard: in a rounded constraint's margins; nearer points give too rough a slope
BEYOND = 1.01  # guard: in squared distances; the fit's own farthest point must not count


class TrustRegion:
    """The models and their radius. `descend` may be called again after a check has failed."""

    def __init__(
        self, state: State, basis: Array, settings: TrustRegionSettings, mix: BatchSettings
    ) -> None:
        self._state, self._samples, self._settings = state, state.samples, settings
        self._merit, self._is_bounded, dim = state.samples.merit, state.box.is_bounded, len(basis)
        self._compressions = 0  # of the sample set's residuals, as the models know them
        self.models, self.radius = self._blank(basis), settings.first_radius
        # The radius falls slowly, so that the basis learns a valley before the radius is lost.
        self._narrowing = math.exp(-settings.narrowing / math.sqrt(dim))
        self._mix = mix
        self.is_refuted: Callable[[], bool] = bool  # the owner's own test of the models
        self._learning = settings.learning * (1.0 if state.batch == 1 else mix.round_learning)
        others = fitted_points(dim, settings) - 1
        self._room = np.empty((others, dim)), np.empty((others, len(self.models.values)))
        self._offsets, self._ceiling = self._room[0][:0], math.inf
        self._handover = settings.handover
        self.is_plain_fit = len(self.models.residuals.values) > 0 and not self._merit.nonlinear
        self.has_paused, self._may_pause = False, self.is_plain_fit
        self._prior_resolution, self.suspects_a_kink = 0.0, False
        self._no_faces = HalfSpaces(np.empty((0, dim)), np.empty(0))

    @property
    def basis(self) -> Array:
        return self.models.basis

    @property
    def jacobian(self) -> Array:
        """The slopes of the residuals' models, by the variables."""
        return np.asarray(self.models.residuals.gradients @ self.models.inverse)

    def descend(self) -> Search[bool]:
        """Iterate until the predicted gain is negligible.

        Return False instead if f seems rough, or as soon as `is_refuted` says so.
        """
        state, patience = self._state, self._settings.patience * (len(self.basis) + 1)
        mark, idle, was_successful, self.has_paused = state.mark(), 0, True, False
        # The Hessian of a sum of squares grows with the Jacobian too, which is no sign of a kink.
        watch = (KinkWatch if state.batch == 1 else RoundKinkWatch)(
            math.inf if len(self.models.residuals.values) else self._settings.kink_fall
        )
        point: Array | None = None
        self.suspects_a_kink = False
        while idle < patience:
            if self.is_refuted():
                return False
            self.update()
            if watch.sees_a_kink(self.radius, self.models.curvatures):
                self.suspects_a_kink = True
                return False
            # A round has geometry points of its own, and has narrowed the radius itself.
            has_failed = not was_successful and state.batch == 1
            if has_failed and self._is_left_out(point):
                self.radius /= 2  # the models have learned nothing from it, and would ask again
            if has_failed and (point := self._geometry_point()) is not None:
                yield from self._evaluate(point[np.newaxis], "repair")
                was_successful = True
            else:
                self.radius *= self._narrowing if has_failed else 1.0
                step = self._step()
                point = self._point_at(step.offset)
                if self._is_negligible(step, point, was_successful):
                    return True
                if step.decrease < self._prior_resolution and self._pauses():
                    return True
                was_successful = yield from self._try(step, point)
                if not was_successful and self._is_tiny(step, point) and self._pauses():
                    return True
            idle += min(state.batch, len(self.basis) + 1)
            if state.has_improved_on(mark):
                mark, idle = state.mark(), 0
        return True

    def update(self) -> None:
        """Fit the models around the best point, and let the basis follow them."""
        models, samples, settings = self.models, self._samples, self._settings
        if self._merit.nonlinear:
            self._allow_for_rounding()
        models.move_to(samples.best.point, samples.best_data)
        if samples.compressions != self._compressions:  # the residuals have other coordinates
            models.residuals.gradients[:], models.residuals.hessians[:] = 0.0, 0.0
            self._compressions = samples.compressions
        count, self._ceiling = samples.nearest(models.inverse, settings.cliff, *self._room)
        self._offsets = self._room[0][:count]
        if count:
            refit(models, self._offsets, self._room[1][:count], self.radius, settings)
        elif not models.gradients.any():
            return
        if len(models.values) > len(models.weights):
            models.gradients[0], models.hessians[0] = derivatives_of_the_sum(models.residuals)
        if isinstance(self._state.box, Polytope):  # a step along a bound is exact, but not a face
            self._state.termination.allow_for_offsets(models.gradients[0] @ models.inverse)
        free = self._tangent_directions() if self._is_bounded or self._merit.nonlinear else None
        slopes = models.gradients[0] if free is None else models.gradients[0] @ free
        least = settings.flatness * math.hypot(*slopes.tolist()) / self.radius
        models.reshape(free, self._offsets, least, self._learning, settings.most_condition)

    def _allow_for_rounding(self) -> None:
        """Two points that a constraint can barely tell apart would force a wrong slope on it."""
        models, samples, margins = self.models, self._samples, self._merit.margins
        jacobian = models.functions.gradients[1:] @ models.inverse
        self._state.rounded.allow_for_x(samples.best.point, jacobian)
        self._state.read_constraints(models.weights[1:])
        if margins.any():
            slopes = np.linalg.norm(models.functions.gradients[1:], axis=1)
            blur = float((margins / (slopes + 1e-300)).max())
            offsets = (samples.points - samples.best.point) @ models.inverse.T
            reach = min(APART * blur, self.radius / 2)
            samples.merge_into_best(np.linalg.norm(offsets, axis=1) < reach)

    def local_model(self) -> LocalModel:
        models = self.models
        models.move_to(self._samples.best.point, self._samples.best_data)
        return LocalModel(
            models.inverse, models.curvatures, models.functions.gradients @ models.inverse
        )

    def learn_from_samples(self) -> None:
        """Take the radius and the basis from evaluations that were made before the search began."""
        dim = len(self.basis)
        for _ in range(3 * dim):  # guard: the basis learns at a rate of about 1 / N
            self.update()
            if len(distances := np.sort(np.linalg.norm(self._offsets, axis=1))[:dim]):
                self.radius = min(1.0, float(distances[-1]))

    def take_model(self, prior: WarmStart, radius: float) -> None:
        """Start with the prior's Hessians, and its models of the residuals if those are as many."""
        models, basis, dim = self.models, self.basis, len(self.basis)
        self.radius, residuals = radius, self._state.best_residuals
        self._prior_resolution = prior.resolution
        models.functions.hessians[:] = basis.T @ prior.hessians @ basis
        if prior.jacobian is None or residuals is None or len(prior.jacobian) != len(residuals):
            return
        slopes, bends = prior.jacobian, prior.residual_hessians
        if bends is not None:
            slopes = slopes + bends @ (models.centre - prior.centre)
            bends = (basis.T @ bends @ basis).reshape(len(residuals), -1)
        models.residuals.gradients[:] = self._samples.projected(slopes @ basis)
        if bends is not None:
            models.residuals.hessians[:] = self._samples.projected(bends).reshape(-1, dim, dim)

    def go_on(self) -> None:
        """Prepare to descend again, from the best point and with the same metric."""
        self.go_on_from(self.basis.T[:0], self.basis, is_whole=False)

    def go_on_from(self, probes: Array, basis: Array, is_whole: bool) -> None:
        """Prepare to descend after these probes, in rows, have led to a better point.

        The basis of a whole measured Hessian knows the shape of f better than the models did.
        """
        self._handover *= DEFAULTS.caution
        way = self._samples.best.point - self.models.centre
        if is_whole:
            weights, self.models = self.models.weights, self._blank(basis)
            self.models.weights, self.radius = weights, 0.0
        reaches = np.linalg.norm(np.vstack([probes, way]) @ self.models.inverse.T, axis=1)
        self.radius = float(
            max(self.radius, reaches[-1], *np.sort(self._settings.nearby * reaches[:-1])[:1])
        )

    def _blank(self, basis: Array) -> Models:
        samples = self._samples
        self._compressions = samples.compressions
        return Models.blank(samples.best.point, samples.best_data, samples.row_size, basis)

    def _step(self) -> Step:
        faces, radius, margin = self._faces(), self.radius, self._settings.penalty_margin
        step = trial_step(self.models, self._merit, faces, radius, self._settings)
        if not self._merit.nonlinear:
            return step
        return with_new_penalty(step, self.models, self._samples, faces, radius, margin)

    def _is_negligible(self, step: Step, point: Array, was_successful: bool) -> bool:
        move = point - self.models.centre
        if step.is_restoring:
            return not move.any()
        # A step that is short only because the radius is, says nothing about convergence.
        is_held_back = was_successful and step.length > 0.99 * self.radius
        margin = 0.0 if is_held_back else self._handover
        return self._state.termination.is_negligible(
            step.decrease, move, self._samples.best, margin
        )

    def _pauses(self) -> bool:
        """Stop a fit once where its residuals may be rounded, which a check can tell.

        Going on would take steps within the rounding, and spoil the models.
        """
        self.has_paused, self._may_pause = self._may_pause, False
        return self.has_paused

    def _is_tiny(self, step: Step, point: Array) -> bool:
        """Return whether a step is small enough to have failed on rounding alone."""
        length = self._state.termination.length(point - self.models.centre, point)
        is_slight = step.decrease <= DEFAULTS.coarsest * self._samples.best.value
        return length <= (DEFAULTS.short if is_slight else DEFAULTS.coarsest)

    def _ratio_test(self, step: Step, decrease: float) -> bool:
        """Adapt the radius to the real decrease, and return whether the step was successful."""
        settings, narrowed = self._settings, self.radius * self._narrowing
        if decrease > settings.very_successful * step.decrease:
            self.radius = max(narrowed, settings.widening * step.length)
        elif not decrease > settings.successful * step.decrease:
            self.radius = max(narrowed, min(self.radius, settings.widening * step.length))
            if decrease < -settings.wild * step.decrease:
                self.radius /= 2
            return False
        return True

    def _try(self, step: Step, point: Array) -> Search[bool]:
        """Evaluate the step, in a round if there are workers, and return whether it succeeded."""
        state, before = self._state, self._samples.best.value
        if state.batch == 1:
            merits = yield from self._evaluate(point[np.newaxis], "model")
            return self._ratio_test(step, before - merits.item())
        plan = Round(state, self.models, step, self._offsets, self._settings, self._mix)
        points = np.array([self._point_at(offset) for offset in plan.offsets])
        # Bounds may bring several offsets to one point.
        _, firsts, twins = np.unique(points, axis=0, return_index=True, return_inverse=True)
        merits = np.empty(len(firsts))
        merits[firsts.argsort()] = yield from self._evaluate(points[np.sort(firsts)], "model")
        self.radius, is_successful = plan.ratio_test(before - merits[twins.ravel()], self.radius)
        return is_successful

    def _evaluate(self, points: Array, move: str) -> Search[Array]:
        """Return the merit at each point."""
        state, models = self._state, self.models
        if self._merit.nonlinear:
            rows = yield from state.evaluate_inside(
                points, models.functions.gradients[1:] @ models.inverse
            )
        else:
            rows = yield from state.evaluate(points)
        state.progress.count(move)
        merits = self._merit(rows)
        if not (merits.item(0) < math.inf and rows.item(0) - models.values.item(0) < self._ceiling):
            self.radius /= 2  # the models learn nothing from it, and would ask again
        return merits

    def _is_left_out(self, point: Array | None) -> bool:
        """Return whether nearer points have filled the fit, as the probes of a check may."""
        if point is None or len(self._offsets) < len(self._room[0]):
            return False
        offset = self.models.inverse @ (point - self.models.centre)
        return bool(offset @ offset > BEYOND * np.square(self._offsets).sum(axis=1).max())

    def _geometry_point(self) -> Array | None:
        faces, settings = self._faces(), self._settings
        normals = self._binding_normals(faces)
        free = null_space_of(normals) if len(normals) else None
        if (direction := unpoised_direction(self._offsets, self.radius, free, settings)) is None:
            return None
        length = settings.repair * self.radius
        step = geometry_step(direction, self.models.gradients[0], length, faces)
        # Where the region is far wider than the box, only a smaller radius can make it poised.
        return self._point_at(step) if 2 * abs(step @ direction) > length else None

    def _point_at(self, step: Array) -> Array:
        point: Array = self.models.centre + self.models.basis.dot(step)
        if not self._is_bounded:
            return point
        # A point that is off a bound by the step's rounding was meant to be on it.
        box, slack = self._state.box, TOUCHING * (np.abs(self.models.basis) @ np.abs(step))
        point = np.where(point < box.lower + slack, box.lower, point)
        return box.clip(np.where(point > box.upper - slack, box.upper, point))

    def _faces(self) -> HalfSpaces:
        if not self._is_bounded:
            return self._no_faces
        return self.models.faces(self._state.box, self.radius)

    def _binding_normals(self, faces: HalfSpaces) -> Array:
        if not len(faces.gaps):
            return faces.normals
        gradient = self.models.weights @ self.models.functions.gradients
        return faces.normals[binding(gradient, faces, self.radius)]

    def _tangent_directions(self) -> Array | None:
        """Return columns that span the directions along the binding constraints, if any bind."""
        models, normals = self.models, self._binding_normals(self._faces())
        if not self._merit.nonlinear or not models.weights[1:].any():
            return null_space_of(normals) if len(normals) else None
        rows = models.functions.gradients[1:][models.weights[1:] != 0]
        rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
        return np.asarray(null_space(np.vstack([normals, rows])))
