"""The recent evaluations that a model is fitted to."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr

from metasimplex.core.arrays import Array
from metasimplex.core.progress import PointsAt
from metasimplex.core.protocol import Sample

# A fit costs the cube of its points. Past this many, it takes only what a gradient and a
# diagonal need, and leaves the rest of the Hessian to memory.
MAX_POINTS = 300
KEPT_PER_FITTED = 3
CLIFF = 1e8  # a rise this many times the usual one is a penalty, not a slope


def fitted_points(dim: int, per_coefficient: float) -> int:
    wanted = math.ceil(per_coefficient * (dim + 1) * (dim + 2) / 2)
    return max(min(wanted, MAX_POINTS), 2 * dim + 1 + dim // 2)


def spanning(offsets: Array, rows: NDArray[np.intp]) -> NDArray[np.intp]:
    """Return N of these rows of the offsets, which are short and span the space as well as any."""
    if not len(rows):
        return np.zeros(offsets.shape[1], dtype=np.intp)
    distances = np.linalg.norm(offsets[rows], axis=1)
    # Pivoting takes the longest row that is left, so nearer points are made longer.
    pivots = qr(offsets[rows].T / distances**1.25, mode="r", pivoting=True)[1]
    return np.asarray(rows[np.resize(pivots, offsets.shape[1])])


class Archive:
    """A ring of points with finite values, and the best one ever."""

    def __init__(self, dim: int, points_per_coefficient: float) -> None:
        self._fitted = fitted_points(dim, points_per_coefficient)
        self._points = np.empty((KEPT_PER_FITTED * self._fitted, dim))
        self._values = np.empty(len(self._points))
        self._count = 0
        self.best = Sample(np.zeros(dim), math.inf)
        self.ceiling = math.inf  # values from here up are left out of the fit

    def add(self, points: Array, values: list[float] | Array) -> None:
        for point, value in zip(points, values, strict=True):
            if value < math.inf:
                slot = self._count % len(self._values)
                self._points[slot], self._values[slot] = point, value
                self._count += 1
            if value < self.best.value:
                self.best = Sample(point.copy(), float(value))

    def simplex(self, inverse_basis: Array) -> tuple[PointsAt, Array]:
        """Return the best point, and N near ones."""
        offsets, order = self._by_distance(inverse_basis)
        chosen = spanning(offsets, order)
        points = np.vstack([self.best.point, self._points[chosen]])
        return points.__getitem__, np.append(self.best.value, self._values[chosen])

    def nearest(self, inverse_basis: Array) -> tuple[Array, Array]:
        """Return the offsets of the points nearest the best one, and their rises over it."""
        offsets, order = self._by_distance(inverse_basis)
        rises = self._values[order] - self.best.value
        if len(rises):
            # The lower quartile, since most points may have landed on the penalty.
            scale = np.partition(rises, len(rises) // 4)[len(rises) // 4] + abs(self.best.value)
            self.ceiling = self.best.value + CLIFF * (scale or math.inf)
        kept = (rises < self.ceiling - self.best.value).nonzero()[0][: self._fitted - 1]
        return offsets.take(order[kept], axis=0), rises[kept]

    def _by_distance(self, inverse_basis: Array) -> tuple[Array, NDArray[np.intp]]:
        """Return every point's offset, and the order of those that differ from the best."""
        offsets = (self._points[: self._count] - self.best.point).dot(inverse_basis.T)
        squares = np.vecdot(offsets, offsets)
        return offsets, squares.argsort()[len(squares) - np.count_nonzero(squares) :]
