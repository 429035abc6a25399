"""The BFGS method on finite differences, self-scaled at first (Oren and Luenberger, 1974).

With many variables, a gradient for N evaluations teaches more than N steps of a quadratic model.
The inverse Hessian is kept as basis @ basis.T, so in the basis's coordinates the Hessian is I.
"""

import math

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Sample, Search, values_at
from metasimplex.methods.trust_region.models import LocalModel
from metasimplex.methods.trust_region.state import State
from metasimplex.methods.trust_region.subproblem import solve_subproblem
from metasimplex.methods.variable_metric.differences import Plane, tangent_plane
from metasimplex.methods.variable_metric.line_search import parabolic_search
from metasimplex.methods.variable_metric.settings import QuasiNewtonSettings
from metasimplex.problem.half_spaces import half_spaces_within
from metasimplex.problem.termination import DEFAULTS


class QuasiNewton:
    """The first `steps` change f by about `change`. They may have been guessed from the start."""

    def __init__(
        self,
        state: State,
        start: Sample,
        steps: Array,
        change: float,
        are_guessed: bool,
        settings: QuasiNewtonSettings,
    ) -> None:
        self._state, self._box, self._termination = state, state.box, state.termination
        self._start, self._gain, self._settings = start, change or 1.0, settings
        self.basis, self.gradient = np.diag(np.abs(steps)) / math.sqrt(self._gain), 0 * steps
        self._first_steps: Array | None = np.abs(steps)
        self._are_guessed, self._margin, self._scalings = are_guessed, 1.0, 0
        self._noise_share = 0.0  # of |f|, as the differences have shown it

    def descend(self) -> Search[bool]:
        """Iterate until the gain is negligible. Return False if f seems rough instead."""
        return self._state.on_merit(self._iterate(self._start))

    def local_model(self) -> LocalModel:
        scale = self._termination.steps
        inverse = np.linalg.pinv(self.basis / scale[:, np.newaxis]) / scale
        return LocalModel(inverse, np.ones(len(scale)), self.gradient[np.newaxis])

    def go_on(self) -> None:
        """Prepare to descend again, from the best point and with the same metric."""
        self.go_on_from(self.basis.T[:0], self.basis, is_whole=False)

    def go_on_from(self, probes: Array, basis: Array, is_whole: bool) -> None:
        """Prepare to descend from the better point that a check has found, in its metric."""
        self._start, self.basis = self._state.samples.best, basis
        self._gain = self._termination.gain(self._start.value)
        self._margin *= DEFAULTS.caution

    def _iterate(self, best: Sample) -> Search[bool]:
        termination, settings = self._termination, self._settings
        if not (yield from self._differentiate_above_noise(best)):
            return False
        self._choose_first_metric()
        while np.isfinite(self.basis).all():
            gradient, step = self.gradient, self._newton_step(best.point)
            slope, least = float(gradient @ step), termination.resolution(best.value)
            if termination.is_negligible(-slope / 2, step, best, self._margin):
                return True
            multiple, found = yield from parabolic_search(
                best, step, slope, self._state, least, settings
            )
            self._state.progress.count("model")
            if (scalings := self._scalings + 1) <= settings.scalings:
                # After an exact line search, the multiple is the factor of Oren and Luenberger.
                # Later on, it would spoil the curvatures that have been learned.
                self.basis, self._scalings = self.basis * math.sqrt(multiple or 1.0), scalings
            gain, step, best = best.value - found.value, found.point - best.point, found
            if termination.is_negligible(gain, step, best, self._margin * settings.last_gain):
                return True
            if not (yield from self._differentiate(best, gain)):
                return False
            self.basis = bfgs_update(self.basis, step, self.gradient - gradient)
        self.basis = np.diag(termination.steps)
        return False

    def _choose_first_metric(self) -> None:
        """Size it so that the first trial moves no variable by more than its step."""
        if (steps := self._first_steps) is not None:
            steps = balanced(steps, self.gradient) if self._are_guessed else steps
            self.basis = np.diag(steps) / math.sqrt(np.abs(self.gradient * steps).max() or 1.0)
            self._first_steps = None

    def _newton_step(self, point: Array) -> Array:
        slopes = self.gradient @ self.basis
        radius = 2 * math.hypot(*slopes)  # no constrained Newton step is this long
        faces = half_spaces_within(self._box, point, self.basis, radius)
        if not len(faces.gaps):
            return np.asarray(-self.basis @ slopes)
        return np.asarray(
            self.basis @ solve_subproblem(slopes, np.ones(len(slopes)), radius, faces)
        )

    def _differentiate(self, at: Sample, gain: float) -> Search[Plane | None]:
        plane = yield from tangent_plane(at, self._length(at, gain) * self.basis.T, self._box)
        if plane:
            self.gradient = plane.gradient
        return plane

    def _length(self, at: Sample, gain: float) -> float:
        # Rounding and truncation balance at 2 sqrt(noise), where the curvature is 1.
        noise = max(self._termination.resolution(at.value), self._noise_share * abs(at.value))
        return max(self._settings.difference * math.sqrt(gain), 2 * math.sqrt(noise))

    def _differentiate_above_noise(self, at: Sample) -> Search[Plane | None]:
        """Test the differences at one more point, and lengthen them if noise has swamped them."""
        settings = self._settings
        for _ in range(settings.lengthenings):
            if not (plane := (yield from self._differentiate(at, self._gain))):
                return None
            length = self._length(at, self._gain)
            noise = plane.miss((yield from values_at(plane.centroid[np.newaxis])).item())
            if np.median(np.abs(plane.rises)) == 0:  # most were lost in the last digit
                noise = max(noise, (settings.swamped**2 * length) ** 2)
            if not (at.value and (settings.swamped * length / 2) ** 2 < noise < math.inf):
                return plane
            self._noise_share = noise / abs(at.value)
        return (yield from self._differentiate(at, self._gain))


def bfgs_update(basis: Array, step: Array, gradient_change: Array) -> Array:
    """Return the factor after the BFGS update, in the product form of Brodlie et al. (1973).

    Where the curvature along the step is not positive, the update is skipped.
    """
    curvature = float(step @ gradient_change)
    try:
        inner = np.linalg.solve(basis, step)
    except np.linalg.LinAlgError:
        return basis
    if not 0 < curvature < math.inf:
        return basis
    row = inner / math.hypot(*inner) / math.sqrt(curvature) - gradient_change @ basis / curvature
    return np.asarray(basis + np.outer(step, row))


def balanced(steps: Array, gradient: Array) -> Array:
    """Return the steps, evened out unless the gradient shows that they reflect units.

    A change of units multiplies a step by u and its slope by 1 / u. So if the logarithms of the
    slopes do not fall with those of the steps, the starting values merely happen to differ.
    """
    has_slope = gradient != 0
    logs = np.log(steps) - np.log(steps).mean()
    centred = logs[has_slope] - logs[has_slope].mean() if has_slope.any() else logs[:0]
    if not centred @ centred > 0:
        return steps
    power = np.clip(-centred @ np.log(np.abs(gradient[has_slope])) / (centred @ centred), 0, 1)
    return np.asarray(steps * np.exp((power - 1) * logs))
