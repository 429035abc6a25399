"""The first simplex: steps that suit each variable's scale, corrected by what they find."""

import statistics
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Sample, Search, best_of, values_at
from metasimplex.methods.simplex.start import start_simplex
from metasimplex.problem.bounds import Box
from metasimplex.problem.task import Task

# These are all guards. The first is for factors that come without a tuned first step.
DEFAULT_FIRST_STEP = 0.5
# Multiples of a step to try in turn, where the objective is not finite.
RETRIES = (-1.0, 0.1, -0.1, 0.01, -0.01)
RETRIES_FROM_A_BAD_START = (-1.0, 3.0, -3.0)
# A step is too short if it changes the value by less than one of these shares.
SHARE_OF_TYPICAL_CHANGE = 1e-3
SHARE_OF_VALUE = 1e-5
GROWTH = 100.0  # of a step that is corrected, so that few tries span many decades
GROWTH_UNDER_NOISE = 10.0  # which hides how far from being felt a step is
WILD = 1e10  # a step that multiplies the value by this is far too long
PARABOLIC = 30.0  # f is near enough to a parabola if that predicts a change within this factor
OFFSET = 1e-4  # of a start; no tuned or restarting step is this short
MOST_SHORTENINGS = 15
WIDEST = 1e8  # bounds that are farther apart stand for none, and give no scale


class InitialDesign(NamedTuple):
    """The first points, in rows, with their values and each variable's step after correction."""

    vertices: Array
    values: Array
    steps: Array

    @property
    def best(self) -> Sample:
        return best_of(self.vertices, self.values)

    @property
    def origin(self) -> Array:
        """Where each variable's magnitude counts from: 0, or its start if that is an offset.

        It is one if f clearly feels a step that is tiny beside it, as for a time in Unix seconds.
        """
        start, changes = self.vertices[0], np.abs(self.values[1:] - self.values[0])
        is_offset = np.abs(self.steps) < OFFSET * np.abs(start)
        has_moved = self.vertices[1:, is_offset] != start[is_offset]
        is_offset[is_offset] = has_moved[changes > SHARE_OF_VALUE * abs(self.values[0])].any(axis=0)
        return np.where(is_offset, start, 0.0)


def guess_steps(start: Array, box: Box, first_step: float, zero_step: float | None = None) -> Array:
    """Return steps of `first_step` times each variable's magnitude.

    A start of 0 has no magnitude. Its step is `zero_step` times 1, or times a tenth of the
    distance between its bounds if that is more. Steps point away from zero, where many objectives
    are singular.
    """
    at_zero = np.where(box.widths < WIDEST, np.maximum(1.0, box.widths / 10), 1.0)
    is_zero = np.abs(start) <= 1e-290
    lengths = np.where(is_zero, (zero_step or first_step) * at_zero, first_step * np.abs(start))
    lengths = np.minimum(lengths, box.widths / 3)
    return box.fit_steps(start, np.where(start < 0, -lengths, lengths))


def open_search(
    task: Task, progress: Progress, least_significant: Callable[[], float] = float
) -> Search[InitialDesign]:
    """Evaluate the first simplex. If none of its values is finite, the search cannot start.

    `least_significant` returns the change in value that noise could account for.
    """
    vertices = first_vertices(task)
    design = InitialDesign(vertices, np.full(len(vertices), np.inf), task.start.steps.copy())
    progress.simplex = lambda: (design.vertices.__getitem__, design.values)
    design.values[:] = yield from values_at(vertices)
    if task.start.has_shape("axis"):
        yield from _avoid_bad_values(design, task.box)
        if task.start.are_guessed and np.isfinite(design.values[0]):
            yield from _shorten_wild_steps(design, task.box)
            yield from _shorten_steps_from_offsets(design, task)
            yield from _lengthen_insignificant_steps(design, task.box, least_significant)
    return design


def first_vertices(task: Task) -> Array:
    if not isinstance(task.start.shape, str):
        return task.start.shape.copy()
    vertices = start_simplex(task.start.shape, task.start.point, task.start.steps, task.rng)
    if task.start.shape == "random":  # the other shapes only go the way of the steps
        vertices = np.where(task.box.holds(vertices), vertices, 2 * task.start.point - vertices)
    return task.box.clip(vertices, out=vertices)


