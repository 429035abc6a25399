"""The default method. docs/methods.md has it as pseudocode.

One local search usually settles a problem. It is restarted only when its end shows that it had the
wrong start, scales or bounds.
"""

import math

import numpy as np

from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Sample, Search
from metasimplex.core.relay import quietly, within
from metasimplex.core.solution import Solution
from metasimplex.core.stop import Stop
from metasimplex.core.threads import one_thread
from metasimplex.methods.checks.hidden_constraints import is_clear_of, is_level_at
from metasimplex.methods.checks.plateau import Poll
from metasimplex.methods.checks.repeatability import repeat
from metasimplex.methods.checks.run_off import run_off
from metasimplex.methods.local import LocalSearch, open_local_search
from metasimplex.methods.outer_loop import Rule, Ruling, outer_loop
from metasimplex.methods.restoration import restore
from metasimplex.methods.rough import rough_search
from metasimplex.methods.settings import Settings
from metasimplex.methods.simplex.initial_design import DEFAULT_FIRST_STEP, guess_steps
from metasimplex.methods.smooth import smooth_search
from metasimplex.methods.warm import open_warm, warm_search, without_the_prior
from metasimplex.problem.bounds import Box
from metasimplex.problem.task import Task


def search(task: Task, progress: Progress) -> Search[Solution]:
    auto = _Auto(task)
    rules: list[Rule] = [
        auto.drop_the_prior,
        auto.bound_the_walls,
        auto.restore_feasibility,
        auto.return_to_the_plateau,
        auto.reject_divergence,
        auto.shorten_the_steps,
        auto.release_the_walls,
        auto.rescale,
    ]
    most = auto.settings.auto.restarts + 2 * task.dim  # and one per wall
    running = outer_loop(auto.local_search, rules, task, progress, most)
    return quietly(running if task.model_controls is None else within(one_thread, running))


