"""Several searches side by side, the fourth proposal of Koshel's section 6."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Request, Search
from metasimplex.core.relay import Stepper
from metasimplex.core.solution import Solution, rank
from metasimplex.problem.task import Strategy, Task

REACH = 4.0  # guard: in first steps, for the other starts where there are no bounds to use


def search_from_many(
    search: Strategy, task: Task, progress: Progress, starts: int
) -> Search[Solution]:
    """Run the task and `starts` - 1 scattered copies of it, asking for all their points at once."""
    task = replace(task, batch=max(1, task.batch // starts))  # they share the workers
    runs = [_Run(search, each) for each in (task, *_scatter(task, starts - 1))]
    while running := {run: run.request.points for run in runs if run.request}:
        progress.simplex = min(runs, key=_Run.rank).progress.simplex
        evaluation, first = (yield Request(np.vstack(list(running.values())))), 0
        before = sum(run.progress.iterations for run in running)
        for run, points in running.items():
            own, first = evaluation[first : first + len(points)], first + len(points)
            found = task.best_of(points, own)
            run.best = found if found.beats(run.best) else run.best
            run.tell(own)
        progress.moves.update(sum((Counter(run.progress.moves) for run in runs), Counter()))
        progress.incumbent = None
        if not (leader := min(runs, key=_Run.rank)).request:
            progress.hold(leader.answer)
        # An iteration of the whole is a round in which any search completed one.
        progress.iterations += sum(run.progress.iterations for run in running) > before
    ends = [run.answer for run in runs]
    return min(ends, key=lambda end: (rank(end.value, end.violation), end.stop.status))


class _Run(Stepper[Solution]):
    """One of the searches, with its own progress."""

    def __init__(self, search: Strategy, task: Task) -> None:
        self.progress, self.best = Progress(), Solution(task.start.point, math.inf)
        super().__init__(search(task, self.progress))

    def rank(self) -> tuple[float, float]:
        return rank(self.best.value, self.best.violation)


def _scatter(task: Task, count: int) -> list[Task]:
    """Return copies that start from a Latin hypercube."""
    from scipy.stats import qmc  # slow to import

    box, start, reach = task.box, task.start, REACH * np.abs(task.start.steps)
    closed = np.isfinite(box.widths)
    lower = np.where(closed, box.lower, box.clip(start.point - reach))
    upper = np.where(closed, box.upper, box.clip(start.point + reach))
    shares = qmc.LatinHypercube(len(lower), seed=task.rng).random(count)
    shape = start.shape if isinstance(start.shape, str) else "axis"
    return [
        task.at(point, start.steps, are_guessed=start.are_guessed, shape=shape)
        for point in box.clip(lower + shares * (upper - lower))
    ]
