"""Several searches side by side, the fourth proposal of Koshel's section 6."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Request, Search
from metasimplex.core.relay import Stepper
from metasimplex.core.stop import Finish
from metasimplex.problem.task import Task

Strategy = Callable[[Task, Progress], Search[Finish]]

REACH = 4.0  # guard: in first steps, for the other starts where there are no bounds to use


def search_from_many(
    search: Strategy, task: Task, progress: Progress, starts: int
) -> Search[Finish]:
    """Run the task and `starts` - 1 scattered copies of it, asking for all their points at once."""
    task = replace(task, batch=max(1, task.batch // starts))  # they share the workers
    runs = [_Run(search, each) for each in (task, *_scatter(task, starts - 1))]
    while running := {run: run.request.points for run in runs if run.request}:
        progress.simplex = min(runs, key=lambda run: run.lowest).progress.simplex
        evaluation, first = (yield Request(np.vstack(list(running.values())))), 0
        before = sum(run.progress.iterations for run in running)
        for run, points in running.items():
            own, first = evaluation[first : first + len(points)], first + len(points)
            run.lowest = min(run.lowest, own.values.min())
            run.tell(own)
        progress.moves.update(sum((Counter(run.progress.moves) for run in runs), Counter()))
        progress.verdict = min(runs, key=lambda run: run.lowest).finish
        # An iteration of the whole is a round in which any search completed one.
        progress.iterations += sum(run.progress.iterations for run in running) > before
    finishes = [run.finish for run in runs if run.finish]
    return min(finishes, key=lambda finish: (finish.best.value, finish.stop.status))


class _Run(Stepper[Finish]):
    """One of the searches, with its own progress."""

    def __init__(self, search: Strategy, task: Task) -> None:
        self.progress, self.lowest = Progress(), math.inf
        super().__init__(search(task, self.progress))

    @property
    def finish(self) -> Finish | None:
        return None if self.request else self.answer


def _scatter(task: Task, count: int) -> list[Task]:
    """Return copies that start from a Latin hypercube."""
    from scipy.stats import qmc  # slow to import

    box, reach = task.box, REACH * np.abs(task.steps)
    closed = np.isfinite(box.widths)
    lower = np.where(closed, box.lower, box.clip(task.start - reach))
    upper = np.where(closed, box.upper, box.clip(task.start + reach))
    shares = qmc.LatinHypercube(len(lower), seed=task.rng).random(count)
    shape = task.initial_simplex if isinstance(task.initial_simplex, str) else "axis"
    task = replace(task, known=None)  # or every search would set out from the best known point
    return [
        replace(task, start=start, steps=box.fit_steps(start, task.steps), initial_simplex=shape)
        for start in box.clip(lower + shares * (upper - lower))
    ]
