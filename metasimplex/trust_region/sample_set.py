"""The recent evaluations that the models are fitted to, and the best one by merit."""

import math

import numpy as np
from scipy.linalg import qr

from metasimplex.core.arrays import Array
from metasimplex.core.progress import PointsAt
from metasimplex.core.protocol import Sample
from metasimplex.trust_region.merit import Merit
from metasimplex.trust_region.settings import TrustRegionSettings


def fitted_points(dim: int, settings: TrustRegionSettings) -> int:
    """Return how many points a fit takes: at least those of a gradient and a diagonal Hessian."""
    wanted = math.ceil(settings.points * (dim + 1) * (dim + 2) / 2)
    return max(min(wanted, settings.most_points), 2 * dim + 1 + dim // 2)


class SampleSet:
    """A ring of the points whose rows are finite. The best one is never overwritten."""

    def __init__(self, dim: int, merit: Merit, capacity: int) -> None:
        self.merit = merit
        self._points = np.empty((capacity, dim))
        self._rows = np.empty((capacity, 1 + len(merit.scales)))
        self._count, self._next, self._best = 0, 0, -1
        self.best = Sample(np.zeros(dim), math.inf)  # with its merit for a value
        self.best_row = np.full(self._rows.shape[1], math.inf)

    def __len__(self) -> int:
        return self._count

    @property
    def points(self) -> Array:
        return self._points[: self._count]

    @property
    def rows(self) -> Array:
        return self._rows[: self._count]

    def add(self, points: Array, rows: Array) -> None:
        capacity = len(self._rows)
        for index, merit in enumerate(self.merit(rows).tolist()):
            if not merit < math.inf:
                continue
            slot = (self._next + (self._next == self._best)) % capacity
            self._points[slot], self._rows[slot] = points[index], rows[index]
            self._count, self._next = max(self._count, slot + 1), (slot + 1) % capacity
            if merit < self.best.value:
                self._choose(slot, merit)

    def set_penalty(self, penalty: float) -> None:
        """Change the merit function, and rank the points again."""
        self.merit.penalty = penalty
        merits = self.merit(self.rows)
        self._choose(slot := int(np.argmin(merits)), float(merits[slot]))

    def nearest(self, inverse_basis: Array, count: int, cliff: float) -> tuple[Array, Array, float]:
        """Return the offsets of the points nearest the best, their rows less its, and a ceiling.

        A point whose value rises by the ceiling or more is taken for a penalty, and left out.
        """
        offsets = (self.points - self.best.point).dot(inverse_basis.T)
        squares = np.vecdot(offsets, offsets)
        order = squares.argsort()[len(squares) - np.count_nonzero(squares) :]
        changes = self._rows.take(order, axis=0) - self.best_row
        if not len(order):
            return offsets[:0], changes, math.inf
        # The lower quartile, since most points may have landed on the penalty.
        rises, quartile = np.abs(changes[:, 0]), len(order) // 4
        usual = np.partition(rises, quartile)[quartile] + abs(self.best_row[0])
        ceiling = cliff * (usual or math.inf)
        kept = (changes[:, 0] < ceiling).nonzero()[0][:count]
        return offsets.take(order[kept], axis=0), changes.take(kept, axis=0), ceiling

    def simplex(self, scale: Array) -> tuple[PointsAt, Array]:
        """Return the best point, and N near ones that span the space as well as any."""
        offsets = (self.points - self.best.point) / scale
        distances = np.linalg.norm(offsets, axis=1)
        others = np.flatnonzero(distances)
        if len(others):
            # Pivoting takes the longest row that is left, so nearer points are made longer.
            pivots = qr(offsets[others].T / distances[others] ** 1.25, mode="r", pivoting=True)[1]
            others = others[pivots]
        chosen = np.append(self._best, np.resize(others if len(others) else self._best, len(scale)))
        return self._points[chosen].__getitem__, self._rows[chosen, 0]

    def _choose(self, slot: int, merit: float) -> None:
        self._best, self.best_row = slot, self._rows[slot].copy()
        self.best = Sample(self._points[slot].copy(), merit)
