"""Finds a way down along a crease, where probes and restarts can all miss it.

Where smooth pieces meet, the steepest way down is opposite to the shortest vector in
the convex hull of their gradients (Wolfe 1975). Each try that fails lands on a piece
that is not known yet, and a small simplex there measures its gradient.

The hull takes every piece to pass through the centre. Between very steep walls, a try lands on
pieces that do not, so the search goes on with their planes instead (Kelley 1960).
"""

import numpy as np

from metasimplex.checks.bundle import Piece, lowest_step, measure, steepest_way, without_blends
from metasimplex.checks.line import extend, try_step
from metasimplex.checks.probes import Prober, Survey
from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Sample, Search
from metasimplex.problem.bounds import Box
from metasimplex.simplex.tolerance import ROUNDING

TRY_DISTANCE = 1e-4  # in scales
JITTER = 5e-5  # of the try, so that it does not land exactly between two pieces
MOST_TRIES = 60
DISPARITY, MOST_REBALANCING = 100.0, 1e6  # of the variables' effects over one scale each


def follow_any_crease(survey: Survey, prober: Prober, rng: np.random.Generator) -> Search[Sample]:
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
) -> Search[Sample]:
    """Return a better point along a crease, or the centre if none leads down."""
    reach = TRY_DISTANCE * scale
    at_upper, at_lower = ~box.holds(centre.point + reach), ~box.holds(centre.point - reach)
    outward = np.diag(1.0 * at_upper - at_lower)[at_upper | at_lower]
    direction: Array | None = rng.standard_normal(len(scale))
    pieces: list[Piece] = []
    for tries in _tries(scale):
        if direction is None:
            break
        jitter = JITTER * rng.standard_normal(len(scale))
        step = box.fit_steps(centre.point, reach * (direction / np.linalg.norm(direction) + jitter))
        tried = yield from try_step(centre, step, box)
        if tries and _is_lower(tried, centre):
            return (yield from extend(tried, step, box))
        pieces.append((yield from measure(tried, scale, box)))
        if (direction := steepest_way(pieces, reach, outward)) is None:
            pieces = yield from without_blends(pieces, box)
            direction = steepest_way(pieces, reach, outward)
    return (yield from _follow_planes(centre, pieces, scale, box))


def _follow_planes(centre: Sample, pieces: list[Piece], scale: Array, box: Box) -> Search[Sample]:
    for _ in _tries(scale):
        if (step := lowest_step(pieces, centre, TRY_DISTANCE * scale, box)) is None:
            break
        tried = yield from try_step(centre, step, box)
        if _is_lower(tried, centre):
            return (yield from extend(tried, step, box))
        piece = yield from measure(tried, scale, box)
        if not (yield from without_blends([piece], box)):
            break
        pieces = [*pieces, piece]
    return centre


def _tries(scale: Array) -> range:
    return range(min(3 * len(scale) + 3, MOST_TRIES))


def _is_lower(tried: Sample, centre: Sample) -> bool:
    return tried.value < centre.value - ROUNDING * abs(centre.value)
