"""Bounds, linear constraints and linearized ones, all as half-spaces around a point."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from metasimplex.core.arrays import Array, Indices, Mask
from metasimplex.problem.bounds import Box
from metasimplex.problem.polytope import Polytope
from metasimplex.problem.projection import Conflict, shortest_move

TOUCHING = 1e-9  # guard: a gap below this share of the radius is rounding


class HalfSpaces(NamedTuple):
    """The steps s with normals @ s <= gaps. The normals have length 1.

    An equality is two opposite half-spaces. A gap is negative where s = 0 is infeasible.
    """

    normals: Array
    gaps: Array

    def select(self, rows: Mask | Indices | list[int]) -> "HalfSpaces":
        return HalfSpaces(self.normals[rows], self.gaps[rows])

    def seen_from(self, step: Array) -> "HalfSpaces":
        return HalfSpaces(self.normals, self.gaps - self.normals @ step)


def half_spaces_within(box: Box, centre: Array, basis: Array, radius: float) -> HalfSpaces:
    """Return the faces that a ball reaches, for the points centre + basis @ s."""
    if isinstance(box, Polytope):
        normals = box.faces[0] @ basis
        lengths = np.linalg.norm(normals, axis=1)
        gaps = np.maximum(box.face_gaps(centre), 0.0) / lengths
        return HalfSpaces(normals / lengths[:, np.newaxis], gaps).select(gaps < radius)
    lengths = np.sqrt(np.vecdot(basis, basis))
    gaps = np.concatenate([(box.upper - centre) / lengths, (centre - box.lower) / lengths])
    near = (gaps < radius).nonzero()[0]
    axes = near % len(centre)
    signs = np.where(near < len(centre), 1.0, -1.0)
    return HalfSpaces(basis[axes] * (signs / lengths[axes])[:, np.newaxis], gaps[near])


def linearized(
    constraints: Array, gradients: Array, is_equality: Mask
) -> tuple[HalfSpaces, Indices, Array]:
    """Return c + J s <= 0 as half-spaces, with the constraint and the factor that made each."""
    rows = np.append(np.arange(len(constraints)), np.flatnonzero(is_equality))
    signs = np.where(np.arange(len(rows)) < len(constraints), 1.0, -1.0)
    factors = signs / np.linalg.norm(gradients[rows], axis=1)
    is_usable = np.isfinite(factors * constraints[rows]) & (factors != 0)
    rows, factors = rows[is_usable], factors[is_usable]
    normals = gradients[rows] * factors[:, np.newaxis]
    return HalfSpaces(normals, -constraints[rows] * factors), rows, factors


def joined(first: HalfSpaces, second: HalfSpaces) -> HalfSpaces:
    return HalfSpaces(
        np.vstack([first.normals, second.normals]), np.append(first.gaps, second.gaps)
    )


def multipliers(gradient: Array, half_spaces: HalfSpaces, most_gap: float) -> Array:
    """Return the y >= 0 that minimize |gradient + normals' y|, with 0 past `most_gap`.

    These are the least-squares Lagrange multipliers (Nocedal and Wright, 2006).
    """
    found, size = np.zeros(len(half_spaces.gaps)), np.abs(gradient).max()
    active = (half_spaces.gaps <= most_gap).nonzero()[0]
    if len(active) and 0 < size < np.inf:
        columns, most = half_spaces.normals[active].T, 30 * (len(active) + 10)
        try:
            found[active] = size * nnls(columns, -gradient / size, maxiter=most)[0]
        except RuntimeError:  # it did not converge; a step meets the half-spaces one by one
            return found
    return found


def constraint_multipliers(
    gradients: Array, constraints: Array, is_equality: Mask, faces: HalfSpaces, most_gap: float
) -> Array:
    """Return a multiplier per nonlinear constraint. The objective's gradient comes first."""
    tangents, rows, factors = linearized(constraints, gradients[1:], is_equality)
    tangents.gaps[is_equality[rows]] = 0.0
    found = multipliers(gradients[0], joined(tangents, faces), most_gap)[: len(rows)]
    return np.bincount(rows, found * factors, len(constraints)).astype(np.float64)


def binding(gradient: Array, half_spaces: HalfSpaces, radius: float) -> list[int]:
    """Return the half-spaces that are active at s = 0 with a positive multiplier."""
    return list(multipliers(gradient, half_spaces, TOUCHING * radius).nonzero()[0])


def null_space_of(normals: Array) -> Array:
    """Return orthonormal columns that span the directions along these independent half-spaces."""
    return np.linalg.qr(normals.T, mode="complete").Q[:, len(normals) :]


def restoration(half_spaces: HalfSpaces, most: float = np.inf) -> Array:
    """Return the shortest step into the half-spaces, or the least-squares one if they conflict."""
    normals, gaps = half_spaces
    if not (gaps < 0).any():
        return np.zeros(normals.shape[1])
    try:
        step = shortest_move(normals, gaps, 1e-12 * np.abs(gaps))
    except (Conflict, RuntimeError):
        # Nearly opposite normals would give a huge step, so small singular values are dropped.
        step = np.linalg.lstsq(normals[gaps < 0], gaps[gaps < 0], rcond=0.1)[0].astype(float)
    return step * min(1.0, most / (float(np.linalg.norm(step)) + 1e-300))
