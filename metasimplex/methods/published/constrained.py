"""Runs LCNM or the Complex method, and checks where it ended, since both stall on constraints."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Sample, Search, values_at
from metasimplex.core.relay import Stepper, quietly, watched
from metasimplex.core.stop import TRY_AUTO, Finish, Stop
from metasimplex.methods import auto, discrete, nelder_mead
from metasimplex.methods.noisy.value import Ending
from metasimplex.methods.published.complex import Complex
from metasimplex.methods.published.lcnm import LCNM
from metasimplex.methods.simplex.initial_design import InitialDesign
from metasimplex.problem.polytope import Polytope
from metasimplex.problem.task import Task

# A guard, relative to each variable's scale: a better point this far off shows a stall, and a
# nearer one only adds digits.
NEAR = 1e-3

Begin = Callable[[Task, Progress], tuple[Search[None], Callable[[], Sample]]]


def begin_lcnm(
    task: Task, progress: Progress, collapses_early: bool
) -> tuple[Search[None], Callable[[], Sample]]:
    method = LCNM(task, progress, collapses_early)
    return method.run(), method.best


def begin_complex(task: Task, progress: Progress) -> tuple[Search[None], Callable[[], Sample]]:
    method = Complex(task, progress)
    return method.run(), method.answer


def search(begin: Begin, task: Task, progress: Progress) -> Search[Finish]:
    running, answer = begin(task, progress)
    first: list[float] = []

    def note_first(points: Array, evaluation: Evaluation) -> None:
        if not first:
            first.extend(evaluation.values[evaluation.values < math.inf][:1].tolist())

    yield from watched(quietly(running), note_first)
    best = answer()
    if best.value == math.inf:
        # With no feasible point, the objective may not have been called at all.
        yield from values_at(best.point[np.newaxis])
        return Finish(Stop.INFEASIBLE if task.nonlinear else Stop.NO_FINITE_VALUE, best)
    return (yield from quietly(_check(best, replace(task, earlier=(first[0], task.steps)))))


def search_under_noise(begin: Begin, task: Task, progress: Progress) -> Search[Ending]:
    running, progress.answer = begin(task, progress)
    yield from running
    is_lost = progress.answer().value == math.inf and not task.nonlinear
    return Ending(Stop.NO_FINITE_VALUE if is_lost else Stop.COLLAPSED)


def _check(best: Sample, task: Task) -> Search[Finish]:
    """Let `auto` go on from the answer, for as long as it finds nothing better that is far off."""
    scale = task.box.scale_at(best.point, task.steps)
    if task.model_controls is None:
        return (yield from _check_without_a_model(best, task))
    reach = np.maximum(NEAR * scale, task.xatol or 0.0)
    steps = task.box.fit_steps(best.point, reach)
    again = task.moved(best.point, steps)
    to_beat = best.value - (task.fatol or 0.0) - 1e-12 * abs(best.value)
    own = Progress()  # the method's counts are left as they are
    checking = discrete.polish(auto.search, again, own) if task.grid else auto.search(again, own)
    stepper = Stepper(checking)
    while request := stepper.request:
        evaluation = yield request
        is_far = (np.abs(request.points - best.point) > 3 * reach).any(axis=1)
        if (is_far & (evaluation.values < to_beat) & _are_feasible(task, evaluation)).any():
            return Finish(Stop.STALLED, best, note=TRY_AUTO)
        stepper.tell(evaluation)
    return stepper.answer


def _are_feasible(task: Task, evaluation: Evaluation) -> Any:
    if not task.nonlinear:
        return True
    return np.asarray(~task.nonlinear.violations(evaluation.constraints).any(axis=1))


def _check_without_a_model(best: Sample, task: Task) -> Search[Finish]:
    if task.nonlinear or task.grid or isinstance(task.box, Polytope):
        return Finish(Stop.COLLAPSED, best)
    design = InitialDesign(best.point[np.newaxis], np.array([best.value]), task.steps)
    return (yield from nelder_mead.verdict(best, design, task))