def _avoid_bad_values(design: InitialDesign, box: Box) -> Search[None]:
    first_steps, values = design.steps.copy(), design.values
    if not np.isfinite(values[0]):
        for multiple in RETRIES_FROM_A_BAD_START:
            if not np.isfinite(values).any():
                yield from _retake(design, box, ~np.isfinite(values[1:]), multiple * first_steps)
        return
    for multiple in () if np.isfinite(values).all() else RETRIES:
        yield from _retake(design, box, ~np.isfinite(values[1:]), multiple * first_steps)


def _shorten_wild_steps(design: InitialDesign, box: Box) -> Search[None]:
    """A start of 0 says nothing about scale, so the step may be a billion times too long."""
    values, at_zero = design.values, design.vertices[0] == 0
    for _ in range(MOST_SHORTENINGS if values[0] else 0):
        wild = at_zero & np.isfinite(values[1:]) & (values[1:] > WILD * abs(values[0]))
        if not wild.any():
            return
        yield from _retake(design, box, wild, design.steps / GROWTH)


def _shorten_steps_from_offsets(design: InitialDesign, task: Task) -> Search[None]:
    """A start of 1e9 may be an offset, and no scale. A parabola gives the step that f suggests.

    Where f is no parabola, as far up an exponential, the first step stands.
    """
    start, steps, values = design.vertices[0], design.steps.copy(), design.values.copy()
    changes, usual, box = np.abs(values[1:] - values[0]), abs(values[0]), task.box
    # If all steps look too long, this is most likely a start at a minimum of 0. Only constraints
    # suffer from long steps then, since their scales come from them.
    if not task.nonlinear:
        usual = max(usual, changes[changes > 0].min(initial=np.inf))
    shares = np.sqrt(usual / changes)
    is_offset = (shares > 0) & (shares < 1) & (shares * np.abs(steps) < OFFSET * np.abs(start))
    yield from _retake(design, box, is_offset, shares * steps)
    misses = np.abs(np.log(np.abs(design.values[1:] - values[0]) / usual))
    for axis in np.flatnonzero(is_offset & ~(misses < np.log(PARABOLIC))):
        design.steps[axis], design.values[axis + 1] = steps[axis], values[axis + 1]
        design.vertices[axis + 1, axis] = box.clip(start + steps)[axis]


def _lengthen_insignificant_steps(
    design: InitialDesign, box: Box, least_significant: Callable[[], float]
) -> Search[None]:
    """A start of 1e-9 may stand for zero or for a variable in nanometres. Only f can tell."""
    values, steps = design.values, design.steps
    longest = np.minimum(
        max(DEFAULT_FIRST_STEP, statistics.median(np.abs(steps).tolist())), box.widths / 3
    )
    while True:
        changes, noise = np.abs(values[1:] - values[0]), least_significant()
        typical = np.sort(changes)[(len(changes) - 1) // 2] if len(changes) > 2 else changes.max()
        if noise > 0:  # a later search could grow into the bounds only slowly
            longest = np.where(np.isfinite(box.widths), box.widths / 3, longest)
        least = max(SHARE_OF_TYPICAL_CHANGE * typical, SHARE_OF_VALUE * abs(values[0]), noise)
        is_short = (changes <= least) & np.isfinite(changes) & (np.abs(steps) < longest / 10)
        if not is_short.any():
            return
        grown = (GROWTH_UNDER_NOISE if noise > 0 else GROWTH) * np.abs(steps)
        lengths = np.where(changes > 0, np.minimum(grown, longest), longest)
        yield from _retake(design, box, is_short, np.copysign(lengths, steps))


def _retake(design: InitialDesign, box: Box, axes: NDArray[np.bool_], steps: Array) -> Search[None]:
    """Move the vertices of these axes to new steps, and evaluate them."""
    if not axes.any():
        return
    start, indices = design.vertices[0], np.flatnonzero(axes)
    design.steps[axes] = box.fit_steps(start, steps)[axes]
    design.vertices[indices + 1, indices] = box.clip(start + design.steps)[axes]
    design.values[indices + 1] = yield from values_at(design.vertices[indices + 1])


def curvature_points(design: InitialDesign, box: Box) -> Array:
    """Return a third point on each edge from the start: onward if f fell, else opposite.

    With the simplex, these are the 2 N + 1 first points of UOBYQA (Powell, 2002).
    """
    start, edges = design.vertices[0], design.vertices[1:] - design.vertices[0]
    onward = design.values[1:] < design.values[0]
    points = start + np.where(onward, 2.0, -1.0)[:, np.newaxis] * edges
    usable = np.array([box.contains(point) for point in points]) & np.isfinite(design.values[1:])
    return np.asarray(np.where(usable[:, np.newaxis], points, start + edges / 2))
