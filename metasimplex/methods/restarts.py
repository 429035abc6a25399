"""The simplex as a stage of `auto`."""

from dataclasses import replace

import numpy as np

from metasimplex.core.protocol import Evaluation, Request, Search, values_at
from metasimplex.core.relay import relay
from metasimplex.problem.fold import Fold
from metasimplex.problem.polytope import Polytope
from metasimplex.problem.task import Task
from metasimplex.simplex.descent import descend
from metasimplex.simplex.initial_design import InitialDesign
from metasimplex.simplex.tolerance import make_tolerance
from metasimplex.trust_region.state import State


def restarted_simplex(
    task: Task, state: State, design: InitialDesign, size: float | None, most_moves: float
) -> Search[None]:
    """Run a simplex of this size, in scales, from the best point. With None, run the design's."""
    best, box, dim = state.samples.best, state.box, len(task.start)
    tolerance = make_tolerance(task, design.steps, design.values)
    if size is None:
        fold = Fold(box, design.steps)
        vertices, values = fold.unfold(design.vertices[: dim + 1]), design.values[: dim + 1].copy()
    else:
        # It is turned at random, so that no stall repeats itself (Kelley, 1999, restarts too).
        steps, turn = size * state.termination.scale(best.point), task.rng.standard_normal((dim, dim))
        fold = Fold(box, steps)
        vertices = np.vstack([np.zeros(dim), np.linalg.qr(turn).Q * steps]) + fold.unfold(best.point.copy())

    def run() -> Search[None]:
        first = values if size is None else np.append(best.value, (yield from values_at(fold.into_box(vertices[1:]))))
        yield from descend(task, state.progress, fold, vertices, first, tolerance, most_moves)

    if not isinstance(box, Polytope):
        return (yield from run())

    def evaluate(request: Request) -> Search[Evaluation]:
        """Evaluate the nearest feasible points, and charge for the distance to them."""
        points = box.clip(request.points)
        distances = np.abs((points - request.points) / state.termination.steps).max(axis=1)
        return Evaluation.of((yield from values_at(points)) + state.termination.first_change * distances)

    yield from relay(run(), evaluate)
    state.progress.simplex = lambda: state.samples.simplex(state.termination.steps)