class _Auto:
    """The local search and the rules that restart it, with what they remember of earlier ones."""

    _local: LocalSearch  # the latest

    def __init__(self, task: Task) -> None:
        self.settings = Settings.from_row(task.model_controls or {})
        self._origin = task.with_start(prior=None)
        self._may_bound_walls = task.model_controls is not None
        self._plateau: Solution | None = None  # that the search has gone back from
        self._may_go_back = task.model_controls is not None
        self._trail: list[Sample] = []  # of the searches since the last one from the origin

    def local_search(self, task: Task, progress: Progress) -> Search[Solution]:
        if task.start.prior:
            self._local = yield from open_warm(task, progress, self.settings)
            return (yield from warm_search(task, self._local))
        self._local = local = yield from open_local_search(task, progress, self.settings)
        local.may_bound_walls = self._may_bound_walls
        if not len(local.state.samples):
            return local.ended(Stop.INFEASIBLE if local.knows_constraints else Stop.NO_FINITE_VALUE)
        end = None if task.model_controls is None else (yield from smooth_search(local))
        if isinstance(end, Poll):
            end = (yield from self._without_a_simplex(end)) or end
        if not isinstance(end, Solution):
            end = yield from rough_search(local, end)
        self._trail += local.state.termination.trail
        return end

    def _without_a_simplex(self, poll: Poll) -> Search[Solution | None]:
        """Return the end, if a simplex from this wall or plateau would be wasted."""
        local = self._local
        if poll.is_walled and (yield from local.locates_walls()):
            return local.ended(Stop.EDGE)
        if poll.is_open_ended and self._may_go_back and local.has_descended():
            local.has_diverged = True
            return local.ended(poll)
        # If both ways lead to one level, it is not a stair.
        is_same = self._plateau and poll.best.value == self._plateau.value
        return local.ended(poll) if poll.is_open_ended and is_same else None

    def drop_the_prior(self, task: Task, solution: Solution) -> Ruling:
        """Go on without a prior that has not led to a success."""
        if not task.start.prior or solution.stop is Stop.CONVERGED:
            return None
        return without_the_prior(task, self._local)

    def bound_the_walls(self, task: Task, solution: Solution) -> Ruling:
        """Take hidden constraints along the axes for bounds, which a search handles far better."""
        if not (walls := self._local.walls):
            return None
        termination = self._local.state.termination
        earlier = termination.start_value, termination.steps
        return self._local.restarted(walls).with_start(earlier=earlier)

    def restore_feasibility(self, task: Task, solution: Solution) -> Search[Ruling]:
        if solution.stop is not Stop.INFEASIBLE:
            return None
        point = yield from restore(search, self._local)
        return None if point is None else self._local.restarted(task.box, point)

    def return_to_the_plateau(self, task: Task, solution: Solution) -> Ruling:
        """Shorter steps have ended higher up, so the plateau was the lowest after all."""
        plateau, termination = self._plateau, self._local.state.termination
        if not plateau or solution.stop is Stop.INFEASIBLE:
            return None
        if not termination.is_progress(solution.sample, plateau.sample):
            return None
        self._plateau = None
        return self._local.restarted(self._origin.box, plateau.point)

    def reject_divergence(self, task: Task, solution: Solution) -> Search[Ruling]:
        """A prior is dropped long before x could run off."""
        if solution.stop is not Stop.CONVERGED or task.start.prior:
            return None
        state = self._local.state
        testing = run_off(self._origin, self._trail, solution.sample, state.termination)
        if not (note := (yield from state.on_merit(testing))):
            return None
        self._local.has_diverged = True
        return solution._replace(stop=Stop.FLAT, note=note, idle_directions=0)

    def shorten_the_steps(self, task: Task, solution: Solution) -> Ruling:
        """A variable has run off to where it has no effect, so go back and take shorter steps."""
        if not (self._local.has_diverged and self._may_go_back):
            return None
        self._plateau, self._may_go_back, self._trail = solution, False, []
        start = self._origin.start
        return self._origin.at(start.point, self.settings.auto.nearer * start.steps)

    def release_the_walls(self, task: Task, solution: Solution) -> Search[Ruling]:
        """The hidden constraints were located elsewhere, so they must hold at the answer too."""
        if solution.stop is not Stop.CONVERGED or task.box is self._origin.box:
            return None
        if (yield from _are_walls_confirmed(self._local, self._origin.box)):
            return None
        self._may_bound_walls = False
        return self._local.restarted(self._origin.box)

    def rescale(self, task: Task, solution: Solution) -> Search[Ruling]:
        """Go on with finer scales, if a variable matters far below its first step."""
        state, settings, point = self._local.state, self.settings.auto, solution.point
        is_in_doubt = not (self._local.is_regular or task.start.prior) and task.xatol is None
        if solution.stop is not Stop.CONVERGED or not is_in_doubt:
            return None
        # A step that the initial design has lengthened would only be lengthened again.
        steps = np.minimum(state.termination.steps, np.abs(task.start.steps))
        is_tiny = np.abs(point) < settings.tiny * steps
        zeroed = np.where(is_tiny & state.box.holds(0 * point), 0.0, point)
        if (zeroed == point).all() or not state.box.contains(zeroed):
            return None
        rise = (yield from state.evaluate(zeroed[np.newaxis]))[0, 0] - solution.value
        least = settings.least_effect * abs(solution.value)
        least += settings.residue * state.termination.reference(solution.value)
        if not least < rise < math.inf:
            return None
        guessed = guess_steps(point, state.box, DEFAULT_FIRST_STEP)
        steps = np.copysign(np.minimum(np.abs(guessed), state.termination.steps), guessed)
        return task.at(point, steps, are_guessed=True, earlier=None)


def _are_walls_confirmed(local: LocalSearch, box: Box) -> Search[bool]:
    state, mark = local.state, local.state.mark()
    if local.task.nonlinear:  # one may block each axis probe, so only a free answer stands
        return is_clear_of(state.box, box, state.samples.best, state.termination)
    level = is_level_at(state.box, box, state.samples.best, state.termination)
    if not (yield from state.on_merit(level)):
        return False
    poll = yield from state.on_merit(local.poller._replace(box=box).poll(state.samples.best))
    flaw, _ = yield from state.on_merit(repeat(state.samples.best, box, state.termination))
    return not (flaw or poll.stop is Stop.EDGE or state.has_improved_on(mark))
