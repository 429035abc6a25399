"""Moves that bring a point back within linearized constraints."""

import numpy as np
from numpy.typing import NDArray

from metasimplex.constraints.projection import Conflict, shortest_move
from metasimplex.methods.model.subproblem import Walls
from metasimplex.simplex.step import Array


def tangent_walls(
    excess: Array, gradients: Array, is_equality: NDArray[np.bool_]
) -> tuple[Walls, NDArray[np.intp], Array]:
    """Return walls with unit normals, two for an equality, and each one's source and its factor.

    A gap is negative where the origin is past that wall.
    """
    rows = np.append(np.arange(len(excess)), np.flatnonzero(is_equality))
    signs = np.where(np.arange(len(rows)) < len(excess), 1.0, -1.0)
    factors = signs / np.linalg.norm(gradients[rows], axis=1)
    is_usable = np.isfinite(factors * excess[rows]) & (factors != 0)
    rows, factors = rows[is_usable], factors[is_usable]
    return Walls(gradients[rows] * factors[:, np.newaxis], -excess[rows] * factors), rows, factors


def joined(first: Walls, second: Walls) -> Walls:
    return Walls(np.vstack([first.normals, second.normals]), np.append(first.gaps, second.gaps))


def restoration(walls: Walls, most: float = np.inf) -> Array:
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
