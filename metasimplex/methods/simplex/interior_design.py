"""A first simplex inside a polytope, from any feasible start."""

from dataclasses import replace

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Search, values_at
from metasimplex.methods.simplex.initial_design import (
    DEFAULT_FIRST_STEP,
    SHARE_OF_VALUE,
    InitialDesign,
    open_search,
)
from metasimplex.problem.bounds import Box
from metasimplex.problem.polytope import Polytope
from metasimplex.problem.task import Task

# Guards.
TINY_STEP = 1e-4  # a start this near to 0 may be a rounded 0, which gives no scale
LEAST_ROOM = 0.05  # in steps, on one side or the other of each axis


def axis_room(region: Polytope, point: Array, steps: Array) -> tuple[Array, Box]:
    """Return an anchor at or near the point, and how far each variable alone may move from it.

    In a corner some axes are blocked both ways, and the anchor then lies further in.
    """
    room = _room(region, point)
    if (room.widths < LEAST_ROOM * np.abs(steps)).any():
        point = region.chebyshev_centre(point, steps)
        room = _room(region, point)
    return point, room


def axis_simplex(region: Polytope, point: Array, steps: Array) -> Array:
    anchor, room = axis_room(region, point, steps)
    return region.clip(np.vstack([anchor, anchor + np.diag(room.fit_steps(anchor, steps))]))


def anchored(task: Task) -> Task:
    """Return a task whose first axis simplex, however it is corrected, stays in the region."""
    if not (task.start.has_shape("axis") and isinstance(task.box, Polytope)):
        return task
    anchor, room = axis_room(task.box, task.start.point, task.start.steps)
    return replace(task, box=room).with_start(
        point=anchor, steps=room.fit_steps(anchor, task.start.steps)
    )


def open_inside(task: Task, progress: Progress) -> Search[InitialDesign]:
    """Evaluate the start, and then a first simplex at or near it."""
    inner = anchored(task)
    if inner is task:
        return (yield from open_search(task, progress))
    if (inner.start.point != task.start.point).any():
        (value,) = yield from values_at(task.start.point[np.newaxis])
    else:
        value = np.inf
    design = yield from open_search(inner, progress)
    changes = np.abs(design.values[1:] - design.values[0])
    is_short = (changes <= SHARE_OF_VALUE * abs(design.values[0])) & (
        np.abs(task.start.steps) < TINY_STEP
    )
    if task.start.are_guessed and np.isfinite(design.values[0]) and is_short.any():
        # A row may have left no room to lengthen them.
        longer = np.where(
            is_short, np.minimum(DEFAULT_FIRST_STEP, task.box.widths / 3), task.start.steps
        )
        return (yield from open_inside(task.with_start(steps=longer, are_guessed=False), progress))
    # The steps set the scale of the checks, which a nearby wall must not cut down.
    steps = np.copysign(np.maximum(np.abs(design.steps), np.abs(task.start.steps)), design.steps)
    if not value < design.values.min():
        return design._replace(steps=steps)
    return InitialDesign(
        np.vstack([design.vertices, task.start.point]), np.append(design.values, value), steps
    )


def _room(region: Polytope, point: Array) -> Box:
    up, down = (region.reach(point, sign * np.eye(len(point))) for sign in (1, -1))
    return Box(np.maximum(region.lower, point - down), np.minimum(region.upper, point + up))
