"""Runs a recipe: before each move, a criterion is asked and may set off an action."""

import math

from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Search
from metasimplex.core.solution import Solution
from metasimplex.core.stop import Stop
from metasimplex.methods.noisy.sampled_simplex import SampledSimplex, projecting
from metasimplex.methods.noisy.samples import relative_edges
from metasimplex.methods.published.recipes import Recipe
from metasimplex.methods.simplex.initial_design import first_vertices
from metasimplex.methods.simplex.interior_design import anchored
from metasimplex.problem.task import Task


def search(recipe: Recipe, task: Task, progress: Progress) -> Search[Solution]:
    sampler = recipe.sampler(task.noise.sampling, task.noise.paired)
    simplex = SampledSimplex(
        task.simplex.factors, recipe.rules, projecting(task.box.clip), sampler, progress
    )
    is_met = recipe.criterion(task.noise.sampling, task.noise.paired) if recipe.criterion else None
    least_size = recipe.stops_at_size if task.xatol is None else task.xatol
    sampler.size = task.noise.sampling.size if "size" in recipe.controls else None
    yield from simplex.start(first_vertices(anchored(task)))
    if simplex.cell(0).mean == math.inf:  # the first few streams may fail everywhere
        cells = list(dict.fromkeys(simplex.ranked()))
        yield from sampler.add(cells, [2 * task.noise.sampling.replications + 2] * len(cells))
        simplex.refresh()
    if simplex.cell(0).mean == math.inf:
        return progress.ended(Stop.NO_FINITE_VALUE)
    progress.follow(simplex.best)
    while True:
        if is_met and recipe.action and is_met(simplex.ranked()):
            yield from recipe.action(simplex, task, progress)
        yield from simplex.iterate()
        # Dennis and Woods's rule, as in Tippayawannakorn's equation 5.
        if relative_edges(simplex.ranked()).sum() <= least_size:
            return progress.ended(Stop.COLLAPSED)
