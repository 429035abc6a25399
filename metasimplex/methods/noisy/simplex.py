"""The plain method under noise: DN-IR with the table's controls, answering with the centroid."""

import math
from collections.abc import Callable

import numpy as np

from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Answer, Evaluation, Request, Search
from metasimplex.core.relay import relay
from metasimplex.core.solution import Solution
from metasimplex.core.stop import Stop
from metasimplex.methods.noisy.sampled_simplex import Rules, SampledSimplex
from metasimplex.methods.noisy.sampler import Sampler
from metasimplex.methods.noisy.samples import Cell, analyse, is_noise_dominant, relative_edges
from metasimplex.methods.simplex.initial_design import open_search
from metasimplex.methods.simplex.interior_design import anchored
from metasimplex.problem.fold import Fold
from metasimplex.problem.polytope import Polytope
from metasimplex.problem.task import Task

SIGNIFICANT_ERRORS = 4.0  # guard: noise alone passes it once in 15,000 steps
MORE_IF_ALL_FAIL = 4  # guard: replications, before a start counts as failed


def search(task: Task, progress: Progress) -> Search[Solution]:
    simplex = yield from _first_simplex(
        task, progress, Sampler(task.noise.sampling, task.noise.paired)
    )
    if simplex is None:
        return progress.ended(Stop.NO_FINITE_VALUE)
    while relative_edges(simplex.ranked()).sum() > (task.xatol or 0.0):
        if is_noise_dominant(simplex.ranked(), task.noise.sampling.level, task.noise.paired):
            yield from simplex.increase_replications(task.noise.sampling)
        yield from simplex.iterate()
    return progress.ended(Stop.COLLAPSED)


def _first_simplex(
    task: Task, progress: Progress, sampler: Sampler
) -> Search[SampledSimplex | None]:
    """Evaluate the first simplex, with steps that the objective feels above its noise."""
    cells: dict[bytes, Cell] = {}

    def least_significant() -> float:
        usable = [cell for cell in cells.values() if cell.mean < math.inf]
        variance = analyse(usable, task.noise.paired).variance if len(usable) > 1 else 0.0
        return SIGNIFICANT_ERRORS * math.sqrt(2 * variance / sampler.replications)

    inner = anchored(task)
    design = yield from _averaged(
        open_search(inner, progress, least_significant), sampler, cells.update
    )
    if not np.isfinite(design.values).any():  # the first few streams may fail everywhere
        sampler.replications += MORE_IF_ALL_FAIL
        design = yield from _averaged(
            open_search(inner, progress, least_significant), sampler, cells.update
        )
    if not np.isfinite(design.values).any():
        return None
    known = [cells[vertex.tobytes()] for vertex in design.vertices]
    if isinstance(task.box, Polytope):
        place, vertices = task.box.mirror, design.vertices.copy()
    else:
        fold = Fold(task.box, design.steps)
        place, vertices = fold.into_box, fold.unfold(design.vertices.copy())
    simplex = SampledSimplex(
        task.simplex.factors, Rules(renews_best=True), place, sampler, progress
    )
    yield from simplex.start(vertices, known)
    progress.follow(simplex.centre)
    return simplex


def _averaged(
    asking: Search[Answer], sampler: Sampler, keep: Callable[[dict[bytes, Cell]], None]
) -> Search[Answer]:
    """Run part of a method that knows nothing of noise, on the means of replications."""

    def evaluate(request: Request) -> Search[Evaluation]:
        cells = yield from sampler.observe(request.points.copy())
        keep({cell.point.tobytes(): cell for cell in cells})
        return Evaluation.of([cell.mean for cell in cells])

    return relay(asking, evaluate)
