"""Drives the compiled simplex step by asking for points, until the simplex settles."""

import math
import sys
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from metasimplex.core.arrays import MOST_NUMBERS, Array
from metasimplex.core.compiler import bind, kernel
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Request, Sample, Search, values_at
from metasimplex.methods.simplex import step
from metasimplex.methods.simplex.parallel import LIKELIEST, moved_at_once, parallel_move
from metasimplex.methods.simplex.step import MOVE_NAMES, Simplex
from metasimplex.methods.simplex.tolerance import Tolerance, is_settled
from metasimplex.problem.fold import Fold
from metasimplex.problem.task import Task
from metasimplex.tables.factors import STANDARD

# Guard, and part of the meaning of `end_factors`: they take over at this size, in first steps.
END_SIZE = 0.01

# `_advance` returns one of these, or the index of the move that it completed.
NEEDS_TRIAL, NEEDS_VERTICES = -1, -2
SETTLED = len(MOVE_NAMES)  # added to the move, if that left the simplex settled


def descend(
    task: Task,
    progress: Progress,
    fold: Fold,
    vertices: Array,
    values: Array,
    tolerance: Tolerance,
    most_moves: float = math.inf,
) -> Search[Sample]:
    """Run Nelder-Mead from evaluated vertices, which are in the fold's free space."""
    simplex = step.new_simplex(vertices, task.simplex.factors)
    simplex.state["weighting"] = task.simplex.centroid_weight
    progress.simplex = lambda: (lambda rows: fold.into_box(simplex.vertices[rows]), simplex.values)
    advance, trial, counts = _bound_advance(), simplex.trial[np.newaxis], progress.moves
    request = Request(trial)  # one for all trials, which is quicker
    speculates = task.simplex.speculates or task.batch > 1
    for value in values.tolist():
        advance(simplex, tolerance, value)
    # One generator runs both stages, since each level of `yield from` slows every evaluation.
    for limits in _stages(task, simplex, tolerance):
        # An integer is quicker to compare with than infinity.
        event, last = NEEDS_TRIAL, math.ceil(min(progress.iterations + most_moves, sys.maxsize))
        while event < SETTLED and progress.iterations < last:
            if event == NEEDS_VERTICES:
                for value in (yield Request(fold.into_box(_unevaluated(simplex)))).values.tolist():
                    event = advance(simplex, limits, value)
            elif speculates:
                event = yield from _whole_move(simplex, fold, limits, task.batch)
            else:
                if not fold.is_identity:
                    request.points = fold.into_box(trial)
                event = advance(simplex, limits, (yield request).values.item())
            if event >= 0:
                counts[MOVE_NAMES[event % SETTLED]] += 1
                progress.iterations += 1
    best = simplex.order[:1]
    return Sample(fold.into_box(simplex.vertices[best])[0], float(simplex.values[best[0]]))


def _whole_move(simplex: Simplex, fold: Fold, tolerance: Tolerance, batch: int) -> Search[int]:
    """Make a move on several workers: of several vertices, or of one with speculation."""
    if (count := moved_at_once(len(simplex.trial), batch)) > 1:
        if (move := (yield from parallel_move(simplex, fold, count, batch))) == step.SHRINK:
            return NEEDS_VERTICES
        return move + SETTLED * is_settled(simplex, tolerance)
    # With no batch size, it is the option `speculate` that asks, for all four trials.
    return (yield from _speculative_move(simplex, fold, tolerance, 4 if batch == 1 else batch))


def _speculative_move(
    simplex: Simplex, fold: Fold, tolerance: Tolerance, batch: int
) -> Search[int]:
    """Ask for the reflection and for the trials that may follow it, and use what is needed."""
    candidates, state = np.empty((step.SHRINK, len(simplex.trial))), simplex.state[0]
    for phase in reversed(range(step.SHRINK)):
        state["phase"] = phase
        step.propose(simplex)
        candidates[phase] = simplex.trial
    points, phases = fold.into_box(candidates), sorted([step.REFLECT, *LIKELIEST[: batch - 1]])
    values = dict(zip(phases, (yield from values_at(points[phases])), strict=True))
    event = NEEDS_TRIAL
    while event == NEEDS_TRIAL:
        if (phase := int(state["phase"])) not in values:
            (values[phase],) = yield from values_at(points[[phase]])
        event = _bound_advance()(simplex, tolerance, values[phase])
    return event


def _unevaluated(simplex: Simplex) -> Array:
    """Return the vertices that a shrink still needs values for, or as many as a batch holds."""
    first = int(simplex.state[0]["cursor"])
    return simplex.vertices[simplex.order[first : first + MOST_NUMBERS // len(simplex.trial)]]


def _stages(task: Task, simplex: Simplex, tolerance: Tolerance) -> Iterator[Tolerance]:
    """Yield the tolerance that ends each stage, and change the factors between them."""
    if task.simplex.end_factors:
        sizes = END_SIZE * np.ptp(simplex.vertices, axis=0)
        yield tolerance._replace(size=np.maximum(sizes, tolerance.size), spread=math.inf)
        step.set_factors(simplex, task.simplex.end_factors)
        step.propose(simplex)
    yield tolerance


@kernel
def _advance(simplex: Simplex, tolerance: Tolerance, value: float) -> int:
    """Accept a value and propose the next point, in one call from Python."""
    state = simplex.state[0]
    completed = step.accept(simplex, value)
    step.propose(simplex)
    if completed:
        return int(state["move"]) + SETTLED * is_settled(simplex, tolerance)
    return NEEDS_VERTICES if state["phase"] == step.SHRINK else NEEDS_TRIAL


@cache
def _bound_advance() -> Callable[[Simplex, Tolerance, float], int]:
    sizes = np.zeros(1)
    simplex = step.new_simplex(np.zeros((2, 1)), STANDARD)
    return bind(_advance, simplex, Tolerance(sizes, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, sizes), 0.0)
