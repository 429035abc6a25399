"""Keeps evaluated points a few roundings inside the linear inequalities.

A method may step exactly onto a face. The user's own arithmetic can then put the point past it,
and `math.sqrt(1 - x.sum())` raises. A sum of k terms, in any order, is off by at most about
k eps / 2 times the sum of their sizes (Higham 2002, section 4.2). The margin covers that error
twice: once in the user's sum, and once in ours.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from metasimplex.core.arrays import Array, Mask
from metasimplex.problem.bounds import Box
from metasimplex.problem.forms import Function, Rows
from metasimplex.problem.projection import Conflict, shortest_move
from metasimplex.problem.reduction import DEPENDENT, Reduction

AIM = 1.5  # guard: in margins, since the move inward is rounded too


@dataclass(frozen=True)
class Margins:
    """The inequalities normals @ x <= limits - weights @ [|x|, 1], and the bounds."""

    normals: Array
    limits: Array
    weights: Array
    directions: Array  # in columns: the moves that keep the equalities and the increments
    box: Box

    def enforce(self, points: Array) -> Array:
        """Return a copy of the points, each moved by the least that gives it its margins."""
        points = points.copy()
        with np.errstate(all="ignore"):
            for point in points:
                slacks = self.limits - self.normals @ point
                margins = self.weights @ np.append(np.abs(point), 1.0)
                if (slacks < margins).any() and np.isfinite(margins).all():
                    self._move(point, slacks - AIM * margins)
        return points

    def _move(self, point: Array, gaps: Array) -> None:
        normals = np.vstack([self.normals @ self.directions, self.directions, -self.directions])
        gaps = np.concatenate([gaps, self.box.upper - point, point - self.box.lower])
        lengths = np.linalg.norm(normals, axis=1)
        kept = (lengths > 0) & np.isfinite(gaps)
        normals, gaps = normals[kept] / lengths[kept, np.newaxis], gaps[kept] / lengths[kept]
        with suppress(Conflict, RuntimeError):  # increments can leave no room at all
            move = self.directions @ shortest_move(normals, gaps, np.zeros(len(gaps)))
            # What the solver leaves of a zero must not lift a variable off its bound.
            move[np.abs(move) < DEPENDENT * np.abs(move).max()] = 0.0
            self.box.clip(point + move, out=point)


def margins_for(
    rows: Rows, functions: list[Function], box: Box, reduction: Reduction, is_continuous: Mask
) -> Margins | None:
    """Return the margins of the inequalities that need one and can be left, if there are any."""
    if not len(rows.names):
        return None
    slopes = reduction.all_slopes
    directions = (slopes * reduction.scale[reduction.free])[:, is_continuous[reduction.free]]
    errors = np.zeros((len(rows.names), len(is_continuous) + 1))
    for function in functions:
        if function.affine:
            errors[[rows.names.index(name) for name in function.names]] = function.affine.errors
    normals, limits = np.vstack([rows.matrix, -rows.matrix]), np.append(rows.upper, -rows.lower)
    # A row that the equalities hold constant cannot be left.
    can_move = np.abs(normals @ directions) > DEPENDENT * (np.abs(normals) @ np.abs(directions))
    kept = np.isfinite(limits) & can_move.any(axis=1)
    normals, limits, errors = normals[kept], limits[kept], np.vstack([errors, errors])[kept]
    counts = np.count_nonzero(normals, axis=1)
    is_bound = (counts == 1) & (np.abs(normals).max(axis=1) == 1)  # which no arithmetic rounds
    shares = np.where(is_bound, 0.0, (counts + 1) * np.finfo(float).eps)
    weights = shares[:, np.newaxis] * np.abs(np.column_stack([normals, limits])) + errors
    return Margins(normals, limits, weights, directions, box) if kept.any() else None
