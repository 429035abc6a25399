"""The smooth pieces that meet at a crease: measuring them, and the ways down that they suggest."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog, nnls

from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Sample, Search, values_at
from metasimplex.problem.bounds import Box
from metasimplex.simplex.tolerance import ROUNDING

SIMPLEX_SIZE = 1e-9  # in scales; far smaller than a try, to stay on one piece
MOST_BEND = 1e-3  # of a simplex's rises, for it to count as on one piece
STATIONARY = 1e-6  # the shortest vector, against the longest gradient
LEAST_FALL = 1e-9  # of the planes, against the steepest one's rise
SOLVER_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Piece(NamedTuple):
    base: Sample
    steps: Array  # along each axis, to the other vertices of its simplex
    rises: Array


def measure(base: Sample, scale: Array, box: Box) -> Search[Piece]:
    points = box.clip(base.point + np.diag(box.fit_steps(base.point, SIMPLEX_SIZE * scale)))
    rises = (yield from values_at(points)) - base.value
    return Piece(base, points.diagonal() - base.point, rises)


def without_blends(pieces: list[Piece], box: Box) -> Search[list[Piece]]:
    """Keep those that are linear up to their simplex's centroid.

    A simplex across a crease blends two gradients, axis by axis, into one outside their hull.
    """
    if not all(np.isfinite(piece.rises).all() for piece in pieces):
        return pieces
    vertices = len(pieces[0].steps) + 1
    values = yield from values_at(
        box.clip(np.array([each.base.point + each.steps / vertices for each in pieces]))
    )
    return [
        piece
        for piece, value in zip(pieces, values, strict=True)
        if abs(vertices * (value - piece.base.value) - piece.rises.sum())
        <= MOST_BEND * np.abs(piece.rises).sum() + vertices * ROUNDING * abs(value)
    ]


def steepest_way(pieces: list[Piece], reach: Array, outward: Array) -> Array | None:
    """Return minus the shortest vector of the gradients' hull, less what the bounds hold back."""
    slopes, size = _slopes(pieces, reach)
    if not 0 < size < np.inf:
        return None
    columns = np.vstack([slopes / size, outward]).T
    # Lawson and Hanson's least-distance form: the last row holds the weights' sum up.
    sums = np.arange(columns.shape[1]) < len(slopes)
    try:
        weights, _ = nnls(np.vstack([columns, sums]), np.append(np.zeros(len(columns)), 1.0))
    except RuntimeError:  # it did not converge
        return None
    shortest = columns @ weights / weights[sums].sum()
    return -shortest if np.linalg.norm(shortest) > STATIONARY else None


def lowest_step(pieces: list[Piece], centre: Sample, reach: Array, box: Box) -> Array | None:
    """Return the step, within the reach, to where the highest of the pieces' planes is lowest."""
    slopes, size = _slopes(pieces, reach)
    places = np.array([(piece.base.point - centre.point) / reach for piece in pieces])
    rises = np.array([piece.base.value - centre.value for piece in pieces])
    if not (0 < size < np.inf and np.isfinite(places).all()):
        return None
    # A plane passes above the centre only where f is not convex, so it is put as far below.
    gaps = np.abs(np.vecdot(slopes / size, places) - rises / size)
    room = (np.array([box.lower, box.upper]) - centre.point) / reach
    lowest = linprog(
        c=np.append(np.zeros(len(reach)), 1.0),
        A_ub=np.column_stack([slopes / size, -np.ones(len(pieces))]),
        b_ub=np.fmin(gaps, 2.0 * len(reach)),  # any lower, and it is never the highest
        bounds=[*room.clip(-1, 1).T, (None, None)],
        options=SOLVER_OPTIONS,
    )
    return reach * lowest.x[:-1] if lowest.success and lowest.fun < -LEAST_FALL else None


def _slopes(pieces: list[Piece], reach: Array) -> tuple[Array, float]:
    """Return each piece's rise over the reach of each variable, and the largest of them."""
    slopes = np.array([piece.rises * (reach / piece.steps) for piece in pieces])
    return slopes, float(np.abs(slopes).max(initial=0.0))
