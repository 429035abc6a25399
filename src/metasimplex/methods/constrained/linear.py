"""`auto` within a polytope: the model keeps to the faces, and the checks run in a chart."""

from dataclasses import replace

import numpy as np

from metasimplex.methods.constrained.local import LocalProblem
from metasimplex.methods.constrained.opening import open_inside
from metasimplex.methods.inspection import Inspection
from metasimplex.methods.model.controls import Controls
from metasimplex.methods.model.search import ModelSearch
from metasimplex.methods.opening import Opening
from metasimplex.methods.probes import Prober
from metasimplex.methods.relay import Lowest, watched
from metasimplex.methods.task import Asking, Finish, Progress, Sample, Stop, Task
from metasimplex.methods.turns import PATIENCE, RESTART_SIZES

MOST_IDLE_ROUNDS = 3


class _ModelOnFaces(ModelSearch):
    def __init__(self, opening: Opening, prober: Prober, progress: Progress, task: Task) -> None:
        super().__init__(opening, prober, progress, Controls(**task.model_controls or {}))
        self._task = task

    def _inspection(self, centre: Sample) -> Asking[Inspection]:
        local = LocalProblem(centre, self._task, self._progress, self._prober)
        if (yield from local.prepare()):
            return (yield from local.inspect(self._region.model.inverse))
        return Inspection(None, np.diag(self._prober.lengths(centre.point)))


def settle(task: Task, progress: Progress, opening: Opening) -> Asking[Finish]:
    lowest = Lowest(opening.best)
    return watched(_settle(task, progress, opening, lowest), lowest.see)


def _settle(task: Task, progress: Progress, opening: Opening, lowest: Lowest) -> Asking[Finish]:
    prober, idle = Prober.after(opening, task), 0
    while idle < MOST_IDLE_ROUNDS:
        before = lowest.sample
        if task.model_controls:
            _, proof = yield from _ModelOnFaces(opening, prober, progress, task).run(PATIENCE)
            if proof:
                return proof.finish()
        local = LocalProblem(lowest.sample, task, progress, prober)
        if (yield from local.prepare()) and (finish := (yield from local.settle())):
            return finish
        idle = 0 if prober.tolerance.is_progress(before, lowest.sample) else idle + 1
        if task.model_controls:
            opening = yield from reopen(
                task, progress, prober, lowest.sample.point, RESTART_SIZES[0]
            )
    return Finish(Stop.STALLED, lowest.sample)


def reopen(
    task: Task, progress: Progress, prober: Prober, point: np.ndarray, size: float
) -> Asking[Opening]:
    progress.moves["restart"] += 1
    steps = task.box.fit_steps(point, size * prober.scale(point))
    again = replace(task, start=point, steps=steps, initial_simplex="axis", steps_are_guessed=False)
    return open_inside(again, progress)
