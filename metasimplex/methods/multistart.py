"""Other starts than the user's: several side by side, or one in place of a start that fails.

The first is the fourth proposal of Koshel's section 6.
"""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Request, Search
from metasimplex.core.relay import Stepper, watched
from metasimplex.core.rounds import merged
from metasimplex.core.solution import Solution, rank
from metasimplex.core.stop import Stop
from metasimplex.methods.outer_loop import Ruling, once, outer_loop
from metasimplex.methods.simplex.initial_design import DEFAULT_FIRST_STEP, guess_steps
from metasimplex.problem.bounds import Box
from metasimplex.problem.polytope import Polytope
from metasimplex.problem.task import Strategy, Task

# Guards, for a variable that lacks a bound: how far it is scattered, in first steps.
REACH, REACH_OF_A_FAILURE = 4.0, 30.0
# Guards on the calls: 64 per vertex are likely to hit the one orthant that works, of 8 variables.
SAMPLES_PER_VERTEX, MOST_SAMPLES = 64, 1024


def search_from_many(
    search: Strategy, task: Task, progress: Progress, starts: int
) -> Search[Solution]:
    """Run the task and `starts` - 1 scattered copies of it, asking for all their points at once."""
    task = replace(task, batch=max(1, task.batch // starts))  # they share the workers
    task = task.with_budget(max(1, task.noise.budget // starts))  # and any budget
    runs = [_Run(search, each) for each in (task, *scattered(task, starts - 1))]
    while running := {run: run.request for run in runs if run.request}:
        evaluation, first = (yield merged(list(running.values()))), 0
        before = sum(run.progress.iterations for run in running)
        for run, request in running.items():
            own = evaluation[first : (first := first + len(request.points))]
            found = task.best_of(request.points, own)
            run.tell(own)
            run.note(found)
        progress.moves.update(sum((Counter(run.progress.moves) for run in runs), Counter()))
        leader = min(runs, key=lambda run: rank(run.best.value, run.best.violation))
        progress.simplex, progress.incumbent = leader.progress.simplex, None
        if task.noisy or not leader.request:
            progress.hold(leader.best if leader.request else leader.answer)
        # An iteration of the whole is a round in which any search completed one.
        progress.iterations += sum(run.progress.iterations for run in running) > before
    ends = [run.answer for run in runs]
    return min(ends, key=lambda end: (rank(end.value, end.violation), end.stop.status))


class _Run(Stepper[Solution]):
    """One of the searches, with its own progress."""

    def __init__(self, search: Strategy, task: Task) -> None:
        self.progress, self.best = Progress(), Solution(task.start.point, math.inf)
        self._is_noisy = task.noisy
        super().__init__(search(task, self.progress))

    def note(self, found: Solution) -> None:
        """Under noise the lowest value is luck, so the search's own incumbent stands."""
        if self._is_noisy:
            self.best = self.progress.ended(Stop.RUNNING) if self.progress.incumbent else self.best
        elif found.beats(self.best):
            self.best = found


def scattered(task: Task, count: int) -> list[Task]:
    """Return copies of the task that start from a Latin hypercube."""
    from scipy.stats import qmc  # slow to import

    start, shares = task.start, qmc.LatinHypercube(task.dim, seed=task.rng).random(count)
    shape = start.shape if isinstance(start.shape, str) else "axis"
    return [
        task.at(point, start.steps, are_guessed=start.are_guessed, shape=shape)
        for point in _in_the_region(task, shares, REACH)
    ]


def with_other_starts(search: Strategy, task: Task, progress: Progress) -> Search[Solution]:
    """Run the search, and seek another start within the bounds if it finds nothing to work on."""
    left = task.noise.budget

    def spend(points: Array, evaluation: Evaluation) -> None:
        nonlocal left
        left -= len(points)

    def with_what_is_left(task: Task, progress: Progress) -> Search[Solution]:
        return search(task.with_budget(left), progress)

    rules = [once(leave_the_boundary), once(sample_the_bounds)]
    if not task.noisy:
        return outer_loop(search, rules, task, progress)
    return watched(outer_loop(with_what_is_left, rules, task, progress), spend)


def leave_the_boundary(task: Task, solution: Solution) -> Ruling:
    """A logarithm or a product fails all along it, where steps along the axes stay."""
    box, start, steps = task.box, task.start.point, task.start.steps
    if solution.stop not in (Stop.NO_FINITE_VALUE, Stop.INFEASIBLE) or task.grid:
        return None
    if isinstance(box, Polytope):
        inside = box.chebyshev_centre(start, steps) if (box.face_gaps(start) <= 0).any() else start
    else:
        inside = np.where((start == box.lower) | (start == box.upper), start + steps, start)
    if (inside == start).all():
        return None
    return task.at(inside, steps / 2, are_guessed=task.start.are_guessed)


def sample_the_bounds(task: Task, solution: Solution) -> Search[Ruling]:
    """Start from the first of Sobol's points that has a value."""
    if solution.value < math.inf or solution.stop not in (Stop.NO_FINITE_VALUE, Stop.INFEASIBLE):
        return None
    from scipy.stats import qmc  # slow to import

    power = math.ceil(math.log2(min(SAMPLES_PER_VERTEX * (task.dim + 1), MOST_SAMPLES)))
    shares = qmc.Sobol(task.dim, seed=task.rng).random_base2(power)
    for first in range(0, len(shares), task.batch):
        points = _in_the_region(task, shares[first : first + task.batch], REACH_OF_A_FAILURE)
        evaluation = yield Request(points, range(first, first + len(points)))
        if (best := task.best_of(points, evaluation)).value < math.inf:
            steps = guess_steps(best.point, task.box, DEFAULT_FIRST_STEP)
            steps = np.maximum(np.abs(steps) * task.start.are_guessed, np.abs(task.start.steps))
            return task.at(best.point, steps, are_guessed=task.start.are_guessed)
    return solution._replace(note="So it was at points spread through the bounds.")


def _in_the_region(task: Task, shares: Array, reach: float) -> Array:
    box, start, extents = task.box, task.start.point, reach * np.abs(task.start.steps)
    is_closed = np.isfinite(box.widths)
    lower = np.where(is_closed, box.lower, Box.clip(box, start - extents))
    upper = np.where(is_closed, box.upper, Box.clip(box, start + extents))
    return task.nearest(box.clip(lower + shares * (upper - lower)))
