"""A box cut by linear inequalities. It has an interior, since equalities are gone by now."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import linprog

from metasimplex.core.arrays import Array
from metasimplex.problem.bounds import Box
from metasimplex.problem.projection import Conflict, shortest_move

ROW_ERROR = 1e-15  # guard: the rounding of a row's value, as a share of its terms


@dataclass(frozen=True)
class Polytope(Box):
    """The points of the box with rows @ x <= limits. `holds` and `fit_steps` see only the box."""

    rows: Array
    limits: Array
    scale: Array  # of each variable: the units in which distances are measured
    inside: Array  # a point with room on every side

    @property
    def is_bounded(self) -> bool:
        return True

    def gaps(self, point: Array) -> Array:
        """Return each row's slack, with whatever rounding can account for set to 0."""
        return _gaps(self.rows, self.limits, point)

    def contains(self, point: Array) -> bool:
        return bool(self.holds(point).all() and (self.gaps(point) >= 0).all())

    def clip(self, points: Array, out: Array | None = None) -> Array:
        """Return the nearest feasible points."""
        moved = np.array([self._project(point) for point in points.reshape(-1, len(self.lower))])
        if out is None:
            return moved.reshape(points.shape)
        out[:] = moved.reshape(points.shape)
        return out

    @cached_property
    def faces(self) -> tuple[Array, Array]:
        """The finite bounds and then the rows, all as rows with their limits."""
        limits, identity = np.concatenate([self.upper, -self.lower]), np.eye(len(self.lower))
        bounds = np.vstack([identity, -identity])[np.isfinite(limits)]
        return np.vstack([bounds, self.rows]), np.append(limits[np.isfinite(limits)], self.limits)

    def face_gaps(self, point: Array) -> Array:
        return _gaps(*self.faces, point)

    def reach(self, point: Array, directions: Array, ignored: Any = False) -> Array:
        """Return how many times each direction fits between the point and the boundary."""
        normals, _ = self.faces
        approach = directions @ normals.T
        # A direction along a face must not be stopped by that face's rounding.
        is_ahead = approach > 1e3 * ROW_ERROR * (np.abs(directions) @ np.abs(normals).T)
        is_ahead &= np.logical_not(ignored)
        gaps = np.maximum(self.face_gaps(point), 0.0)
        shares = np.divide(gaps, approach, out=np.full(approach.shape, np.inf), where=is_ahead)
        return np.asarray(shares.min(axis=-1, initial=np.inf))

    def chebyshev_centre(self, point: Array, steps: Array) -> Array:
        """Return the centre of the largest ball, in units of the steps, within one of the point."""
        normals = self.faces[0] * np.abs(steps)
        lengths = np.linalg.norm(normals, axis=1)
        found = linprog(
            np.append(np.zeros(len(point)), -1.0),
            np.column_stack([normals / lengths[:, np.newaxis], np.ones(len(normals))]),
            np.maximum(self.face_gaps(point), 0.0) / lengths,
            bounds=[(-1, 1)] * len(point) + [(0, 1)],
        )
        if not found.success or found.x[-1] < 1e-6:
            return self.inside
        # Any ball of that size will do, so it is kept on the way there, no farther than needed.
        centre = point + found.x[:-1] * np.abs(steps)
        return self.clip(point + (centre - point) / 2)

    def _project(self, point: Array) -> Array:
        if not np.isfinite(point).all():
            return self.inside
        for _ in range(3):  # from afar, one pass leaves the rounding of a long move
            gaps = self.face_gaps(point)
            if (gaps >= 0).all():
                return Box.clip(self, point)
            normals = self.faces[0] * self.scale
            lengths = np.linalg.norm(normals, axis=1)
            try:
                move = shortest_move(normals / lengths[:, np.newaxis], gaps / lengths, 0 * gaps)
            except (Conflict, RuntimeError):
                break
            point = Box.clip(self, point + move * self.scale)
        if self.contains(point):
            return point
        way = point - self.inside
        return Box.clip(self, self.inside + min(1.0, float(self.reach(self.inside, way))) * way)


def as_polytope(box: Box, start: Array) -> Polytope:
    """Return any region in the form that has faces."""
    if isinstance(box, Polytope):
        return box
    no_rows = np.empty((0, len(start)))
    return Polytope(box.lower, box.upper, no_rows, np.empty(0), np.ones(len(start)), start)


def _gaps(rows: Array, limits: Array, point: Array) -> Array:
    gaps = limits - rows @ point
    rounding = ROW_ERROR * (np.abs(rows) @ np.abs(point) + np.abs(limits))
    return np.where(np.abs(gaps) <= rounding, 0.0, gaps)
