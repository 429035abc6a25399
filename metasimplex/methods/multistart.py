"""Several searches side by side, the fourth proposal of Koshel's section 6."""

import math
from collections import Counter
from dataclasses import replace

from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Search
from metasimplex.core.relay import Stepper
from metasimplex.core.rounds import merged
from metasimplex.core.solution import Solution, rank
from metasimplex.core.stop import Stop
from metasimplex.methods.scatter import scattered
from metasimplex.problem.task import Strategy, Task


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
