"""Runs LCNM or the Complex method, and checks where it ended, since both stall on constraints."""

import math
from collections.abc import Callable

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Sample, Search, values_at
from metasimplex.core.relay import quietly, until, watched
from metasimplex.core.solution import Solution
from metasimplex.core.stop import TRY_AUTO, Stop
from metasimplex.methods import auto, discrete, nelder_mead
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


def search(begin: Begin, task: Task, progress: Progress) -> Search[Solution]:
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
        return Solution(*best, Stop.INFEASIBLE if task.nonlinear else Stop.NO_FINITE_VALUE)
    return (yield from quietly(_check(best, task.with_start(earlier=(first[0], task.start.steps)))))


def search_under_noise(begin: Begin, task: Task, progress: Progress) -> Search[Solution]:
    running, answer = begin(task, progress)
    progress.follow(answer)
    yield from running
    is_lost = answer().value == math.inf and not task.nonlinear
    return progress.ended(Stop.NO_FINITE_VALUE if is_lost else Stop.COLLAPSED)


def _check(best: Sample, task: Task) -> Search[Solution]:
    """Let `auto` go on from the answer, for as long as it finds nothing better that is far off."""
    scale = task.box.scale_at(best.point, task.start.steps)
    if task.model_controls is None:
        return (yield from _check_without_a_model(best, task))
    reach = np.maximum(NEAR * scale, task.xatol or 0.0)
    again = task.at(best.point, reach)
    to_beat = best.value - (task.fatol or 0.0) - 1e-12 * abs(best.value)
    own = Progress()  # the method's counts are left as they are
    checking = discrete.polish(auto.search, again, own) if task.grid else auto.search(again, own)

    def stalled(points: Array, evaluation: Evaluation) -> Solution | None:
        is_better = (np.abs(points - best.point) > 3 * reach).any(axis=1) & (
            evaluation.values < to_beat
        )
        if task.nonlinear:
            is_better &= ~task.nonlinear.violations(evaluation.constraints).any(axis=1)
        return Solution(*best, Stop.STALLED, note=TRY_AUTO) if is_better.any() else None

    return (yield from until(checking, stalled))


def _check_without_a_model(best: Sample, task: Task) -> Search[Solution]:
    if task.nonlinear or task.grid or isinstance(task.box, Polytope):
        return Solution(*best, Stop.COLLAPSED)
    design = InitialDesign(best.point[np.newaxis], np.array([best.value]), task.start.steps)
    return (yield from nelder_mead.verdict(best, design, task))
