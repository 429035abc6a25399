"""The nearest point that satisfies some linear inequalities."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from metasimplex.core.arrays import Array

EMPTY = 1e-7  # guard: a point this many times farther than the worst violation counts as none


class Conflict(Exception):
    """No point satisfies these rows together."""

    def __init__(self, rows: NDArray[np.intp]) -> None:
        self.rows = rows


def shortest_move(normals: Array, gaps: Array, allowance: Array) -> Array:
    """Return the shortest u with normals @ u <= gaps, to within the allowance.

    The normals have length 1. Rows join as they are found violated, so idle ones cost little.
    """
    move, joined = np.zeros(normals.shape[1]), np.zeros(len(gaps), dtype=bool)
    while (violated := (normals @ move > gaps + allowance) & ~joined).any():
        joined |= violated
        try:
            move = _least_distance(normals[joined], gaps[joined])
        except Conflict:
            # Rows that meet exactly may miss each other by a rounding.
            try:
                move = _least_distance(normals[joined], (gaps + allowance / 2)[joined])
            except Conflict as conflict:
                raise Conflict(np.flatnonzero(joined)[conflict.rows]) from None
    return move


def _least_distance(normals: Array, gaps: Array) -> Array:
    """Lawson and Hanson's reduction to non-negative least squares. Its weights prove a conflict."""
    unit = -gaps.min()
    columns = -np.vstack([normals.T, gaps / unit])
    target = np.append(np.zeros(normals.shape[1]), 1.0)
    weights, distance = nnls(columns, target, maxiter=30 * (len(gaps) + 10))
    used = np.flatnonzero(weights > 1e-12 * weights.max())
    if distance < EMPTY:
        raise Conflict(used)
    # The residual gives the point too, but loses digits where the rows meet at a sharp angle.
    return np.asarray(np.linalg.lstsq(normals[used], gaps[used], rcond=1e-13)[0])
