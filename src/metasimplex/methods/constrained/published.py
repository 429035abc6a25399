"""Runs LCNM or the Complex method, and checks where it ended, since both stall on constraints."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from metasimplex.constraints.polytope import Polytope
from metasimplex.methods import auto, discrete, nelder_mead
from metasimplex.methods.constrained.complex import Complex
from metasimplex.methods.constrained.lcnm import Stages
from metasimplex.methods.noisy.value import Ending
from metasimplex.methods.opening import Opening
from metasimplex.methods.probes import Prober
from metasimplex.methods.relay import quietly, watched
from metasimplex.methods.task import Asking, Finish, Progress, Sample, Stop, Task
from metasimplex.simplex.step import Array

# In scales. A better point this far off shows a stall; a nearer one only adds digits.
NEAR = 1e-3

Begin = Callable[[Task, Progress], tuple[Asking[None], Callable[[], Sample]]]


def begin_lcnm(
    task: Task, progress: Progress, collapses_early: bool
) -> tuple[Asking[None], Callable[[], Sample]]:
    stages = Stages(task, progress, collapses_early)
    return stages.run(), stages.best


def begin_complex(task: Task, progress: Progress) -> tuple[Asking[None], Callable[[], Sample]]:
    method = Complex(task, progress)
    return method.run(), method.answer


def search(begin: Begin, task: Task, progress: Progress) -> Asking[Finish]:
    running, answer = begin(task, progress)
    first: list[float] = []

    def note_first(points: Array, values: list[float]) -> None:
        first.extend([value for value in values if value < math.inf][: not first])

    yield from watched(quietly(running), note_first)
    best = answer()
    if best.value == math.inf:
        # With no feasible point, the objective may not have been called at all.
        yield best.point[np.newaxis]
        return Finish(Stop.INFEASIBLE if task.limits else Stop.NO_FINITE_VALUE, best)
    return (
        yield from quietly(_check(best, replace(task, earlier=(first[0], task.steps)), progress))
    )


def search_under_noise(begin: Begin, task: Task, progress: Progress) -> Asking[Ending]:
    running, progress.answer = begin(task, progress)
    yield from running
    is_lost = progress.answer().value == math.inf and not task.limits
    return Ending(Stop.NO_FINITE_VALUE if is_lost else Stop.COLLAPSED)


def _check(best: Sample, task: Task, progress: Progress) -> Asking[Finish]:
    """Let `auto` go on from the answer, for as long as it finds nothing better that is far off."""
    scale = np.minimum(np.maximum(np.abs(best.point), np.abs(task.steps)), task.box.widths)
    if task.model_controls is None:
        return (yield from _check_without_a_model(best, task))
    reach = np.maximum(NEAR * scale, task.xatol or 0.0)
    steps = task.box.fit_steps(best.point, reach)
    again = replace(
        task, start=best.point, steps=steps, initial_simplex="axis", steps_are_guessed=False
    )
    to_beat = best.value - (task.fatol or 0.0) - 1e-12 * abs(best.value)
    own = Progress(excess=progress.excess)  # the method's counts are left as they are
    checking = discrete.polish(auto.search, again, own) if task.grid else auto.search(again, own)
    try:
        points = next(checking)
        while True:
            values = yield points
            is_far = (np.abs(points - best.point) > 3 * reach).any(axis=1)
            is_better = np.array(values) < to_beat
            if (is_far & is_better & _are_feasible(task, progress, len(points))).any():
                return Finish(Stop.STALLED, best)
            points = checking.send(values)
    except StopIteration as end:
        return end.value  # type: ignore[no-any-return]


def _are_feasible(task: Task, progress: Progress, count: int) -> Any:
    if not task.limits:
        return True
    return np.asarray(~task.limits.violations(progress.last_excess(count)).any(axis=1))


def _check_without_a_model(best: Sample, task: Task) -> Asking[Finish]:
    if task.limits or task.grid or isinstance(task.box, Polytope):
        return Finish(Stop.COLLAPSED, best)
    prober = Prober.after(Opening(best.point[np.newaxis], np.array([best.value]), task.steps), task)
    return (yield from nelder_mead.verdict(best, prober, task))
