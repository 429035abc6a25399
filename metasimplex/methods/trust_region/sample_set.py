"""The recent evaluations that the models are fitted to, and the best one by merit."""

import math

import numpy as np
from scipy.linalg import qr

from metasimplex.core.arrays import Array, Mask
from metasimplex.core.compiler import compiled, kernel
from metasimplex.core.progress import PointsAt
from metasimplex.core.protocol import Sample
from metasimplex.methods.trust_region.merit import Merit
from metasimplex.methods.trust_region.residuals import Subspace
from metasimplex.methods.trust_region.settings import TrustRegionSettings


def fitted_points(dim: int, settings: TrustRegionSettings) -> int:
    """Return how many points a fit takes: at least those of a gradient and a diagonal Hessian."""
    wanted = math.ceil(settings.points * (dim + 1) * (dim + 2) / 2)
    return max(min(wanted, settings.most_points), 2 * dim + 1 + dim // 2)


class SampleSet:
    """A ring of the points whose merit is finite. The best one is never overwritten.

    A point's row holds the objective's value and the constraints'. Its data is the row and then
    the residuals, or their coordinates in a subspace if there are many.
    """

    def __init__(self, dim: int, merit: Merit, capacity: int, residuals: int = 0) -> None:
        self.merit, self.row_size = merit, 1 + len(merit.scales)
        modelled = min(residuals, 4 * dim + 40)  # guard: room for twice a Jacobian, and curvature
        self._subspace = Subspace(residuals, modelled) if modelled < residuals else None
        self.compressions = 0  # of the subspace, each of which changes the coordinates
        self._points, self._data = (
            np.empty((capacity, dim)),
            np.empty((capacity, self.row_size + modelled)),
        )
        self._count, self._next, self._best = 0, 0, -1
        self.best = Sample(np.zeros(dim), math.inf)  # with its merit for a value
        self.best_data = np.full(self._data.shape[1], math.inf)
        self.has_failures = False  # whether any call has failed
        self.best_row = self.best_data[: self.row_size]

    def __len__(self) -> int:
        return self._count

    @property
    def points(self) -> Array:
        return self._points[: self._count]

    @property
    def rows(self) -> Array:
        return self._data[: self._count, : self.row_size]

    def add(self, points: Array, rows: Array, residuals: Array) -> None:
        capacity, size = len(self._data), self.row_size
        for index, merit in enumerate(self.merit(rows).tolist()):
            if not merit < math.inf:
                self.has_failures = True
                continue
            slot = (self._next + (self._next == self._best)) % capacity
            if self._data.shape[1] > size:
                self._data[slot, size:] = self._coordinates(residuals[index])
            self._points[slot], self._data[slot, :size] = points[index], rows[index]
            self._count, self._next = max(self._count, slot + 1), (slot + 1) % capacity
            if merit < self.best.value:
                self._choose(slot, merit)

    def set_penalty(self, penalty: float) -> None:
        """Change the merit function, and rank the points again."""
        self.merit.penalty = penalty
        merits = self.merit(self.rows)
        self._choose(slot := int(np.argmin(merits)), float(merits[slot]))

    def shift_constraints(self, change: Array) -> None:
        """Add this to every point's constraints, and rank the points again."""
        self.rows[:, 1:] += change
        self.set_penalty(self.merit.penalty)

    def merge_into_best(self, is_near: Mask) -> None:
        """Replace these points by copies of the best one."""
        self.points[is_near], self._data[: self._count][is_near] = self.best.point, self.best_data

    def least_penalty(self) -> float:
        """Return the penalty below which a more infeasible point would rank before the best."""
        excess = self.merit.violation(self.rows) - self.merit.violation(self.best_row)
        gains = self.best_row[0] - self.rows[:, 0]
        return float((gains[excess > 0] / excess[excess > 0]).max(initial=0.0))

    def nearest(
        self, inverse_basis: Array, cliff: float, offsets: Array, changes: Array
    ) -> tuple[int, float]:
        """Fill in the offsets of the points nearest the best, and their data less its.

        Return how many there are, and the rise from which a value is taken for a penalty and its
        point is left out.
        """
        moves = (self.points - self._points[self._best]).dot(inverse_basis.T)
        return _nearest(moves, self._data, self._best, cliff, offsets, changes)

    def simplex(self, scale: Array) -> tuple[PointsAt, Array]:
        """Return the best point, and N near ones that span the space as well as any."""
        with np.errstate(over="ignore"):  # a search that has run off may have points near 1e308
            offsets = ((self.points - self.best.point) / scale).clip(-1e100, 1e100)
        distances = np.linalg.norm(offsets, axis=1)
        others = np.flatnonzero(distances)
        if len(others):
            # Pivoting takes the longest row that is left, so nearer points are made longer.
            pivots = qr(offsets[others].T / distances[others] ** 1.25, mode="r", pivoting=True)[1]
            others = others[pivots]
        chosen = np.append(self._best, np.resize(others if len(others) else self._best, len(scale)))
        return self._points[chosen].__getitem__, self._data[chosen, 0]

    def projected(self, columns: Array) -> Array:
        """Return vectors of residuals, in columns, in the coordinates that the data have."""
        return self._subspace.projected(columns) if self._subspace else columns

    def _coordinates(self, residuals: Array) -> Array:
        if not self._subspace:
            return residuals
        if self._subspace.is_full:
            kept = self._data[: self._count, self.row_size :]
            kept[:] = self._subspace.compress(kept, kept[self._best])
            self.compressions += 1
            self._choose(self._best, self.best.value)
        return self._subspace.coordinates(residuals)

    def _choose(self, slot: int, merit: float) -> None:
        self._best, self.best_data = slot, self._data[slot].copy()
        self.best_row = self.best_data[: self.row_size]
        self.best = Sample(self._points[slot].copy(), merit)


@compiled
def _nearest(
    moves: Array, data: Array, best: int, cliff: float, offsets: Array, changes: Array
) -> tuple[int, float]:
    (count, dim), others = moves.shape, 0
    squares, rises = np.empty(count), np.empty(count)
    for point in range(count):
        square = 0.0
        for axis in range(dim):
            square += moves[point, axis] ** 2
        squares[point] = square if square > 0 else np.inf
        rises[point] = abs(data[point, 0] - data[best, 0]) if square > 0 else np.inf
        others += square > 0
    # The lower quartile, since most points may have landed on the penalty.
    usual = order_statistic(rises, others // 4) + abs(data[best, 0])
    ceiling = cliff * usual if usual > 0 else np.inf
    for point in range(count):
        if not data[point, 0] - data[best, 0] < ceiling:
            squares[point] = np.inf
    farthest, kept = order_statistic(squares, len(offsets) - 1), 0
    for point in range(count):
        if squares[point] <= farthest and kept < len(offsets):
            for axis in range(dim):
                offsets[kept, axis] = moves[point, axis]
            for column in range(data.shape[1]):
                changes[kept, column] = data[point, column] - data[best, column]
            kept += 1
    return kept, ceiling


@kernel
def order_statistic(numbers: Array, rank: int) -> float:
    """Return the number that has `rank` others below it, by counting and with no sort."""
    found, above = -np.inf, np.inf
    for candidate in numbers:
        if found < candidate < above:
            below = 0
            for index in range(len(numbers)):
                below += numbers[index] < candidate
            if below <= rank:
                found = candidate
            else:
                above = candidate
    return found
