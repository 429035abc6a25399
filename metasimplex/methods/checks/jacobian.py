"""Measures the residuals' slopes, per scale of each variable, and tests them at one more point."""

import math
from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Request, Search
from metasimplex.methods.checks.kinks import generic_direction
from metasimplex.methods.simplex.interior_design import axis_simplex
from metasimplex.methods.trust_region.state import State
from metasimplex.problem.polytope import as_polytope

DIFFERENCE = 1.5e-8  # published: the root of the machine precision, as in MINPACK
MOST_ERROR = 1e-6  # guard: of the slopes; a larger one shows rounded or noisy residuals, or a kink
# Guard: on the far face, a digit that flips at every vertex would flip at the test point too.
INSIDE = 0.7
# Guards for such residuals.
NOISE_SPACING = 3e-5  # in scales: it changes a fifth digit, and its cube is lost in a tenth one
DEVIATIONS = 3.0  # of the noise in f, for its resolution
RISE = 30.0  # in resolutions, over a difference; its error then costs under a resolution
LONGEST = 3e-2  # in scales, for a difference
CLEAR = 10.0  # times the differences' error, for their least singular value


class _Differences(NamedTuple):
    """Slopes with a row for each residual, and the errors that they make at the test point."""

    slopes: Array
    errors: Array


def fine_slopes(state: State, point: Array, residuals: Array) -> Search[Array | None]:
    """Return None unless the residuals have all their digits."""
    steps = DIFFERENCE * state.termination.scale(point)
    vertices = axis_simplex(as_polytope(state.box, point), point, steps)
    if not (found := (yield from _differences(state, point, residuals, vertices, INSIDE))):
        return None
    most = MOST_ERROR * DIFFERENCE * np.linalg.norm(found.slopes, axis=0).mean()
    return found.slopes if np.linalg.norm(found.errors) < most else None


def coarse_slopes(
    state: State, point: Array, residuals: Array, guess: Array
) -> Search[Array | None]:
    """Step along the singular vectors of a guess, far enough for f to rise above its noise.

    If the guess proves poor, the measured slopes take its place once.
    """
    noise, scale = state.termination.noise, state.termination.scale(point)
    for _ in range(2):
        squares, axes = np.linalg.eigh(guess.T @ guess)
        steps = (axes * np.fmin(np.sqrt(RISE * noise / squares), LONGEST)).T * scale
        ahead, behind = state.box.clip(point + steps), state.box.clip(point - steps)
        ends = np.where((ahead != point + steps).any(axis=1, keepdims=True), behind, ahead)
        if not (
            found := (yield from _differences(state, point, residuals, np.vstack([point, ends])))
        ):
            return None
        guess, errors = found
        least = np.linalg.svd(guess @ ((ends - point) / scale).T, compute_uv=False)[-1]
        if least > CLEAR * np.linalg.norm(errors) and (residuals @ errors) ** 2 <= noise * least**2:
            return guess
    return None


def noise_of_the_sum(state: State, point: Array, residuals: Array) -> Search[float]:
    """Return the resolution of f. A third difference of independent errors has 20 variances."""
    way = NOISE_SPACING * state.termination.scale(point) * generic_direction(len(point), state.rng)
    way = state.box.clip(point + state.box.fit_steps(point, 3 * way)) - point
    points = state.box.clip(point + np.outer([1 / 3, 2 / 3, 1], way))
    state.record(points, evaluation := (yield Request(points)))
    variances = np.diff([residuals, *evaluation.residuals], 3, axis=0)[0] ** 2 / 20
    return DEVIATIONS * float(2 * math.sqrt(variances @ residuals**2) + variances.sum())


def _differences(
    state: State, point: Array, residuals: Array, vertices: Array, depth: float = 1.0
) -> Search[_Differences | None]:
    """Evaluate a simplex at the point, and a test point this share of the way to its far face."""
    weights = np.abs(generic_direction(len(point), state.rng))
    across = vertices[0] + depth * weights / weights.sum() @ (vertices[1:] - vertices[0])
    points = np.vstack([vertices[(vertices != point).any(axis=1)], state.box.clip(across)])
    state.record(points, evaluation := (yield Request(points)))
    if not np.isfinite(evaluation.values).all():
        return None
    moves = (points - point) / state.termination.scale(point)
    changes = evaluation.residuals - residuals
    slopes = np.linalg.pinv(moves[:-1]) @ changes[:-1]
    return _Differences(slopes.T, moves[-1] @ slopes - changes[-1])
