"""What a method does once a criterion finds that noise steers the simplex."""

from collections.abc import Callable

import numpy as np

from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Search
from metasimplex.methods.noisy.sampled_simplex import SampledSimplex
from metasimplex.methods.simplex.start import start_simplex
from metasimplex.problem.sampling import grown
from metasimplex.problem.task import Task

Action = Callable[[SampledSimplex, Task, Progress], Search[None]]


def restart(simplex: SampledSimplex, task: Task, progress: Progress) -> Search[None]:
    """RS (Neddermeijer, 2.2.1): a simplex like the first one, at the best vertex."""
    progress.moves["restart"] += 1
    best = simplex.best().point
    if isinstance(task.start.shape, str):
        steps = task.box.fit_steps(best, task.start.steps)
        return simplex.start(start_simplex(task.start.shape, best, steps, task.rng))
    return simplex.start(np.asarray(task.start.shape - task.start.point + best))


def increase_size(simplex: SampledSimplex, task: Task, progress: Progress) -> Search[None]:
    """IS (2.2.2): longer simulations, with every vertex evaluated anew."""
    size = simplex.sampler.size or task.noise.sampling.size
    simplex.sampler.size = grown(size, task.noise.sampling.growth, task.noise.sampling.max_size)
    if simplex.sampler.size > size:
        cells = simplex.ranked()
        fresh = yield from simplex.sampler.observe(np.array([cell.point for cell in cells]))
        for cell, new in zip(cells, fresh, strict=True):
            cell.values = new.values
        simplex.refresh()


def increase_replications(simplex: SampledSimplex, task: Task, progress: Progress) -> Search[None]:
    """IR (2.2.2): more replications, for the vertices too."""
    return simplex.increase_replications(task.noise.sampling)


def increase_future_replications(
    simplex: SampledSimplex, task: Task, progress: Progress
) -> Search[None]:
    """Tippayawannakorn's equation 6: more replications for the points still to come."""
    sampler, sampling = simplex.sampler, task.noise.sampling
    sampler.replications = grown(sampler.replications, sampling.growth, sampling.max_replications)
    yield from ()


def evaluate_best(simplex: SampledSimplex, task: Task, progress: Progress) -> Search[None]:
    """EV (2.1.4): the best vertex is evaluated anew, since its value may be a lucky draw."""
    yield from simplex.sampler.observe_again(simplex.ranked()[0])
    simplex.refresh()
