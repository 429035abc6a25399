"""The default under noise: the simplex while it can tell its vertices apart, then regression."""

import math
from dataclasses import replace

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Sample, Search
from metasimplex.core.relay import within
from metasimplex.core.stop import Stop
from metasimplex.core.threads import one_thread
from metasimplex.noisy import simplex as plain
from metasimplex.noisy.ellipsoid import Ellipsoid
from metasimplex.noisy.endgame import hears_spikes, polish
from metasimplex.noisy.interval import fresh_replications
from metasimplex.noisy.pool import Pool
from metasimplex.noisy.rounds import Rounds
from metasimplex.noisy.sampler import Sampler
from metasimplex.noisy.samples import Cell, is_noise_dominant
from metasimplex.noisy.site import Site
from metasimplex.noisy.trail import Trail
from metasimplex.noisy.value import Ending
from metasimplex.problem.task import Task

SIMPLEX_SHARE = 0.08  # of the budget, at most
REGROWTH = 1.4  # of the region, over the simplex that it takes over from
LEAST_UNFOLDED = 1e-2  # of the simplex's squared size before it is folded into the bounds


def search(task: Task, progress: Progress) -> Search[Ending]:
    if task.model_controls is None:
        return plain.search(task, progress)
    return within(one_thread, _search(task, progress))


def _search(task: Task, progress: Progress) -> Search[Ending]:
    budget = int(task.planned_budget)
    share = SIMPLEX_SHARE * (budget - fresh_replications(budget) if budget else task.budget)
    sampler = Sampler(task.sampling, task.paired)
    sampler.replications = max(2, min(sampler.replications, int(share / (len(task.start) + 1))))
    opened = yield from plain.open_simplex(task, progress, sampler)
    if opened is None:
        return Ending(Stop.NO_FINITE_VALUE)
    simplex = opened.simplex
    while sampler.calls < share and not task.nonlinear:
        if is_noise_dominant(simplex.ranked(), task.sampling.level, task.paired):
            break
        yield from simplex.iterate()
    task = replace(task, steps=opened.steps, budget=task.budget - sampler.calls)
    cells = simplex.ranked()
    pool = _pool_of(cells)
    if task.known:
        pool.add(task.known[0], task.known[1].values[np.newaxis])
    region = _region_around(cells, simplex.simplex.vertices, task, pool.meter.noise)
    site = Site(task, progress, region, pool)
    progress.answer = lambda: Sample(cells[0].point, cells[0].mean)
    return (yield from _regress(site, Trail(cells[0].values, cells[0].point, site.region.basis)))


def _regress(site: Site, trail: Trail) -> Search[Ending]:
    task, rounds = site.task, Rounds(site, trail)
    yield from rounds.run()
    while rounds.has_collapsed:
        if (is_spiky := (yield from hears_spikes(site))) is None:
            break  # too little is left for the exact checks, so the last fit decides
        if not is_spiky:
            if task.nonlinear and task.nonlinear.is_output.any():  # they may be noisy all the same
                break
            return (yield from polish(site))
        rounds.begin_again()
        yield from rounds.run()
    doubt = None if task.grid else rounds.doubt()  # the fit says little about the grid
    is_flat = doubt is not None and doubt.is_flat and site.region.is_limited
    return Ending(Stop.FLAT if is_flat else Stop.MAX_EVALS, doubt)


def _region_around(cells: list[Cell], vertices: Array, task: Task, noise: float) -> Ellipsoid:
    """Return a region of the simplex's size, with half its stretch, since noise flattens it."""
    points, lengths = np.array([cell.point for cell in cells]), np.abs(task.steps)
    spokes = (points - points.mean(axis=0)) / lengths
    squares, axes = np.linalg.eigh(spokes.T @ spokes)
    # Vertices on either side of a bound can fold onto one point.
    unfolded = np.square(np.ptp(vertices, axis=0) / lengths).max()
    least = LEAST_UNFOLDED * unfolded if squares.max() < LEAST_UNFOLDED * unfolded else 1e-20
    logs = np.log(np.maximum(squares, max(1e-6 * squares.max(), least)))
    radii = REGROWTH * np.exp((logs + logs.mean()) / 4)
    tied = sum(cell.mean - cells[0].mean <= 3 * noise for cell in cells[: (len(cells) + 1) // 2])
    centre = task.box.clip(points[: max(1, tied)].mean(axis=0))
    if sum(cells[-1].values) == math.inf:  # a wall is near, and may lie between them
        centre = points[0]
    return Ellipsoid(centre, lengths[:, np.newaxis] * axes * radii, task)


def _pool_of(cells: list[Cell]) -> Pool:
    points, values = np.array([cell.point for cell in cells]), [cell.values for cell in cells]
    pool, table = Pool(points.shape[1]), np.array(values).T
    pool.add(np.tile(points, (len(table), 1)), table)
    better = max(2, len(cells) // 2)
    pool.meter.compare(table[0, :better], table[1, :better])
    return pool
