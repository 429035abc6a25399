"""Several searches side by side, the fourth proposal of Koshel's section 6."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from metasimplex.methods.task import Asking, Finish, Progress, Task

Search = Callable[[Task, Progress], Asking[Finish]]

REACH = 4.0  # other starts lie within this many first steps, where there are no bounds to use


def search_from_many(search: Search, task: Task, progress: Progress, starts: int) -> Asking[Finish]:
    """Run the task and `starts` - 1 scattered copies of it, asking for all their points at once."""
    tasks = [task, *_scatter(task, starts - 1)]
    running = {each: next(each) for each in (search(copy, progress) for copy in tasks)}
    finishes = []
    while running:
        values = iter((yield np.vstack(list(running.values()))))
        for each, points in list(running.items()):
            try:
                running[each] = each.send([next(values) for _ in points])
            except StopIteration as end:
                finishes.append(end.value)
                del running[each]
    return min(finishes, key=lambda finish: (finish.value, finish.stop.status))  # type: ignore[no-any-return]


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
