"""The check for a sum of squares, which needs only the residuals' Jacobian.

Where J has full rank, J' J stands in for the Hessian, so N evaluations do the work of N^2 / 2. Any
other case is left to the second-order check.
"""

from typing import NamedTuple

import numpy as np

from metasimplex.checks.kinks import generic_direction
from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Request, Search
from metasimplex.problem.half_spaces import half_spaces_within
from metasimplex.problem.polytope import as_polytope
from metasimplex.simplex.interior_design import axis_simplex
from metasimplex.trust_region.state import State
from metasimplex.trust_region.subproblem import solve_subproblem

DIFFERENCE = 1.5e-8  # published: the root of the machine precision, as in MINPACK
# Guards, for columns of length 1.
MOST_ERROR = 1e-6  # a larger one shows rounded or noisy residuals, or a kink
LEAST_SINGULAR_VALUE = 1e-6  # a smaller one may be that error


class Linearization(NamedTuple):
    """What the differences around the best point showed."""

    jacobian: Array | None  # None unless it is accurate
    is_minimum: bool


def gauss_newton_check(state: State) -> Search[Linearization]:
    termination, centre, residuals = state.termination, state.samples.best, state.best_residuals
    assert residuals is not None
    scale = termination.scale(centre.point)
    if (slopes := (yield from _jacobian(state, centre.point, residuals, scale))) is None:
        return Linearization(None, centre.value <= termination.gain(centre.value))
    turn, triangle = np.linalg.qr(slopes)
    _, values, axes = np.linalg.svd(triangle)
    values = np.pad(values, (0, len(scale) - len(values)))
    gradient = 2 * axes @ (triangle.T @ (residuals @ turn))
    faces = half_spaces_within(state.box, centre.point, scale[:, np.newaxis] * axes.T, 1.0)
    step = solve_subproblem(gradient, 2 * values**2, 1.0, faces)
    gain, step = -float(step @ (gradient + values**2 * step)), scale * (step @ axes)
    if gain > termination.resolution(centre.value):
        yield from state.evaluate(state.box.clip(centre.point + step)[np.newaxis])
    value = state.samples.best.value
    is_exact = value <= termination.gain(value)  # no sum of squares is below 0
    is_small = termination.is_negligible(gain, step, centre, margin=10.0)
    return Linearization(
        slopes / scale,
        is_exact or (is_small and _has_full_rank(triangle, termination.fine_gain(value))),
    )


def _jacobian(state: State, point: Array, residuals: Array, scale: Array) -> Search[Array | None]:
    """Return the slopes per scale. One more difference, across all the axes, tests them."""
    vertices = axis_simplex(as_polytope(state.box, point), point, DIFFERENCE * scale)
    weights = np.abs(generic_direction(len(point), state.rng))
    across = vertices[0] + weights / weights.sum() @ (vertices[1:] - vertices[0])
    points = np.vstack([vertices[(vertices != point).any(axis=1)], across])
    evaluation = yield Request(points)
    state.record(points, evaluation)
    if not np.isfinite(evaluation.values).all():
        return None
    moves, changes = (points - point) / scale, evaluation.residuals - residuals
    slopes = np.linalg.pinv(moves[:-1]) @ changes[:-1]
    error = np.linalg.norm(moves[-1] @ slopes - changes[-1])
    is_accurate = error <= MOST_ERROR * DIFFERENCE * np.linalg.norm(slopes, axis=1).mean()
    return np.asarray(slopes.T, dtype=float) if is_accurate else None


def _has_full_rank(triangle: Array, least_effect: float) -> bool:
    lengths = np.linalg.norm(triangle, axis=0)
    if len(triangle) < len(lengths) or not lengths.min() ** 2 > 100 * least_effect:
        return False
    return bool(np.linalg.svd(triangle / lengths, compute_uv=False)[-1] > LEAST_SINGULAR_VALUE)
