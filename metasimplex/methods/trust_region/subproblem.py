"""The trust-region subproblem: the lowest point of a quadratic in a ball and some half-spaces."""

import math

import numpy as np
from scipy.linalg.lapack import dsyevd

from metasimplex.core.arrays import Array
from metasimplex.core.compiler import compiled, kernel
from metasimplex.problem.half_spaces import TOUCHING, HalfSpaces, binding, null_space_of

PARALLEL = 1e-12  # guard: a step that nears a face by this share of its length runs along it
RELEASE = 1e-9  # guard: a multiplier above minus this share of the gradient may be rounding


def solve_subproblem(
    gradient: Array, curvatures: Array, radius: float, half_spaces: HalfSpaces
) -> Array:
    """Return the step, for a diagonal Hessian with these entries. No gap may be negative.

    This is the primal active-set method (Nocedal and Wright, 2006, algorithm 16.3), with each
    equality-constrained problem solved within the ball. For a convex quadratic it is exact.
    """
    if not len(half_spaces.gaps):
        return _solve_in_ball(gradient, curvatures, radius)
    normals, step = half_spaces.normals, np.zeros(len(gradient))
    working, best, lowest = binding(gradient, half_spaces, radius), step, 0.0
    for _ in range(2 * len(gradient) + 2):  # guard: degenerate corners can make it cycle
        path = _solve_on_face(gradient, curvatures, radius, normals[working], step) - step
        share, blocking = _first_blocking(half_spaces.seen_from(step), path, working)
        step = step + share * path
        if (height := float(step @ (gradient + 0.5 * curvatures * step))) <= lowest:
            best, lowest = step, height
        if blocking is not None:
            working.append(blocking)
        elif not _release(working, normals, gradient + curvatures * step, step, radius):
            break
    return best


def _solve_on_face(
    gradient: Array, curvatures: Array, radius: float, normals: Array, through: Array
) -> Array:
    """Return the lowest point of the ball on the face with these normals through a point."""
    if not len(normals):
        return _solve_in_ball(gradient, curvatures, radius)
    if len(normals) >= len(gradient):
        return through
    free = null_space_of(normals)
    foot = through - free @ (through @ free)  # the face's nearest point to the centre
    room = math.sqrt(max(radius**2 - float(foot @ foot), (TOUCHING * radius) ** 2))
    reduced, axes, _ = dsyevd((free.T * curvatures) @ free)
    free = free @ axes
    step = _solve_in_ball((gradient + curvatures * foot) @ free, reduced, room)
    return np.asarray(foot + free @ step)


def _first_blocking(
    half_spaces: HalfSpaces, path: Array, working: list[int]
) -> tuple[float, int | None]:
    """Return the share of the path that is feasible, and the half-space that ends it."""
    approach = half_spaces.normals @ path
    approach[working] = 0.0
    ahead = (approach > PARALLEL * math.sqrt(path @ path)).nonzero()[0]
    shares = half_spaces.gaps[ahead] / approach[ahead]
    if not (shares < 1).any():
        return 1.0, None
    return max(0.0, shares.min()), int(ahead[shares.argmin()])


def _release(working: list[int], normals: Array, slopes: Array, step: Array, radius: float) -> bool:
    """Drop the half-space with the most negative multiplier. Return whether there was one."""
    if not working or not np.isfinite(slopes).all():
        return False
    is_on_the_sphere = step @ step > 0.99 * radius**2 and len(working) < len(step)
    rows = np.vstack([normals[working], step / radius]) if is_on_the_sphere else normals[working]
    found = np.linalg.lstsq(rows.T, -slopes)[0][: len(working)]
    if found.min() >= -RELEASE * np.abs(slopes).max():
        return False
    del working[found.argmin()]
    return True


def _solve_in_ball(gradient: Array, curvatures: Array, radius: float) -> Array:
    step = np.zeros(len(gradient))
    _fill_step(step, gradient, curvatures, radius)
    return step


@compiled
def _fill_step(step: Array, gradient: Array, curvatures: Array, radius: float) -> None:
    dim = len(gradient)
    slopes, scaled, size = np.empty(dim), np.empty(dim), 0.0
    for axis in range(dim):
        size = max(size, abs(gradient[axis]) / radius, abs(curvatures[axis]))
    if not 0 < size < np.inf:
        return
    # In a unit ball, and with coefficients of at most 1, no scale of f or x can overflow.
    for axis in range(dim):
        slopes[axis], scaled[axis] = gradient[axis] / radius / size, curvatures[axis] / size
    _solve_in_unit_ball(slopes, scaled, step)
    for axis in range(dim):
        step[axis] *= radius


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
