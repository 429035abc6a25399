"""The lowest point of a quadratic inside a ball and some half-spaces."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsyevd
from scipy.optimize import nnls

from metasimplex.constraints.bounds import Box
from metasimplex.simplex.compiler import kernel
from metasimplex.simplex.step import Array

TOUCHING = 1e-9  # in radii
PARALLEL = 1e-12


class Walls(NamedTuple):
    """The half-spaces normals @ s <= gaps, with unit normals."""

    normals: Array
    gaps: Array


def walls_within(box: Box, centre: Array, basis: Array, radius: float) -> Walls:
    """Return the bounds that the ball reaches, in the coordinates of the basis."""
    lengths = np.sqrt(np.einsum("ij,ij->i", basis, basis))
    gaps = np.concatenate([(box.upper - centre) / lengths, (centre - box.lower) / lengths])
    near = np.flatnonzero(gaps < radius)
    axes = near % len(centre)
    signs = np.where(near < len(centre), 1.0, -1.0)
    return Walls(basis[axes] * (signs / lengths[axes])[:, np.newaxis], gaps[near])


def pressed_walls(gradient: Array, walls: Walls, radius: float) -> list[int]:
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


def along_walls(normals: Array) -> Array:
    """Return an orthonormal basis, in columns, of the directions that keep to these walls."""
    return np.linalg.qr(normals.T, mode="complete").Q[:, len(normals) :]


def lowest_step(gradient: Array, hessian: Array, radius: float, walls: Walls) -> Array:
    """Head for the minimum in the ball; at each wall, keep to it and aim again."""
    if not len(walls.gaps):
        return _lowest_in_ball(gradient, hessian, radius)
    held = pressed_walls(gradient, walls, radius)
    step = np.zeros(len(gradient))
    while len(held) < len(gradient):
        free = along_walls(walls.normals[held])
        foot = step - free @ (step @ free)  # the nearest point to the centre on these walls
        room = math.sqrt(max(radius**2 - float(foot @ foot), (TOUCHING * radius) ** 2))
        slope, bend = (gradient + hessian @ foot) @ free, free.T @ hessian @ free
        path = foot + free @ _lowest_in_ball(slope, bend, room) - step
        approach = walls.normals @ path
        approach[held] = 0.0
        ahead = np.flatnonzero(approach > PARALLEL * radius)
        shares = (walls.gaps[ahead] - walls.normals[ahead] @ step) / approach[ahead]
        if not (shares < 1).any():
            return np.asarray(step + path)
        step = step + max(0.0, shares.min()) * path
        held.append(ahead[np.argmin(shares)])
    return step


def _lowest_in_ball(gradient: Array, hessian: Array, radius: float) -> Array:
    curvatures, axes, _ = dsyevd(hessian)
    step = np.zeros(len(gradient))
    # In a unit ball, and with coefficients of at most 1, no scale of f or x can overflow.
    slopes = gradient @ axes / radius
    size = max(np.abs(slopes).max(), -curvatures[0], curvatures[-1])
    if size > 0:
        _solve_diagonal(slopes / size, curvatures / size, step)
    return np.asarray(axes @ step * radius)


@kernel
def _solve_diagonal(slopes: Array, curvatures: Array, step: Array) -> None:
    """Moré and Sorensen (1983): Newton's method on the shift that brings the step to length 1.

    The first shift is below the answer, from where the iteration rises to it.
    """
    shift = max(0.0, 1e-14 - curvatures[0])
    for axis in range(len(step)):
        shift = max(shift, abs(slopes[axis]) - curvatures[axis])
    squares = 0.0
    for _ in range(50):
        squares, derivative = 0.0, 0.0
        for axis in range(len(step)):
            step[axis] = -slopes[axis] / (curvatures[axis] + shift)
            squares += step[axis] ** 2
            derivative += step[axis] ** 2 / (curvatures[axis] + shift)
        if squares <= 1.001:
            break
        shift += (math.sqrt(squares) - 1) * squares / derivative
    if curvatures[0] < -1e-10 and squares < 1:
        # The hard case: no slope along the most negative curvature, so follow that to the edge.
        step[0] = math.copysign(math.sqrt(1 - squares + step[0] ** 2), step[0])
