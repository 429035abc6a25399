"""The self-scaling BFGS method (Oren and Luenberger, 1974), on finite differences.

With many variables, a gradient for N evaluations teaches more than N steps of a quadratic model.
The inverse Hessian is kept as basis @ basis.T, so in the basis's coordinates the Hessian is I.
"""

import math

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Sample, Search
from metasimplex.problem.bounds import Box
from metasimplex.problem.half_spaces import half_spaces_within
from metasimplex.problem.termination import Termination
from metasimplex.trust_region.subproblem import solve_subproblem
from metasimplex.variable_metric.differences import tangent_plane
from metasimplex.variable_metric.line_search import parabolic_search
from metasimplex.variable_metric.settings import QuasiNewtonSettings


class QuasiNewton:
    """`descend` may be called again after a check has failed, with the basis that it measured."""

    def __init__(
        self, box: Box, termination: Termination, progress: Progress, settings: QuasiNewtonSettings
    ) -> None:
        self._box, self._termination = box, termination
        self._progress, self._settings = progress, settings
        self.basis = self.gradient = np.empty(0)

    def open(self, start: Sample, steps: Array, change: float, are_guessed: bool) -> Search[None]:
        """Descend from the start. The steps change f by about `change`."""
        self.basis = np.diag(np.abs(steps)) / math.sqrt(change)
        if (yield from self._differentiate(start, change)):
            lengths = balanced(np.abs(steps), self.gradient) if are_guessed else np.abs(steps)
            # The first trial moves no variable by more than its length.
            self.basis = np.diag(lengths) / math.sqrt(np.abs(self.gradient * lengths).max() or 1.0)
            yield from self._iterate(start)

    def descend(self, start: Sample, basis: Array) -> Search[None]:
        self.basis = basis
        if (yield from self._differentiate(start, self._termination.gain(start.value))):
            yield from self._iterate(start)

    def _iterate(self, best: Sample) -> Search[None]:
        termination = self._termination
        while True:
            gradient, step = self.gradient, self._newton_step(best.point)
            slope = float(gradient @ step)
            if termination.is_negligible(-slope / 2, step, best):
                return
            least = termination.resolution(best.value)
            multiple, found = yield from parabolic_search(
                best, step, slope, self._box, least, self._settings
            )
            self._progress.count("model")
            if not multiple:
                return
            # After an exact line search, the multiple is the factor of Oren and Luenberger.
            self.basis = self.basis * math.sqrt(multiple)
            gain, step = best.value - found.value, found.point - best.point
            if termination.is_negligible(gain, step, found, self._settings.last_gain):
                return
            if not (yield from self._differentiate(found, gain)):
                return
            self.basis = bfgs_update(self.basis, step, self.gradient - gradient)
            best = found

    def _newton_step(self, point: Array) -> Array:
        slopes = self.gradient @ self.basis
        radius = 2 * math.hypot(*slopes)  # no constrained Newton step is this long
        faces = half_spaces_within(self._box, point, self.basis, radius)
        if not len(faces.gaps):
            return -self.basis @ slopes
        return self.basis @ solve_subproblem(slopes, np.ones(len(slopes)), radius, faces)

    def _differentiate(self, at: Sample, gain: float) -> Search[bool]:
        # Rounding and truncation balance at 2 sqrt(resolution), where the curvature is 1.
        rounded = 2 * math.sqrt(self._termination.resolution(at.value))
        length = max(self._settings.difference * math.sqrt(gain), rounded)
        plane = yield from tangent_plane(at, length * self.basis.T, self._box)
        if plane:
            self.gradient = plane.gradient
        return plane is not None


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
    is_felt = gradient != 0
    logs = np.log(steps) - np.log(steps).mean()
    felt = logs[is_felt] - logs[is_felt].mean() if is_felt.any() else logs[:0]
    if not felt @ felt > 0:
        return steps
    # A correlation half as strong as that of units alone is taken for units.
    power = np.clip(-2 * felt @ np.log(np.abs(gradient[is_felt])) / (felt @ felt), 0, 1)
    return np.asarray(steps * np.exp((power - 1) * logs))
