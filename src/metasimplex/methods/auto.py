"""The default method: model steps while they pay, then the simplex, until neither gains."""

import math

import numpy as np

from metasimplex.constraints.fold import Fold
from metasimplex.methods import probes
from metasimplex.methods.crease import follow_crease
from metasimplex.methods.descent import descend
from metasimplex.methods.model.controls import Controls
from metasimplex.methods.model.search import ModelSearch
from metasimplex.methods.opening import Opening, open_search
from metasimplex.methods.task import Asking, Finish, Progress, Sample, Stop, Task, quietly
from metasimplex.methods.tolerance import make_tolerance
from metasimplex.simplex.step import Array

# Restarts take these sizes in turn, in scales. A rough minimum must survive one of each.
RESTART_SIZES = (0.05, 0.3)
PLATEAUS_PER_RESTART = 4.0
# The model's turn ends after this many evaluations per vertex without progress. After a
# restart it must first learn the crease again, and so gets longer.
PATIENCE, PATIENCE_AFTER_RESTART = 12, 40
# A simplex can crawl along a crease that the model would stride down.
MOVES_PER_VERTEX_BEFORE_THE_MODEL = 60

Turn = tuple[Sample, probes.Survey | None]  # the survey, if it shows a smooth minimum


def search(task: Task, progress: Progress) -> Asking[Finish]:
    return quietly(_search(task, progress))


def _search(task: Task, progress: Progress) -> Asking[Finish]:
    opening = yield from open_search(task, progress)
    if not np.isfinite(opening.values).any():
        return Finish(Stop.NO_FINITE_VALUE, math.inf)
    return (yield from _Turns(task, progress, opening).run(opening))


class _Turns:
    """The simplex and the model take turns, each starting afresh from the best point.

    A smooth minimum is shown by the model and its probes. Any other must survive
    restarts and a search for creases,
    because probes in 2N directions can all miss the way down a crease.
    """

    def __init__(self, task: Task, progress: Progress, opening: Opening) -> None:
        self._task, self._progress, self._steps = task, progress, opening.steps
        self._tolerance = make_tolerance(task, opening.steps, opening.values)
        self._controls = Controls(**task.model_controls) if task.model_controls else None

    def run(self, opening: Opening) -> Asking[Finish]:
        best, proof = yield from self._first_turn(opening)
        restarts, survived, plateau = 0, 0, 0.0
        while proof is None:
            size = max(RESTART_SIZES[restarts % 2], min(1.0, PLATEAUS_PER_RESTART * plateau))
            # A quadratic has nothing to say about a staircase.
            with_model = restarts % 2 == 1 and plateau <= probes.NARROW_PLATEAU
            found, proof = yield from self._restart(best, size, with_model)
            if proof:
                break
            if not (yield from probes.is_repeatable(found, self._tolerance)):
                return Finish(Stop.NOISY, found.value)
            survey = yield from self._look_around(found)
            survived = 0 if self._tolerance.is_progress(best, survey.best) else survived + 1
            best, plateau, restarts = survey.best, survey.plateau, restarts + 1
            proof = survey if survived == len(RESTART_SIZES) else None
        return proof.finish()

    def _first_turn(self, opening: Opening) -> Asking[Turn]:
        if self._controls:
            return (yield from self._model_turn(opening, self._controls, PATIENCE))
        fold = Fold(self._task.box, opening.steps)
        return (
            yield from self._simplex_turn(fold, fold.out_of_box(opening.vertices), opening.values)
        )

    def _restart(self, best: Sample, size: float, with_model: bool) -> Asking[Turn]:
        self._progress.moves["restart"] += 1
        box, dim = self._task.box, len(best.point)
        steps = box.fit_steps(best.point, size * self._scale(best))
        if with_model and self._controls:
            vertices = box.clip(best.point + np.vstack([np.zeros(dim), np.diag(steps)]))
            values = np.array([best.value, *(yield vertices[1:])])
            opening = Opening(vertices, values, steps)
            return (yield from self._model_turn(opening, self._controls, PATIENCE_AFTER_RESTART))
        # The simplex is turned at random, so that no stall repeats itself.
        fold, edges = Fold(box, steps), np.linalg.qr(self._task.rng.standard_normal((dim, dim))).Q
        vertices = np.vstack([np.zeros(dim), edges * steps]) + fold.out_of_box(best.point)
        values = np.array([best.value, *(yield fold.into_box(vertices[1:]))])
        return (yield from self._simplex_turn(fold, vertices, values))

    def _model_turn(self, opening: Opening, controls: Controls, patience: int) -> Asking[Turn]:
        box, progress = self._task.box, self._progress
        return ModelSearch(opening, box, progress, self._tolerance, self._steps, controls).run(
            patience
        )

    def _simplex_turn(self, fold: Fold, vertices: Array, values: Array) -> Asking[Turn]:
        most = MOVES_PER_VERTEX_BEFORE_THE_MODEL * len(vertices) if self._controls else math.inf
        best = yield from descend(
            self._task, self._progress, fold, vertices, values, self._tolerance, most
        )
        return best, None

    def _look_around(self, centre: Sample) -> Asking[probes.Survey]:
        scale = self._scale(centre)
        directions = np.diag(probes.probe_lengths(scale, self._tolerance))
        survey = yield from probes.survey(
            centre, directions, scale, self._task.box, self._tolerance
        )
        if survey.plateau or self._tolerance.is_progress(centre, survey.best):
            return survey
        best = yield from follow_crease(survey.best, scale, self._task.box, self._task.rng)
        return survey._replace(best=best)

    def _scale(self, sample: Sample) -> Array:
        return probes.scales(sample.point, self._steps, self._task.box)
