"""The check for a sum of squares, which needs only the residuals' Jacobian.

Where J has full rank, J' J stands in for the Hessian, so N evaluations do the work of N^2 / 2. Any
other case is left to the second-order check.
"""

import math
from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Search
from metasimplex.methods.checks.jacobian import coarse_slopes, fine_slopes, noise_of_the_sum
from metasimplex.methods.trust_region.state import State
from metasimplex.methods.trust_region.subproblem import solve_subproblem
from metasimplex.problem.half_spaces import half_spaces_within

LEAST_SINGULAR_VALUE = 1e-6  # guard: for columns of length 1; a smaller one may be their error


class Linearization(NamedTuple):
    """What the differences around the best point showed."""

    jacobian: Array | None  # None unless it is accurate
    is_minimum: bool


class GaussNewtonCheck:
    """Learns on the way whether the residuals are rounded, and sets the resolution of f by that.

    If a prior says that they are, it measures that resolution at once.
    """

    def __init__(self, state: State, expects_rounding: bool) -> None:
        self._state, self._expects_rounding = state, expects_rounding
        self._measured_at = math.inf  # the value of f where its noise was last measured

    def run(self, guess: Array) -> Search[Linearization]:
        """`guess` has a model's slopes, with a column for each variable."""
        state, termination = self._state, self._state.termination
        centre, residuals = state.samples.best, state.best_residuals
        assert residuals is not None
        scale = termination.scale(centre.point)
        if (slopes := (yield from self._slopes(residuals, guess * scale))) is None:
            return Linearization(None, self._is_zero())
        # A variable far below its scale has so long a column that it would drown the others.
        if centre.value > termination.gain(centre.value):
            excess = LEAST_SINGULAR_VALUE * np.linalg.norm(slopes, axis=0) / math.sqrt(centre.value)
            slopes, scale = slopes / excess.clip(1), scale / excess.clip(1)
        turn, triangle = np.linalg.qr(slopes)
        _, values, axes = np.linalg.svd(triangle)
        values = np.pad(values, (0, len(scale) - len(values)))
        gradient = 2 * axes @ (triangle.T @ (residuals @ turn))
        faces = half_spaces_within(state.box, centre.point, scale[:, np.newaxis] * axes.T, 1.0)
        step = solve_subproblem(gradient, 2 * values**2, 1.0, faces)
        gain, step = -float(step @ (gradient + values**2 * step)), scale * (step @ axes)
        if gain > termination.resolution(centre.value):
            yield from state.evaluate(state.box.clip(centre.point + step)[np.newaxis])
        is_small = termination.is_negligible(gain, step, centre, margin=10.0)
        is_regular = _has_full_rank(triangle, termination.fine_gain(state.samples.best.value))
        return Linearization(slopes / scale, self._is_zero() or (is_small and is_regular))

    def _is_zero(self) -> bool:
        """No sum of squares is below 0."""
        value = self._state.samples.best.value
        return value <= self._state.termination.gain(value)

    def _slopes(self, residuals: Array, guess: Array) -> Search[Array | None]:
        state, termination, centre = self._state, self._state.termination, self._state.samples.best
        if self._expects_rounding:
            self._expects_rounding = False
        elif not termination.noise:
            slopes = yield from fine_slopes(state, centre.point, residuals)
            if slopes is not None or self._is_zero():
                return slopes
        if centre.value < self._measured_at / 2:  # the noise in f falls with the residuals
            noise = yield from noise_of_the_sum(state, centre.point, residuals)
            termination.noise = noise if termination.is_fine(noise, centre.value) else 0.0
            self._measured_at = centre.value
        if not termination.noise:
            return None
        return (yield from coarse_slopes(state, centre.point, residuals, guess))


def _has_full_rank(triangle: Array, least_effect: float) -> bool:
    lengths = np.linalg.norm(triangle, axis=0)
    if len(triangle) < len(lengths) or not lengths.min() ** 2 > 100 * least_effect:
        return False
    return bool(np.linalg.svd(triangle / lengths, compute_uv=False)[-1] > LEAST_SINGULAR_VALUE)
