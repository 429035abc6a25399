"""The one loop that starts searches afresh. Named rules choose each next start.

A hand-over that keeps a live model, as from the trust region to the bundle method, is no fresh
start, and stays inside its search.
"""

import math
from collections.abc import Callable, Generator, Sequence

from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Search
from metasimplex.core.solution import Solution
from metasimplex.core.stop import Stop
from metasimplex.problem.task import Strategy, Task

# The task of the next search, another verdict on the last one, or None for no objection.
Ruling = Task | Solution | None
# Takes the last task and its solution. A rule that needs evaluations is itself a search.
Rule = Callable[[Task, Solution], Ruling | Search[Ruling]]


def outer_loop(
    search: Strategy, rules: Sequence[Rule], task: Task, progress: Progress, most: float = math.inf
) -> Search[Solution]:
    """Search until no rule gives another start. The first rule that gives one has its way."""
    while True:
        solution = yield from search(task, progress)
        for rule in rules:
            if isinstance(ruling := (yield from _ruling(rule, task, solution)), Task):
                break
            solution = ruling or solution
        else:
            return solution
        if (most := most - 1) <= 0:
            return solution._replace(stop=Stop.STALLED, note="")
        task = ruling
        progress.moves["restart"] += 1


def once(rule: Rule) -> Rule:
    """Return a rule that gives at most one new start."""
    is_spent = False

    def unless_spent(task: Task, solution: Solution) -> Search[Ruling]:
        nonlocal is_spent
        ruling = None if is_spent else (yield from _ruling(rule, task, solution))
        is_spent |= isinstance(ruling, Task)
        return ruling

    return unless_spent


def _ruling(rule: Rule, task: Task, solution: Solution) -> Search[Ruling]:
    ruling = rule(task, solution)
    return (yield from ruling) if isinstance(ruling, Generator) else ruling
