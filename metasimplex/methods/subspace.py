"""A search in some of the variables, while the others are held."""

import math
from dataclasses import replace

import numpy as np

from metasimplex.core.arrays import Array, Mask
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Request, Search
from metasimplex.core.relay import relay
from metasimplex.core.solution import Solution
from metasimplex.core.stop import Stop
from metasimplex.problem.bounds import Box
from metasimplex.problem.forms import Rows
from metasimplex.problem.polytope import as_polytope
from metasimplex.problem.reduction import Reduction, reduce
from metasimplex.problem.task import Strategy, Task

STEP = 0.1  # guard: of a first step, since the optimum is near that for the last values held


def search_holding(
    search: Strategy, task: Task, progress: Progress, point: Array, is_held: Mask
) -> Search[Solution]:
    """Search from the point. The solution is in all the variables, and so has no derivatives."""
    if not (reduced := _reduction(task.box, point, is_held)):
        return Solution(point, math.inf, Stop.INFEASIBLE, math.inf)
    if not reduced.free.any():
        points = reduced.start[np.newaxis]
        return task.best_of(points, (yield Request(points)))._replace(stop=Stop.CONVERGED)
    outside = progress.simplex  # one in fewer variables could not be shown

    def in_all_variables(request: Request) -> Search[Evaluation]:
        progress.simplex = outside
        return (yield Request(reduced.expand(request.points)))

    end = yield from relay(search(_restricted(task, reduced), progress), in_all_variables)
    progress.simplex = outside
    return end._replace(point=reduced.expand(end.point[np.newaxis])[0], metric=None, jacobian=None)


def _reduction(box: Box, point: Array, is_held: Mask) -> Reduction | None:
    """Return None if no feasible point has these values."""
    if not box.holds(point)[is_held].all():
        return None
    region = as_polytope(box, point)
    held = Box(np.where(is_held, point, region.lower), np.where(is_held, point, region.upper))
    count = len(region.rows)
    rows = Rows(region.rows, np.full(count, -np.inf), region.limits, [""] * count)
    try:
        return reduce(point, held, rows, is_held)
    except ValueError:
        return None


def _restricted(task: Task, reduced: Reduction) -> Task:
    free, earlier, constraints_at = reduced.free, task.start.earlier, task.constraints_at
    point = reduced.start[free]
    own = replace(
        task,
        box=reduced.region,
        simplex=task.simplex.in_dimension(len(point)),
        grid=None,
        decades=None if task.decades is None else task.decades[free],
        constraints_at=constraints_at
        and (lambda point: constraints_at(reduced.expand(point[np.newaxis])[0])),
    )
    steps = STEP * np.maximum(np.abs(task.start.steps[free]), np.abs(point))
    earlier = earlier and (earlier[0], earlier[1][free])
    return own.at(point, steps, are_guessed=task.start.are_guessed, earlier=earlier)
