"""The default method. docs/methods.md has it as pseudocode.

One local search usually settles a problem. It is restarted only when its end shows that it had the
wrong start, scales or bounds.
"""

import math
from dataclasses import replace

import numpy as np

from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Sample, Search
from metasimplex.core.relay import quietly, within
from metasimplex.core.stop import Finish, Stop
from metasimplex.core.threads import one_thread
from metasimplex.methods.checks.hidden_constraints import is_clear_of, is_level_at
from metasimplex.methods.checks.plateau import Survey
from metasimplex.methods.checks.repeatability import repeat
from metasimplex.methods.checks.run_off import RUN_OFF, has_run_off
from metasimplex.methods.local import LocalSearch, open_local_search
from metasimplex.methods.restoration import restore
from metasimplex.methods.rough import rough_search
from metasimplex.methods.settings import Settings
from metasimplex.methods.simplex.initial_design import DEFAULT_FIRST_STEP, guess_steps
from metasimplex.methods.smooth import smooth_search
from metasimplex.methods.warm import open_warm, warm_search, without_the_prior
from metasimplex.problem.task import Task


def search(task: Task, progress: Progress) -> Search[Finish]:
    running = _Restarts(task, progress).run()
    return quietly(running if task.model_controls is None else within(one_thread, running))


class _Restarts:
    """Runs local searches, each of which may give the task of another."""

    def __init__(self, task: Task, progress: Progress) -> None:
        self._first, self._progress = task, progress
        self._settings = Settings.from_row(task.model_controls or {})
        self._may_cut_bounds = self._may_go_back = task.model_controls is not None
        self._plateau: Finish | None = None  # that the search has gone back from
        self._origin = replace(task, warm=None)  # that it goes back to
        self._trail: list[Sample] = []  # of the searches since it left there

    def run(self) -> Search[Finish]:
        task = self._first
        if task.warm:
            if isinstance(outcome := (yield from self._from_the_prior()), Finish):
                return outcome
            self._first = task = outcome
        for _ in range(self._settings.auto.restarts + 2 * len(task.start)):  # and one per wall
            local = yield from open_local_search(task, self._progress, self._settings)
            local.may_cut_bounds = self._may_cut_bounds
            outcome = yield from self._search(local)
            self._trail += local.state.termination.trail
            if isinstance(outcome, Finish):
                outcome = (yield from self._review(local, outcome)) or outcome
            if isinstance(outcome, Finish):
                return outcome
            task = outcome
            self._progress.moves["restart"] += 1
        return local.finish(Stop.STALLED)

    def _from_the_prior(self) -> Search[Finish | Task]:
        """Return a success, or else the task of a search that goes on without the prior.

        A success needs no review, since the prior is let go long before x could run off.
        """
        local = yield from open_warm(self._first, self._progress, self._settings)
        outcome = yield from warm_search(self._first, local)
        if isinstance(outcome, Finish) and outcome.stop is Stop.CONVERGED:
            return outcome
        self._progress.moves["restart"] += 1
        return without_the_prior(self._first, local)

    def _search(self, local: LocalSearch) -> Search[Finish | Task]:
        if not len(local.state.samples):
            return local.finish(
                Stop.INFEASIBLE if local.knows_constraints else Stop.NO_FINITE_VALUE
            )
        survey = None
        if local.task.model_controls is not None:
            if not isinstance(outcome := (yield from smooth_search(local)), Survey):
                return outcome
            survey = outcome
            if survey.is_walled and (task := (yield from local.within_walls())):
                return task
            if survey.is_open_ended and self._may_go_back and local.has_descended():
                return self._nearer(local.finish(Stop.FLAT))
            if (
                survey.is_open_ended
                and self._plateau
                and survey.best.value == self._plateau.best.value
            ):
                return local.finish(survey)  # both ways lead to one level, so it is not a stair
        return (yield from rough_search(local, survey))

    def _review(self, local: LocalSearch, finish: Finish) -> Search[Task | Finish | None]:
        """Return the task for another search, or another verdict, if this end calls for it."""
        if finish.stop is Stop.INFEASIBLE:
            point = yield from restore(search, local)
            return None if point is None else local.restarted(local.task.box, point)
        if self._plateau and local.state.termination.is_progress(finish.best, self._plateau.best):
            point, self._plateau = self._plateau.best.point, None  # it was the lowest after all
            return local.restarted(self._first.box, point)
        if finish.stop is not Stop.CONVERGED:
            return None
        if has_run_off(self._origin, self._trail, finish.best, local.state.termination):
            finish = Finish(Stop.FLAT, finish.best, note=RUN_OFF)
            return self._nearer(finish) if self._may_go_back else finish
        if local.task.box is not self._first.box and not (yield from self._walls_stand(local)):
            self._may_cut_bounds = False
            return local.restarted(self._first.box)
        return None if local.is_regular else (yield from self._rescaled(local))

    def _walls_stand(self, local: LocalSearch) -> Search[bool]:
        """The hidden bounds were located elsewhere, so they must be seen at the answer too."""
        state, box, mark = local.state, self._first.box, local.state.mark()
        if local.task.nonlinear:  # one may block each axis probe, so only a free answer stands
            return is_clear_of(state.box, box, state.samples.best, state.termination)
        level = is_level_at(state.box, box, state.samples.best, state.termination)
        if not (yield from state.on_merit(level)):
            return False
        survey = yield from state.on_merit(
            local.prober._replace(box=box).survey(state.samples.best)
        )
        flaw, _ = yield from state.on_merit(repeat(state.samples.best, box, state.termination))
        return not (flaw or survey.stop is Stop.EDGE or state.has_improved_on(mark))

    def _nearer(self, plateau: Finish) -> Task:
        """A variable has run off to where it has no effect, so go back and take shorter steps."""
        self._plateau, self._may_go_back, first = plateau, False, self._origin
        self._trail = []
        return first.moved(first.start, self._settings.auto.nearer * first.steps)

    def _rescaled(self, local: LocalSearch) -> Search[Task | None]:
        """Return a task on finer scales, if a variable matters far below its first step."""
        state, settings, (point, row) = local.state, self._settings.auto, local.state.mark()
        # A step that the initial design has lengthened would only be lengthened again.
        steps = np.minimum(state.termination.steps, np.abs(local.task.steps))
        is_tiny = np.abs(point) < settings.tiny * steps
        zeroed = np.where(is_tiny & state.box.holds(0 * point), 0.0, point)
        if (
            local.task.xatol is not None
            or (zeroed == point).all()
            or not state.box.contains(zeroed)
        ):
            return None
        rise = (yield from state.evaluate(zeroed[np.newaxis]))[0, 0] - row[0]
        least = settings.felt * abs(row[0]) + settings.residue * state.termination.reference(row[0])
        if not least < rise < math.inf:
            return None
        guessed = guess_steps(point, state.box, DEFAULT_FIRST_STEP)
        steps = np.copysign(np.minimum(np.abs(guessed), state.termination.steps), guessed)
        return replace(local.task.moved(point, steps), steps_are_guessed=True, earlier=None)
