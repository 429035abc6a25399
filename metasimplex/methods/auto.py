"""The default method. docs/methods.md has it as pseudocode.

It is one loop over stages. A stage searches or checks, and then names the next stage or ends the
run. A smooth problem needs only three: `begin`, `trust_region` and `check`.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Union

import numpy as np

from metasimplex.checks.hidden_constraints import hidden_bounds
from metasimplex.checks.plateau import Prober, Survey
from metasimplex.checks.repeatability import repeat, scatter
from metasimplex.checks.second_order import SecondOrderCheck, Verdict
from metasimplex.checks.settings import PROBES
from metasimplex.checks.singular import survey_singular
from metasimplex.checks.stencil import LocalModel
from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Sample, Search
from metasimplex.core.relay import quietly, watched, within
from metasimplex.core.stop import Finish, Stop
from metasimplex.core.threads import one_thread
from metasimplex.methods.restarts import restarted_simplex
from metasimplex.methods.restoration import restore
from metasimplex.methods.settings import Settings
from metasimplex.problem.task import Task
from metasimplex.simplex.initial_design import (
    DEFAULT_FIRST_STEP,
    InitialDesign,
    curvature_points,
    guess_steps,
)
from metasimplex.simplex.interior_design import open_inside
from metasimplex.trust_region.loop import TrustRegion
from metasimplex.trust_region.merit import Merit, as_rows
from metasimplex.trust_region.sample_set import SampleSet, fitted_points
from metasimplex.trust_region.state import State
from metasimplex.variable_metric.bundle import Bundle
from metasimplex.variable_metric.quasi_newton import QuasiNewton

Stage = Callable[[], Search[Union["Stage", Finish]]]
Outcome = Search[Stage | Finish]


def search(task: Task, progress: Progress) -> Search[Finish]:
    running = _Auto(task, progress).run()
    return quietly(running if task.model_controls is None else within(one_thread, running))


class _Auto:
    """The stages, and what they hand on to each other."""

    def __init__(self, task: Task, progress: Progress) -> None:
        self._task, self._first_task, self._progress = task, task, progress
        self._settings = Settings.from_row(task.model_controls or {})
        self._has_model = task.model_controls is not None
        self._openings = 0
        self._plateau: Finish | None = None  # that the search has gone back from

    def run(self) -> Search[Finish]:
        outcome: Stage | Finish = partial(self.begin, self._task)
        while not isinstance(outcome, Finish):
            outcome = yield from outcome()
        return outcome

    def begin(self, task: Task) -> Outcome:
        """Evaluate an initial design, and forget what any earlier search has learned."""
        self._progress.moves["restart"] += self._openings > 0
        self._task, self._openings = task, self._openings + 1
        told = [task.known] if task.known else []
        dim, is_resumed = len(task.start), task.known and np.isfinite(task.known[1].values).sum() > len(task.start)
        if task.known and is_resumed:
            design = InitialDesign(task.known[0], task.known[1].values, task.steps)
        else:
            keep = lambda points, evaluation: told.append((points, evaluation))
            design = yield from watched(open_inside(task, self._progress), keep)
        rows = np.vstack([as_rows(evaluation) for _, evaluation in told])
        region = self._settings.trust_region
        capacity = region.kept_per_fitted * fitted_points(dim, region) if self._has_model else 2
        samples = SampleSet(dim, Merit(task.nonlinear, rows[: dim + 1]), capacity)
        is_lost = not np.isfinite(design.values).any()
        self._prober = Prober.after(design._replace(values=np.zeros(1)) if is_lost else design, task)
        self._state = state = State(task.box, samples, self._prober.termination, self._progress, task.rng)
        for each in told:
            state.record(*each)
        self._design, self._checks, self._survived, self._restarts = design, 0, 0, 0
        self._start = Sample(task.start, float(samples.merit(rows[0])))
        if not len(samples):
            can_restore = task.nonlinear and np.isfinite(rows[:, 1:]).all(axis=1).any()
            return self.restore if can_restore else Finish(Stop.NO_FINITE_VALUE, design.best)
        if not self._has_model:
            return self.simplex
        self._progress.simplex = lambda: samples.simplex(state.termination.scale(samples.best.point))
        if dim >= self._settings.auto.quasi_newton and not task.nonlinear and np.isfinite(design.values).all():
            return partial(self.quasi_newton, None)
        self._region = TrustRegion(state, np.diag(design.steps), region)
        if is_resumed:
            self._region.learn_from_samples()
        else:
            yield from state.evaluate(curvature_points(design, task.box))
        return self.trust_region

    def trust_region(self) -> Outcome:
        is_smooth = yield from self._region.descend()
        samples, models = self._state.samples, self._region.models
        self._basis = models.basis
        if not is_smooth:
            self._again = self.trust_region
            return self.diagnose
        if not samples.merit.is_feasible(samples.best_row):
            return self.restore
        models.move_to(*self._state.mark())
        model = LocalModel(models.inverse, models.curvatures, models.gradients @ models.inverse)
        return partial(self.check, model, self._resume_trust_region)

    def quasi_newton(self, basis: Array | None) -> Outcome:
        state, design = self._state, self._design
        method = QuasiNewton(state.box, state.termination, self._progress, self._settings.quasi_newton)
        if basis is None:
            start = state.samples.best if self._task.known else Sample(design.vertices[0], design.values[0])
            change = float(np.median(np.abs(design.values[1:] - design.values[0]))) or 1.0
            descent = method.open(start, design.steps, change, self._task.steps_are_guessed)
        else:
            descent = method.descend(state.samples.best, basis)
        yield from state.on_merit(descent)
        try:
            inverse = np.linalg.inv(method.basis)
        except np.linalg.LinAlgError:
            return self.diagnose
        self._basis = method.basis
        gradient = method.gradient if len(method.gradient) else np.zeros(len(inverse))
        model = LocalModel(inverse, np.ones(len(inverse)), gradient[np.newaxis])
        return partial(self.check, model, lambda check: partial(self.quasi_newton, check.basis))

    def check(self, model: LocalModel, resume: Callable[[SecondOrderCheck], Stage]) -> Outcome:
        state, self._checks = self._state, self._checks + 1
        has_moved = state.termination.is_progress(self._start, state.samples.best)
        check = SecondOrderCheck(state, model, self._settings.check, has_moved or self._task.earlier is not None)
        self._basis = check.stencil.directions.T / self._settings.check.longest
        verdict, mark = (yield from check.run()), state.mark()
        self._again = partial(self.check, model, resume)
        if verdict is Verdict.MINIMUM:
            survey = yield from state.on_merit(survey_singular(check, state.samples.best, self._prober, self._start.point, state.rng))
            if state.has_improved_on(mark):
                return self.rough(survey) if survey.plateau else resume(check)
            return partial(self.conclude, survey.finish(), not check.is_singular.any()) if survey.stop is Stop.CONVERGED else self.rough(survey)
        if verdict is Verdict.IMPROVED and self._checks < self._settings.auto.most_checks:
            return resume(check)
        return self.diagnose

    def _resume_trust_region(self, check: SecondOrderCheck) -> Stage:
        self._region.go_on_from(check.stencil.directions, check.basis if check.is_whole else None)
        return self.trust_region

    def diagnose(self) -> Outcome:
        """Find out why f is not quadratic here: noise, a wall, a plateau or a kink."""
        state, termination = self._state, self._state.termination
        flaw, jitter = yield from self._repeat()
        if flaw:
            return Finish(flaw, state.samples.best)
        best = state.samples.best
        noise = yield from state.on_merit(scatter(best, state.box, termination, state.rng))
        noise = max(jitter, noise if termination.is_fine(noise, best.value) else 0.0)
        is_news, termination.noise = noise > termination.gain(best.value) / 10 > 0 and noise > 10 * termination.resolution(best.value), max(noise, termination.noise)
        if is_news:
            self._checks = 0
            return self._again
        survey = yield from state.on_merit(self._prober.survey(state.samples.best, PROBES.longest / PROBES.shortest))
        if survey.is_walled and not state.samples.merit.nonlinear and self._may_begin_again():
            best = state.samples.best
            scale = termination.scale(best.point)
            box = yield from state.on_merit(hidden_bounds(best, scale, state.box, termination.start_value))
            if box:
                start = box.clip(best.point)
                steps = box.fit_steps(start, self._settings.auto.small_restart * scale)
                return partial(self.begin, self._moved(start, steps, box=box, earlier=(termination.start_value, termination.steps)))
        return self.rough(survey)

    def rough(self, survey: Survey) -> Stage:
        """Return the stage for a point that is no smooth minimum."""
        is_level = survey.stop is Stop.FLAT or survey.plateau > PROBES.narrow_plateau
        if is_level or survey.is_walled or not self._has_model:
            return partial(self.simplex, survey.plateau)
        return self.bundle

    def bundle(self) -> Outcome:
        """Descend along kinks, until a restart with a wider metric and no planes gains nothing."""
        state, termination, merit = self._state, self._state.termination, self._state.samples.merit
        if merit.nonlinear:
            state.samples.set_penalty(2 * merit.penalty)
        best = state.samples.best
        basis = self._basis / np.abs(self._basis / termination.scale(best.point)[:, np.newaxis]).max() * PROBES.longest
        method = Bundle(best, basis, state.box, termination, state.rng, self._settings.bundle)
        is_settled = yield from state.on_merit(method.descend(self._progress))
        self._basis, mark = method.basis, state.mark()
        survey = yield from state.on_merit(self._prober.survey(state.samples.best))
        value = state.samples.best.value
        is_resolved = termination.gain(value) > 100 * termination.resolution(value)
        if is_settled and is_resolved and not survey.is_walled and not state.has_improved_on(mark):
            return partial(self.conclude, survey.finish())
        return partial(self.simplex, survey.plateau)

    def simplex(self, plateau: float = 0.0) -> Outcome:
        """Restart the simplex. It needs no gradient, and so works on stairs, jumps and walls."""
        state, settings, mark = self._state, self._settings.auto, self._state.mark()
        size = (settings.small_restart, settings.large_restart)[self._restarts % 2]
        size = max(size, min(1.0, settings.stairs_per_restart * plateau))
        is_first = not (self._has_model or self._restarts or self._task.known)
        moves = settings.simplex_moves * (len(mark[0]) + 1) * 2**self._restarts if self._has_model else math.inf
        self._progress.moves["restart"] += not is_first
        self._restarts += 1
        yield from state.on_merit(restarted_simplex(self._task, state, self._design, None if is_first else size, moves))
        flaw, jitter = yield from self._repeat()
        if flaw:
            return Finish(flaw, state.samples.best)
        state.termination.noise = max(state.termination.noise, jitter)
        survey = yield from state.on_merit(self._prober.survey(state.samples.best))
        if not (survey.plateau or survey.is_walled):
            best = state.samples.best
            basis = np.diag(PROBES.longest * state.termination.scale(best.point))
            if self._survived or not self._has_model or state.has_improved_on(mark):
                method = Bundle(best, basis, state.box, state.termination, state.rng, self._settings.bundle)
                yield from state.on_merit(method.descend(self._progress if self._has_model else Progress(), not self._has_model))
        self._survived = 0 if is_first or state.has_improved_on(mark) else self._survived + 1
        if self._survived == 2:
            return partial(self.conclude, survey.finish())
        return partial(self.simplex, survey.plateau)

    def restore(self) -> Outcome:
        """Seek a feasible point: from the best one, and then from wider starts around it."""
        state, task = self._state, self._task
        start = state.samples.best.point if len(state.samples) else task.start
        scale = state.termination.scale(start)
        for attempt in range(self._settings.auto.most_openings - self._openings + 1):
            spread = attempt * scale * state.rng.standard_normal(len(start))
            point = task.box.clip(start + spread)
            steps = task.box.fit_steps(point, DEFAULT_FIRST_STEP * state.termination.scale(point))
            self._progress.moves["restart"] += 1
            found = yield from restore(search, self._moved(point, steps), state)
            if found is not None:
                if not self._may_begin_again():
                    return Finish(Stop.STALLED, state.samples.best)
                if len(state.samples) and self._openings > 1:  # the models have failed here before
                    state.samples.set_penalty(10 * state.samples.merit.penalty)
                    self._basis = np.diag(scale)
                    self._openings += 1
                    return self.bundle
                steps = task.box.fit_steps(found, self._settings.auto.small_restart * state.termination.scale(found))
                return partial(self.begin, self._moved(found, steps))
        return Finish(Stop.INFEASIBLE, state.samples.best)

    def conclude(self, finish: Finish, is_regular: bool = False) -> Outcome:
        """End the run, unless the answer shows that the search had the wrong scales or bounds."""
        state, settings, first = self._state, self._settings.auto, self._first_task
        best, merit = state.samples.best, state.samples.merit
        finish = finish._replace(best=Sample(best.point, float(state.samples.best_row[0])))
        if not state.has_a_feasible_peer():
            if not self._may_begin_again():
                return self.restore
            self._openings += 1
            state.samples.set_penalty(5 * merit.penalty)
            return self.bundle
        if self._plateau and state.termination.is_progress(finish.best, self._plateau.best):
            return self._plateau
        if finish.stop is Stop.FLAT and self._has_model and not self._plateau and state.termination.is_progress(self._start, best):
            self._plateau = finish
            return partial(self.begin, replace(first, steps=settings.nearer * first.steps, known=None, initial_simplex="axis", steps_are_guessed=False))
        if finish.stop is not Stop.CONVERGED:
            return finish
        if state.box is not first.box:  # the walls were located elsewhere, and must stand here too
            mark, prober = state.mark(), self._prober._replace(box=first.box)
            survey = yield from state.on_merit(prober.survey(best))
            flaw, _ = yield from state.on_merit(repeat(best, first.box, state.termination))
            if flaw or survey.stop is Stop.EDGE or state.has_improved_on(mark):
                state.box, self._prober, self._task = first.box, prober, replace(self._task, box=first.box)
                return self.simplex
        if not is_regular and (yield from self._is_out_of_scale()):
            if not self._may_begin_again():
                return finish._replace(stop=Stop.STALLED)
            guessed = guess_steps(best.point, state.box, DEFAULT_FIRST_STEP)
            steps = np.copysign(np.minimum(np.abs(guessed), state.termination.steps), guessed)
            return partial(self.begin, self._moved(best.point, steps, steps_are_guessed=True, earlier=None))
        return finish

    def _is_out_of_scale(self) -> Search[bool]:
        """Return whether a variable has ended far below its first step, and yet is not zero."""
        state, (best, row) = self._state, self._state.mark()
        tiny = (np.abs(best) < self._settings.auto.tiny * state.termination.steps) & (best != 0)
        zeroed = np.where(tiny & state.box.holds(0 * best), 0.0, best)
        if self._task.xatol is not None or (zeroed == best).all() or not state.box.contains(zeroed):
            return False
        (rise,) = (yield from state.evaluate(zeroed[np.newaxis]))[:, 0] - row[0]
        return bool(max(1e-3 * abs(row[0]), 1e-26 * state.termination.reference(row[0])) < rise < 1e4 * state.termination.gain(row[0]))

    def _repeat(self) -> Search[tuple[Stop | None, float]]:
        state = self._state
        return state.on_merit(repeat(state.samples.best, state.box, state.termination))

    def _may_begin_again(self) -> bool:
        return self._openings < self._settings.auto.most_openings

    def _moved(self, start: Array, steps: Array, **changes: object) -> Task:
        moved = replace(self._task, start=start, steps=steps, initial_simplex="axis", steps_are_guessed=False, known=None)
        return replace(moved, **changes)  # type: ignore[arg-type]
