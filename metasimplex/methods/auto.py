"""The default method: the model and the simplex in turns, on scales that suit the answer."""

import math
from dataclasses import replace

import numpy as np

from metasimplex.checks.probes import Prober
from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Sample, Search, values_at
from metasimplex.core.relay import quietly
from metasimplex.core.stop import Finish, Stop
from metasimplex.methods import curved, linear
from metasimplex.methods.turns import Turns
from metasimplex.problem.polytope import Polytope
from metasimplex.problem.task import Task
from metasimplex.simplex.initial_design import DEFAULT_FIRST_STEP, InitialDesign, guess_steps
from metasimplex.simplex.interior_design import open_inside

MOST_SCALES = 4
TINY = 1e-4  # of the first step
# Zeroing a tiny variable is felt if it adds this share of the value. The absolute limit
# only saves work: it keeps a minimum of 0 at 0 from being chased through the rounding.
FELT_SHARE, FELT_RISE = 1e-3, 1e-12


def search(task: Task, progress: Progress) -> Search[Finish]:
    return curved.search(task, progress) if task.nonlinear else quietly(_search(task, progress))


def _search(task: Task, progress: Progress) -> Search[Finish]:
    for _ in range(MOST_SCALES):
        opening = yield from open_inside(task, progress)
        if not np.isfinite(opening.values).any():
            return Finish(Stop.NO_FINITE_VALUE, opening.best)
        finish = yield from _settle(task, progress, opening)
        if finish.stop is not Stop.CONVERGED:
            return finish
        if not (yield from _is_out_of_scale(finish.best, opening.steps, task)):
            return finish
        progress.moves["restart"] += 1
        task = _rescaled(task, finish.best.point, opening.steps)
    return Finish(Stop.STALLED, finish.best)


def _settle(task: Task, progress: Progress, opening: InitialDesign) -> Search[Finish]:
    if isinstance(task.box, Polytope):
        return linear.settle(task, progress, opening)
    return Turns(task, progress, Prober.after(opening, task)).run(opening)


def _is_out_of_scale(best: Sample, steps: Array, task: Task) -> Search[bool]:
    """Return whether a variable has ended far below its first step, and yet is not zero.

    The tolerances and restarts, which go by that step, were then too coarse to resolve it.
    """
    tiny = (np.abs(best.point) < TINY * np.abs(steps)) & (best.point != 0)
    tiny &= task.box.holds(np.zeros_like(steps))
    zeroed = np.where(tiny, 0.0, best.point)
    if task.xatol is not None or not tiny.any() or not task.box.contains(zeroed):
        return False
    (value,) = yield from values_at(zeroed[np.newaxis])
    return bool(max(FELT_SHARE * abs(best.value), FELT_RISE) < value - best.value < math.inf)


def _rescaled(task: Task, start: Array, old_steps: Array) -> Task:
    guessed = guess_steps(start, task.box, DEFAULT_FIRST_STEP)
    steps = np.copysign(np.minimum(np.abs(guessed), np.abs(old_steps)), guessed)
    return replace(
        task, start=start, steps=steps, initial_simplex="axis", steps_are_guessed=True, earlier=None
    )
