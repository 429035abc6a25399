"""Moves that bring a point back within linearized constraints."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from metasimplex.core.arrays import Array
from metasimplex.problem.bounds import Box
from metasimplex.problem.polytope import Polytope
from metasimplex.problem.projection import Conflict, shortest_move

TOUCHING = 1e-9  # in radii


class HalfSpaces(NamedTuple):
    """The half-spaces normals @ s <= gaps, with unit normals."""

    normals: Array
    gaps: Array


def half_spaces_within(box: Box, centre: Array, basis: Array, radius: float) -> HalfSpaces:
    """Return the faces that the ball reaches, in the coordinates of the basis."""
    if isinstance(box, Polytope):
        normals = box.faces[0] @ basis
        lengths = np.linalg.norm(normals, axis=1)
        gaps = np.maximum(box.face_gaps(centre), 0.0) / lengths
        return HalfSpaces((normals / lengths[:, np.newaxis])[gaps < radius], gaps[gaps < radius])
    lengths = np.sqrt(np.einsum("ij,ij->i", basis, basis))
    gaps = np.concatenate([(box.upper - centre) / lengths, (centre - box.lower) / lengths])
    near = np.flatnonzero(gaps < radius)
    axes = near % len(centre)
    signs = np.where(near < len(centre), 1.0, -1.0)
    return HalfSpaces(basis[axes] * (signs / lengths[axes])[:, np.newaxis], gaps[near])


def binding(gradient: Array, walls: HalfSpaces, radius: float) -> list[int]:
    """Return the walls that touch the centre and hold back the steepest descent."""
    touching = np.flatnonzero(walls.gaps <= TOUCHING * radius)
    size = np.abs(gradient).max()
    if not len(touching) or not size > 0:
        return []
    try:
        forces, _ = nnls(walls.normals[touching].T, -gradient / size)
    except RuntimeError:  # it did not converge; the walls will be met one by one
        return []
    return list(touching[forces > 0])


def null_space_of(normals: Array) -> Array:
    """Return an orthonormal basis, in columns, of the directions that keep to these walls."""
    return np.linalg.qr(normals.T, mode="complete").Q[:, len(normals) :]


def linearized(
    excess: Array, gradients: Array, is_equality: NDArray[np.bool_]
) -> tuple[HalfSpaces, NDArray[np.intp], Array]:
    """Return walls with unit normals, two for an equality, and each one's source and its factor.

    A gap is negative where the origin is past that wall.
    """
    rows = np.append(np.arange(len(excess)), np.flatnonzero(is_equality))
    signs = np.where(np.arange(len(rows)) < len(excess), 1.0, -1.0)
    factors = signs / np.linalg.norm(gradients[rows], axis=1)
    is_usable = np.isfinite(factors * excess[rows]) & (factors != 0)
    rows, factors = rows[is_usable], factors[is_usable]
    return (
        HalfSpaces(gradients[rows] * factors[:, np.newaxis], -excess[rows] * factors),
        rows,
        factors,
    )


def joined(first: HalfSpaces, second: HalfSpaces) -> HalfSpaces:
    return HalfSpaces(
        np.vstack([first.normals, second.normals]), np.append(first.gaps, second.gaps)
    )


def restoration(walls: HalfSpaces, most: float = np.inf) -> Array:
    """Return a move toward the side of the walls, or toward the most of them that agree."""
    if not (walls.gaps < 0).any():
        return np.zeros(walls.normals.shape[1])
    try:
        move = shortest_move(*walls, 1e-12 * np.abs(walls.gaps))
    except (Conflict, RuntimeError):
        broken = walls.gaps < 0
        move = np.linalg.lstsq(walls.normals[broken], walls.gaps[broken], rcond=0.1)[0].astype(
            float
        )
    return move * min(1.0, most / (float(np.linalg.norm(move)) + 1e-300))
