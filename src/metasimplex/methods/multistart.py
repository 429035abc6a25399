"""Several searches side by side, the fourth proposal of Koshel's section 6."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from metasimplex.methods.task import Asking, Finish, Progress, Task

Search = Callable[[Task, Progress], Asking[Finish]]

REACH = 4.0  # other starts lie within this many first steps, where there are no bounds to use


def search_from_many(search: Search, task: Task, progress: Progress, starts: int) -> Asking[Finish]:
    """Run the task and `starts` - 1 scattered copies of it, asking for all their points at once."""
    runs = [_Run(search, each) for each in (task, *_scatter(task, starts - 1))]
    while running := [run for run in runs if run.finish is None]:
        progress.simplex = min(runs, key=lambda run: run.lowest).progress.simplex
        values = iter((yield np.vstack([run.points for run in running])))
        before = sum(run.progress.iterations for run in running)
        for run in running:
            run.tell([next(values) for _ in run.points])
        progress.moves.update(sum((Counter(run.progress.moves) for run in runs), Counter()))
        progress.verdict = min(runs, key=lambda run: run.lowest).finish
        # An iteration of the whole is a round in which any search completed one.
        progress.iterations += sum(run.progress.iterations for run in running) > before
    finishes = [run.finish for run in runs if run.finish]
    return min(finishes, key=lambda finish: (finish.best.value, finish.stop.status))


class _Run:
    def __init__(self, search: Search, task: Task) -> None:
        self.progress, self.lowest = Progress(), math.inf
        self.finish: Finish | None = None
        self._asking = search(task, self.progress)
        self.points = next(self._asking)

    def tell(self, values: list[float]) -> None:
        self.lowest = min(self.lowest, *values)
        try:
            self.points = self._asking.send(values)
        except StopIteration as end:
            self.finish = end.value


def _scatter(task: Task, count: int) -> list[Task]:
    """Return copies that start from a Latin hypercube."""
    from scipy.stats import qmc  # slow to import

    box, reach = task.box, REACH * np.abs(task.steps)
    closed = np.isfinite(box.widths)
    lower = np.where(closed, box.lower, box.clip(task.start - reach))
    upper = np.where(closed, box.upper, box.clip(task.start + reach))
    shares = qmc.LatinHypercube(len(lower), seed=task.rng).random(count)
    shape = task.initial_simplex if isinstance(task.initial_simplex, str) else "axis"
    return [
        replace(task, start=start, steps=box.fit_steps(start, task.steps), initial_simplex=shape)
        for start in box.clip(lower + shares * (upper - lower))
    ]
