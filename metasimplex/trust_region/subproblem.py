"""The lowest point of a quadratic inside a ball and some half-spaces."""

import math

import numpy as np
from scipy.linalg.lapack import dsyevd

from metasimplex.core.arrays import Array
from metasimplex.core.compiler import compiled, kernel
from metasimplex.problem.half_spaces import TOUCHING, HalfSpaces, binding, null_space_of

PARALLEL = 1e-12


def solve_subproblem(gradient: Array, curvatures: Array, radius: float, walls: HalfSpaces) -> Array:
    """Head for the minimum in the ball; at each wall, keep to it and aim again.

    The Hessian is diagonal, and `curvatures` holds its entries.
    """
    if not len(walls.gaps):
        return _lowest_in_ball(gradient, curvatures, radius)
    held = binding(gradient, walls, radius)
    step = np.zeros(len(gradient))
    while len(held) < len(gradient):
        free = null_space_of(walls.normals[held])
        foot = step - free @ (step @ free)  # the nearest point to the centre on these walls
        room = math.sqrt(max(radius**2 - float(foot @ foot), (TOUCHING * radius) ** 2))
        bends, axes, _ = dsyevd((free.T * curvatures) @ free)
        free = free @ axes
        path = (
            foot + free @ _lowest_in_ball((gradient + curvatures * foot) @ free, bends, room) - step
        )
        approach = walls.normals @ path
        approach[held] = 0.0
        ahead = np.flatnonzero(approach > PARALLEL * radius)
        shares = (walls.gaps[ahead] - walls.normals[ahead] @ step) / approach[ahead]
        if not (shares < 1).any():
            return np.asarray(step + path)
        step = step + max(0.0, shares.min()) * path
        held.append(ahead[np.argmin(shares)])
    return step


@compiled
def _lowest_in_ball(gradient: Array, curvatures: Array, radius: float) -> Array:
    dim = len(gradient)
    step, slopes, bends, size = np.zeros(dim), np.empty(dim), np.empty(dim), 0.0
    for axis in range(dim):
        size = max(size, abs(gradient[axis]) / radius, abs(curvatures[axis]))
    if not 0 < size < np.inf:
        return step
    # In a unit ball, and with coefficients of at most 1, no scale of f or x can overflow.
    for axis in range(dim):
        slopes[axis], bends[axis] = gradient[axis] / radius / size, curvatures[axis] / size
    _solve_in_unit_ball(slopes, bends, step)
    for axis in range(dim):
        step[axis] *= radius
    return step


@kernel
def _solve_in_unit_ball(slopes: Array, curvatures: Array, step: Array) -> None:
    """Moré and Sorensen (1983): Newton's method on the shift that brings the step to length 1.

    The first shift is below the answer, from where the iteration rises to it.
    """
    shift, lowest = 0.0, 0
    for axis in range(len(step)):
        shift = max(shift, max(1e-14, abs(slopes[axis])) - curvatures[axis])
        lowest = axis if curvatures[axis] < curvatures[lowest] else lowest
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
    if curvatures[lowest] < -1e-10 and squares < 1:
        # The hard case: no slope along the most negative curvature, so follow that to the edge.
        step[lowest] = math.copysign(math.sqrt(1 - squares + step[lowest] ** 2), step[lowest])
