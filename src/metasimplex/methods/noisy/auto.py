"""The default under noise: the simplex while it can tell its vertices apart, then regression."""

import math
from dataclasses import replace

import numpy as np

from metasimplex.methods import auto as without_noise
from metasimplex.methods.model.threads import one_thread
from metasimplex.methods.noisy import simplex as plain
from metasimplex.methods.noisy.ellipsoid import Ellipsoid
from metasimplex.methods.noisy.rounds import Rounds
from metasimplex.methods.noisy.trail import Trail
from metasimplex.methods.noisy.value import Ending
from metasimplex.methods.sampler import Sampler
from metasimplex.methods.task import Asking, Progress, Sample, Stop, Task, watched, within
from metasimplex.noise.criteria import dominant_noise
from metasimplex.noise.interval import fresh_replications
from metasimplex.noise.pool import Pool
from metasimplex.noise.samples import Cell
from metasimplex.simplex.step import Array

SIMPLEX_SHARE = 0.08  # of the budget, at most
REGROWTH = 1.4  # of the region, over the simplex that it takes over from
POLISHING_STEP = 1e-3  # in first steps


def search(task: Task, progress: Progress) -> Asking[Ending]:
    if task.model_controls is None:
        return plain.search(task, progress)
    return within(one_thread, _search(task, progress))


def _search(task: Task, progress: Progress) -> Asking[Ending]:
    budget = int(progress.planned_budget)
    share = SIMPLEX_SHARE * (budget - fresh_replications(budget) if budget else progress.left)
    sampler, last = Sampler(task.sampling, progress, task.paired), progress.left - share
    sampler.replications = max(2, min(sampler.replications, int(share / (len(task.start) + 1))))
    opened = yield from plain.open_simplex(task, progress, sampler)
    if opened is None:
        return Ending(Stop.NO_FINITE_VALUE)
    simplex, is_drowned = opened.simplex, dominant_noise(task.sampling.level, task.paired)
    while progress.left > last and not task.limits and not is_drowned(simplex.ranked()):
        yield from simplex.iterate()
    task, cells = replace(task, steps=opened.steps), simplex.ranked()
    pool = _pool_of(cells)
    region = _region_around(cells, task, pool.meter.noise)
    rounds = Rounds(
        task, progress, region, pool, Trail(cells[0].values, cells[0].point, region.basis)
    )
    progress.answer = lambda: Sample(cells[0].point, cells[0].mean)
    yield from rounds.run()
    while rounds.has_collapsed:
        if not (yield from rounds.finds_no_noise(np.diag(task.steps))):
            if rounds.has_collapsed:  # there were too few evaluations left to look
                return Ending(Stop.COLLAPSED)
            yield from rounds.run()
        elif task.limits and task.limits.is_output.any():
            break
        else:
            return (yield from _polish(region.centre, task, progress))
    doubt = None if task.grid else rounds.doubt()  # the fit says little about the grid
    is_flat = doubt is not None and doubt.is_flat and rounds.region.is_limited
    return Ending(Stop.FLAT if is_flat else Stop.MAX_EVALS, doubt)


def _region_around(cells: list[Cell], task: Task, noise: float) -> Ellipsoid:
    """Return a region of the simplex's size, with half its stretch, since noise flattens it."""
    points, lengths = np.array([cell.point for cell in cells]), np.abs(task.steps)
    spokes = (points - points.mean(axis=0)) / lengths
    squares, axes = np.linalg.eigh(spokes.T @ spokes)
    logs = np.log(np.maximum(squares, max(1e-6 * squares.max(), 1e-20)))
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


def _polish(centre: Array, task: Task, progress: Progress) -> Asking[Ending]:
    """There is no noise left, or pairing cancels it, so the checks for exact values apply."""
    best = Sample(centre, math.inf)

    def follow(points: Array, values: list[float]) -> None:
        nonlocal best
        if min(values) < best.value and not task.limits:
            best = Sample(points[int(np.argmin(values))].copy(), min(values))
            progress.answer = lambda: best

    steps = task.box.fit_steps(centre, POLISHING_STEP * np.maximum(np.abs(task.steps), abs(centre)))
    exact = replace(task, start=centre, steps=steps, initial_simplex="axis")
    progress.streams = None
    finish = yield from watched(without_noise.search(exact, progress), follow)
    progress.answer = lambda: finish.best
    return Ending(Stop.COLLAPSED if finish.stop is Stop.NOISY else finish.stop)
