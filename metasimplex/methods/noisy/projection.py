"""Moves points onto the nonlinear constraints that are functions, and so exact and free."""

import math

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.problem.half_spaces import half_spaces_within, joined, linearized, restoration
from metasimplex.problem.task import Task

DIFFERENCE = 1e-6  # guard: in radii, between rounding and truncation
INSIDE = 1e-7  # guard: in radii, well past the error of a last Newton step
MOST_PROJECTIONS = 20  # guard: Newton's method needs far fewer, if it converges at all


def projected(task: Task, point: Array, basis: Array, only_kept: bool = False) -> Array:
    """Return the step in this basis onto the constraints that need no simulation, if it is short.

    Those that are to be kept are aimed at from inside, since they allow no tolerance.
    """
    nonlinear, step = task.nonlinear, np.zeros(len(point))
    for _ in range(MOST_PROJECTIONS if nonlinear and not nonlinear.is_output.all() else 0):
        assert nonlinear
        assert task.constraints_at
        levels = task.constraints_at(moved := task.box.clip(point + basis @ step))
        levels[(nonlinear.is_output | only_kept) & ~nonlinear.is_kept] = np.nan
        if not nonlinear.violations(levels)[~np.isnan(levels)].any():
            break
        slopes = constraint_slopes(task, moved, basis, levels)
        curved, rows, _ = linearized(levels, slopes, nonlinear.is_equality)
        curved.gaps[nonlinear.is_kept[rows]] -= INSIDE
        step += restoration(joined(half_spaces_within(task.box, moved, basis, np.inf), curved))
    return step if math.hypot(*step) < 1 else 0 * point


def constraint_slopes(task: Task, point: Array, basis: Array, levels: Array) -> Array:
    assert task.constraints_at
    extents = np.hypot.reduce(basis, axis=1)
    steps = task.box.fit_steps(point, DIFFERENCE * extents + 1e-10 * np.abs(point))
    changes = np.array([task.constraints_at(each) for each in point + np.diag(steps)]) - levels
    return np.asarray((changes.T / steps) @ basis)


def within_kept(task: Task, points: Array, basis: Array) -> Array:
    """Return points that `keep_feasible` lets through. A refusal would pass for a wall."""
    if not (task.nonlinear and task.nonlinear.is_kept.any()):
        return points
    wide = 4 * basis  # guard: no sample lies so many radii outside
    steps = [projected(task, point, wide, only_kept=True) for point in points]
    return task.box.clip(points + np.array(steps) @ wide.T)
