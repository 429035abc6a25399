"""Every point of a search with curved constraints, ranked by value plus a fine for violations."""

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import PointsAt, Progress
from metasimplex.core.protocol import Evaluation, Sample
from metasimplex.problem.nonlinear import NonlinearConstraints, scales_of
from metasimplex.simplex.tolerance import Tolerance
from metasimplex.trust_region.archive import spanning


class Ledger:
    def __init__(self, limits: NonlinearConstraints, progress: Progress, dim: int) -> None:
        self._limits, self._progress = limits, progress
        self.points, self.values = np.empty((0, dim)), np.empty((0, 1 + limits.count))
        self.scales = np.ones(limits.count)
        self.penalty = 0.0  # for a violation of one scale

    def add(self, points: Array, evaluation: Evaluation) -> None:
        """Keep the points, each with its value and then its excesses."""
        rows = np.column_stack([evaluation.values, evaluation.constraints])
        is_finite = np.isfinite(rows).all(axis=1)
        self.points = np.vstack([self.points, points[is_finite]])
        self.values = np.vstack([self.values, rows[is_finite]])

    def calibrate(self) -> None:
        """Take the scales from the points so far."""
        scales = scales_of(self.values)
        self.penalty, self.scales = float(scales[0]), scales[1:]

    def violation(self, rows: Array) -> Array:
        return np.asarray(
            np.linalg.norm(self._limits.violations(rows[..., 1:]) / self.scales, axis=-1)
        )

    def merit(self, rows: Array) -> Array:
        return np.asarray(rows[..., 0] + self.penalty * self.violation(rows))

    def is_feasible(self, row: Array) -> bool:
        # A margin, since the gateway judges by scales of its own.
        return bool(
            (self._limits.violations(row[1:]) <= self._limits.tolerances(self.scales) / 10).all()
        )

    @property
    def best(self) -> int:
        return int(np.argmin(self.merit(self.values)))

    def has_beaten(self, index: int, tolerance: Tolerance) -> bool:
        both = [index, self.best]
        return tolerance.is_progress(
            *map(Sample, self.points[both], self.merit(self.values[both]).tolist())
        )

    def simplex(self, units: Array) -> tuple[PointsAt, Array]:
        """Return the best point, and N near ones."""
        offsets = (self.points - self.points[self.best]) / units
        rows = [self.best, *spanning(offsets, np.flatnonzero(np.vecdot(offsets, offsets)))]
        return self.points[rows].__getitem__, self.values[rows, 0]

    def sample(self, index: int) -> Sample:
        return Sample(self.points[index], float(self.values[index, 0]))
