"""`auto` within a polytope: the model keeps to the faces, and the checks run in a chart."""

from dataclasses import replace

import numpy as np

from metasimplex.checks.inspection import Inspection
from metasimplex.checks.local import LocalProblem
from metasimplex.checks.probes import Prober
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Sample, Search
from metasimplex.core.relay import Lowest, watched
from metasimplex.core.stop import Finish, Stop
from metasimplex.methods.turns import PATIENCE, RESTART_SIZES
from metasimplex.problem.task import Task
from metasimplex.simplex.initial_design import InitialDesign
from metasimplex.simplex.interior_design import open_inside
from metasimplex.trust_region.controls import Controls
from metasimplex.trust_region.search import ModelSearch

MOST_IDLE_ROUNDS = 3


class _ModelOnFaces(ModelSearch):
    def __init__(
        self, opening: InitialDesign, prober: Prober, progress: Progress, task: Task
    ) -> None:
        super().__init__(opening, prober, progress, Controls(**task.model_controls or {}))
        self._task = task

    def _inspection(self, centre: Sample) -> Search[Inspection]:
        local = LocalProblem(centre, self._task, self._progress, self._prober)
        if (yield from local.prepare()):
            return (yield from local.inspect(self._region.model.inverse))
        return Inspection(None, np.diag(self._prober.lengths(centre.point)))


def settle(task: Task, progress: Progress, opening: InitialDesign) -> Search[Finish]:
    lowest = Lowest(opening.best)
    return watched(_settle(task, progress, opening, lowest), lowest.see)


def _settle(
    task: Task, progress: Progress, opening: InitialDesign, lowest: Lowest
) -> Search[Finish]:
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
) -> Search[InitialDesign]:
    progress.moves["restart"] += 1
    steps = task.box.fit_steps(point, size * prober.scale(point))
    again = replace(task, start=point, steps=steps, initial_simplex="axis", steps_are_guessed=False)
    return open_inside(again, progress)
