"""Keeps the sample set poised (Conn, Scheinberg and Vicente, 2009)."""

import math

import numpy as np
from scipy.linalg.lapack import dsyevd

from metasimplex.core.arrays import Array
from metasimplex.core.compiler import compiled
from metasimplex.methods.trust_region.settings import TrustRegionSettings
from metasimplex.methods.trust_region.subproblem import solve_subproblem
from metasimplex.problem.half_spaces import HalfSpaces

TOO_CLOSE = 0.2  # guard: in radii; a nearer point magnifies the errors of the values


def unpoised_direction(
    offsets: Array, radius: float, free: Array | None, settings: TrustRegionSettings
) -> Array | None:
    """Return a direction that the points near the centre fail to span, or None.

    Poisedness is measured for a linear model, as the least singular value of the points' unit
    directions, each weighted by its nearness. Only the columns of `free` count.
    """
    if free is not None and not free.size:
        return None
    squares, directions = _spread(offsets, radius, free, settings)
    if squares[0] >= settings.coverage**2:
        return None
    return np.asarray(directions[:, 0] if free is None else free @ directions[:, 0])


def directions_by_poisedness(
    offsets: Array, radius: float, free: Array | None, settings: TrustRegionSettings
) -> Array:
    """Return orthonormal rows that span the columns of `free`, the least poised first."""
    if free is not None and not free.size:
        return free.T
    directions = _spread(offsets[offsets.any(axis=1)], radius, free, settings)[1]
    return np.asarray(directions if free is None else free @ directions).T


def _spread(
    offsets: Array, radius: float, free: Array | None, settings: TrustRegionSettings
) -> tuple[Array, Array]:
    spokes = _spokes(offsets, radius, settings.nearby)
    spread = spokes.T.dot(spokes)
    squares, directions, _ = dsyevd(spread if free is None else free.T @ spread @ free)
    return squares, directions


def geometry_step(direction: Array, gradient: Array, length: float, faces: HalfSpaces) -> Array:
    """Go downhill along the direction, unless the faces leave twice the room uphill."""
    direction = -direction if direction @ gradient > 0 else direction
    if not len(faces.gaps) or (faces.normals @ (length * direction) <= faces.gaps).all():
        return length * direction
    flat = np.zeros(len(direction))
    down, up = (solve_subproblem(sign * direction, flat, length, faces) for sign in (-1, 1))
    return down if 2 * (down @ direction) >= -(up @ direction) else up


@compiled
def _spokes(offsets: Array, radius: float, nearby: float) -> Array:
    count, dim = offsets.shape
    spokes = np.empty((count, dim))
    for point in range(count):
        square = 0.0
        for axis in range(dim):
            square += offsets[point, axis] ** 2
        radii = math.sqrt(square) / radius
        weight = min(1.0, radii / TOO_CLOSE) / (1 + (radii / nearby) ** 4) / math.sqrt(square)
        for axis in range(dim):
            spokes[point, axis] = weight * offsets[point, axis]
    return spokes
