"""Model steps while they pay, then the simplex, until neither gains."""

import math
from itertools import count

import numpy as np

from metasimplex.checks.hidden_constraints import fence
from metasimplex.checks.kinks import follow_any_crease
from metasimplex.checks.probes import NARROW_PLATEAU, Prober, Survey
from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Sample, Search, values_at
from metasimplex.core.stop import Finish, Stop
from metasimplex.problem.fold import Fold
from metasimplex.problem.task import Task
from metasimplex.simplex.descent import descend
from metasimplex.simplex.initial_design import InitialDesign
from metasimplex.simplex.start import start_simplex
from metasimplex.trust_region.controls import Controls
from metasimplex.trust_region.search import ModelSearch, Turn

# Restarts take these sizes in turn, in scales. A rough minimum must survive one of each.
RESTART_SIZES = (0.05, 0.3)
PLATEAUS_PER_RESTART = 4.0
# The model's turn ends after this many evaluations per vertex without progress. After a
# restart it must first learn the crease again, and so gets longer.
PATIENCE, PATIENCE_AFTER_RESTART = 12, 40
# A simplex can crawl along a crease that the model would stride down, so its first turn
# is cut at this many moves per vertex. Each later one may be twice as long.
FIRST_SIMPLEX_TURN = 60


class Turns:
    """The simplex and the model take turns, each starting afresh from the best point.

    The model's own checks settle a smooth minimum. Any other must survive restarts and
    a search for creases, because probes in 2N directions can all miss the way down.
    """

    def __init__(self, task: Task, progress: Progress, prober: Prober) -> None:
        self._task, self._progress, self._prober = task, progress, prober
        self._tolerance = self._prober.tolerance
        self._controls = Controls(**task.model_controls) if task.model_controls else None
        self._most_moves = (
            FIRST_SIMPLEX_TURN * (len(task.start) + 1) if self._controls else math.inf
        )

    def run(self, opening: InitialDesign) -> Search[Finish]:
        best, proof = yield from self._first(opening)
        return proof.finish() if proof else (yield from self.settle(best))

    def settle(self, best: Sample) -> Search[Finish]:
        """Go on from a point that could not be shown to be a smooth minimum."""
        best, proof = yield from self._within_walls(best)
        return proof.finish() if proof else (yield from self._restart_until_settled(best))

    def _first(self, opening: InitialDesign) -> Search[Turn]:
        if self._controls:
            return ModelSearch(opening, self._prober, self._progress, self._controls).run(PATIENCE)
        fold = Fold(self._task.box, opening.steps)
        return self._simplex_turn(fold, fold.unfold(opening.vertices), opening.values)

    def _within_walls(self, best: Sample) -> Search[Turn]:
        """Let the model go on with the walls that stopped it as bounds, while it meets new ones."""
        box, proof = self._task.box, None
        while self._controls and not proof:
            scale = self._prober.scale(best.point)
            fenced = yield from fence(best, scale, box, self._tolerance.start_value)
            if fenced is None:
                break
            box, prober = fenced, self._prober._replace(box=fenced)
            best, proof = yield from self._model_again(
                best, RESTART_SIZES[1], prober, self._controls
            )
        if not proof:
            return best, None
        # The walls were measured elsewhere, so they must be seen to stand here too.
        survey = yield from self._prober.survey_axes(best)
        flaw, _ = yield from self._prober.steadiness(best)
        is_beaten = self._tolerance.is_progress(best, survey.best)
        return survey.best, None if flaw or is_beaten or survey.stop is Stop.EDGE else survey

    def _restart_until_settled(self, best: Sample) -> Search[Finish]:
        survived, plateau, model_helps = 0, 0.0, True
        for restart in count():
            size = max(RESTART_SIZES[restart % 2], min(1.0, PLATEAUS_PER_RESTART * plateau))
            if self._controls and model_helps and restart % 2:
                found, proof = yield from self._model_again(
                    best, size, self._prober, self._controls
                )
            else:
                found, proof = yield from self._simplex_again(best, size)
            if proof:
                return proof.finish()
            flaw, jitter = yield from self._prober.steadiness(found)
            if flaw:
                return Finish(flaw, found)
            survey = yield from self._look_around(found)
            gain, is_progress = best.value - survey.best.value, self._tolerance.is_progress
            survived = 0 if gain > jitter and is_progress(best, survey.best) else survived + 1
            if survived == len(RESTART_SIZES):
                break
            best, plateau = survey.best, survey.plateau
            # A quadratic has nothing to say about a staircase or a wall.
            model_helps = plateau <= NARROW_PLATEAU and bool(np.isfinite(survey.rises).all())
        return survey.finish()

    def _model_again(
        self, best: Sample, size: float, prober: Prober, controls: Controls
    ) -> Search[Turn]:
        self._progress.moves["restart"] += 1
        steps = prober.box.fit_steps(best.point, size * prober.scale(best.point))
        vertices = prober.box.clip(start_simplex("axis", best.point, steps, self._task.rng))
        opening = InitialDesign(
            vertices, np.array([best.value, *(yield from values_at(vertices[1:]))]), steps
        )
        model = ModelSearch(opening, prober, self._progress, controls)
        return (yield from model.run(PATIENCE_AFTER_RESTART))

    def _simplex_again(self, best: Sample, size: float) -> Search[Turn]:
        self._progress.moves["restart"] += 1
        box, dim = self._task.box, len(best.point)
        steps = size * self._prober.scale(best.point)
        # The simplex is turned at random, so that no stall repeats itself.
        fold, edges = Fold(box, steps), np.linalg.qr(self._task.rng.standard_normal((dim, dim))).Q
        vertices = np.vstack([np.zeros(dim), edges * steps]) + fold.unfold(best.point.copy())
        values = np.array([best.value, *(yield from values_at(fold.into_box(vertices[1:])))])
        return (yield from self._simplex_turn(fold, vertices, values))

    def _simplex_turn(self, fold: Fold, vertices: Array, values: Array) -> Search[Turn]:
        best = yield from descend(
            self._task, self._progress, fold, vertices, values, self._tolerance, self._most_moves
        )
        self._most_moves *= 2
        return best, None

    def _look_around(self, centre: Sample) -> Search[Survey]:
        survey = yield from self._prober.survey_axes(centre)
        if survey.plateau or self._tolerance.is_progress(centre, survey.best):
            return survey
        best = yield from follow_any_crease(survey, self._prober, self._task.rng)
        return survey._replace(best=best)
