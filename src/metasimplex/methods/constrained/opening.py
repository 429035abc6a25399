"""A first simplex inside a polytope, from any feasible start."""

from dataclasses import replace

import numpy as np

from metasimplex.constraints.bounds import Box
from metasimplex.constraints.polytope import Polytope
from metasimplex.methods.opening import Opening, open_search
from metasimplex.methods.task import Asking, Progress, Task
from metasimplex.simplex.step import Array

LEAST_ROOM = 0.05  # in steps, on one side or the other of each axis


def axis_room(region: Polytope, point: Array, steps: Array) -> tuple[Array, Box]:
    """Return an anchor at or near the point, and how far each variable alone may move from it.

    In a corner some axes are blocked both ways, and the anchor then lies further in.
    """
    room = _room(region, point)
    if (room.widths < LEAST_ROOM * np.abs(steps)).any():
        point = region.roomiest_near(point, steps)
        room = _room(region, point)
    return point, room


def axis_simplex(region: Polytope, point: Array, steps: Array) -> Array:
    anchor, room = axis_room(region, point, steps)
    return region.clip(np.vstack([anchor, anchor + np.diag(room.fit_steps(anchor, steps))]))


def anchored(task: Task) -> Task:
    """Return a task whose first axis simplex, however it is corrected, stays in the region."""
    is_axis = isinstance(task.initial_simplex, str) and task.initial_simplex == "axis"
    if not (is_axis and isinstance(task.box, Polytope)):
        return task
    anchor, room = axis_room(task.box, task.start, task.steps)
    return replace(task, start=anchor, box=room, steps=room.fit_steps(anchor, task.steps))


def open_inside(task: Task, progress: Progress) -> Asking[Opening]:
    """Evaluate the start, and then a first simplex at or near it."""
    inner = anchored(task)
    if inner is task:
        return (yield from open_search(task, progress))
    if (inner.start != task.start).any():
        (value,) = yield task.start[np.newaxis]
    else:
        value = np.inf
    opening = yield from open_search(inner, progress)
    # The steps set the scale of the checks, which a nearby wall must not cut down.
    steps = np.copysign(np.maximum(np.abs(opening.steps), np.abs(task.steps)), opening.steps)
    if not value < opening.values.min():
        return opening._replace(steps=steps)
    return Opening(
        np.vstack([opening.vertices, task.start]), np.append(opening.values, value), steps
    )


def _room(region: Polytope, point: Array) -> Box:
    up, down = (region.reach(point, sign * np.eye(len(point))) for sign in (1, -1))
    return Box(np.maximum(region.lower, point - down), np.minimum(region.upper, point + up))
