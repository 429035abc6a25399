"""Finds a way down along a crease, where probes and restarts can all miss it.

Where smooth pieces meet, the steepest way down is opposite to the shortest vector in
the convex hull of their gradients (Wolfe 1975). Each try that fails lands on a piece
that is not known yet, and a small simplex there measures its gradient.
"""

import numpy as np
from scipy.optimize import nnls

from metasimplex.constraints.bounds import Box
from metasimplex.methods.line import extend
from metasimplex.methods.probes import Prober, Survey
from metasimplex.methods.task import Asking, Sample
from metasimplex.methods.tolerance import ROUNDING
from metasimplex.simplex.step import Array

# In scales. The simplex must be far smaller than the try, to stay on one piece.
TRY_DISTANCE = 1e-4
SIMPLEX_SIZE = 1e-9
JITTER = 5e-5  # of the try, so that it does not land exactly between two pieces
STATIONARY = 1e-6  # the shortest vector, against the longest gradient
MAX_PIECES = 60
DISPARITY, MOST_REBALANCING = 100.0, 1e6  # of the variables' effects over one scale each


def follow_any_crease(survey: Survey, prober: Prober, rng: np.random.Generator) -> Asking[Sample]:
    """Search around an axis survey's best point, in its scales and then in balanced ones.

    Beside a variable that is far too stiff for its scale, a crease looks level.
    """
    centre, scale = survey.best, prober.scale(survey.best.point)
    best = yield from follow_crease(centre, scale, prober.box, rng)
    effects = np.abs(survey.rises).reshape(2, -1).max(axis=0) * scale / prober.lengths(centre.point)
    is_felt = np.isfinite(effects) & (effects > 0)
    if prober.tolerance.is_progress(centre, best) or not is_felt.any():
        return best
    if effects[is_felt].max() < DISPARITY * effects[is_felt].min():
        return best
    changes = np.where(is_felt, np.exp(np.log(effects[is_felt]).mean()) / effects, 1.0)
    balanced = scale * changes.clip(1 / MOST_REBALANCING, MOST_REBALANCING)
    # Any shorter, and the simplex that measures a gradient would be lost to rounding.
    balanced = np.minimum(np.maximum(balanced, 1e-2 * np.abs(centre.point)), prober.box.widths)
    return (yield from follow_crease(best, balanced, prober.box, rng))


def follow_crease(
    centre: Sample, scale: Array, box: Box, rng: np.random.Generator
) -> Asking[Sample]:
    """Return a better point along a crease, or the centre if none leads down."""
    reach = TRY_DISTANCE * scale
    at_upper, at_lower = ~box.holds(centre.point + reach), ~box.holds(centre.point - reach)
    outward = np.diag(1.0 * at_upper - at_lower)[at_upper | at_lower]
    direction: Array | None = rng.standard_normal(len(scale))
    gradients: list[Array] = []
    while direction is not None and len(gradients) < min(3 * len(scale) + 3, MAX_PIECES):
        jitter = JITTER * rng.standard_normal(len(scale))
        step = box.fit_steps(centre.point, reach * (direction / np.linalg.norm(direction) + jitter))
        point = box.clip(centre.point + step)
        (value,) = yield point[np.newaxis]
        if gradients and value < centre.value - ROUNDING * abs(centre.value):
            return (yield from extend(Sample(point, value), step, box))
        gradients.append((yield from _gradient(Sample(point, value), scale, box)))
        direction = _way_down(np.array(gradients), outward)
    return centre


def _gradient(base: Sample, scale: Array, box: Box) -> Asking[Array]:
    points = box.clip(base.point + np.diag(box.fit_steps(base.point, SIMPLEX_SIZE * scale)))
    rises = np.array((yield points)) - base.value
    return np.asarray(rises * scale / (points.diagonal() - base.point))


def _way_down(gradients: Array, outward: Array) -> Array | None:
    """Return minus the shortest vector of the hull, less what the bounds hold back."""
    size = np.abs(gradients).max()
    if not 0 < size < np.inf:
        return None
    columns = np.vstack([gradients / size, outward]).T
    # Lawson and Hanson's least-distance form: the last row holds the weights' sum up.
    sums = np.arange(columns.shape[1]) < len(gradients)
    try:
        weights, _ = nnls(np.vstack([columns, sums]), np.append(np.zeros(len(columns)), 1.0))
    except RuntimeError:  # it did not converge
        return None
    shortest = columns @ weights / weights[sums].sum()
    return -shortest if np.linalg.norm(shortest) > STATIONARY else None
