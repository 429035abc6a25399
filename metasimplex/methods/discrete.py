"""Variables with increments: a simplex gets near, and then the neighbours on the grid decide."""

import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Request, Sample, Search
from metasimplex.core.relay import quietly, relay
from metasimplex.core.rounds import side_by_side
from metasimplex.core.stop import Finish, Stop
from metasimplex.methods.multistart import Strategy
from metasimplex.problem.bounds import Box
from metasimplex.problem.forms import Rows
from metasimplex.problem.lattice import nearest_on_grid
from metasimplex.problem.nonlinear import TOLERANCE
from metasimplex.problem.polytope import Polytope, as_polytope
from metasimplex.problem.reduction import Reduction, reduce
from metasimplex.problem.task import Task

# Guards on the cost of a neighbourhood.
MOST_PAIRED = 12  # discrete variables; the pairs of more would take over 264 neighbours
MOST_TRIPLED = 6  # moves under an equality; the triples of more would take over 160
MOST_TRADED = 20  # increments of one variable for one of another
MOST_DOUBLINGS = 4  # of a move, that are tried at once
COARSE = 1e-2  # in first steps: the continuous variables are refined later, for each neighbour
REFINING_STEP = 0.1  # of a first step, since a neighbour's optimum is near the last one
TIE = 400 * sys.float_info.epsilon  # guard: values this close differ only by rounding


class Outcome(NamedTuple):
    """The best that the continuous variables can do, for one setting of the discrete ones."""

    violation: float
    finish: Finish

    def beats(self, other: "Outcome") -> bool:
        value, rival = self.finish.best.value, other.finish.best.value
        if self.violation != other.violation:
            return self.violation < other.violation
        return value < rival and (rival == math.inf or rival - value > TIE * abs(value))


def search(
    approach: Callable[[Task, Progress], Search[Array]],
    inner: Strategy,
    task: Task,
    progress: Progress,
) -> Search[Finish]:
    """`approach` gets near on the grid, and `inner` optimizes the continuous variables."""
    has_equality = task.nonlinear and task.nonlinear.is_equality.any()
    start = task.start if has_equality else (yield from approach(task, progress))
    return (yield from polish(inner, replace(task, start=start, known=None), progress))


def polish(inner: Strategy, task: Task, progress: Progress) -> Search[Finish]:
    return quietly(_Neighbours(inner, task, progress).run())


class _Neighbours:
    """A pattern search on the grid. A move that succeeds is doubled."""

    def __init__(self, inner: Strategy, task: Task, progress: Progress) -> None:
        assert task.grid
        self._inner, self._task, self._progress, self._grid = inner, task, progress, task.grid
        self._doublings = min(task.batch, MOST_DOUBLINGS)
        self._seen: dict[bytes, Outcome] = {}
        self._singles = [sign * move for move in task.grid.moves() for sign in (1, -1)]

    def run(self) -> Search[Finish]:
        (best,) = yield from self._outcomes([self._task.start])
        moved, is_level = True, False
        while moved:
            moved, is_level = False, False
            moves, tried = self._moves(best.finish.best.point), 0
            while group := list(islice(moves, self._task.batch)):
                found, move = yield from self._poll(best, group)
                is_level |= not found.beats(best) and not best.beats(found)
                while found.beats(best):
                    best, moved = found, True
                    self._progress.iterations += 1
                    longer = [2 * 2**power * move for power in range(self._doublings)]
                    found, move = yield from self._poll(best, longer)
                if (tried := tried + len(group)) > len(self._singles) and moved:
                    break  # single moves are the cheaper ones to try next
        if best.finish.best.value == math.inf or best.violation:
            return best.finish._replace(
                stop=Stop.INFEASIBLE if self._task.nonlinear else Stop.NO_FINITE_VALUE
            )
        if (
            is_level
            and best.finish.stop is Stop.CONVERGED
            and (yield from self._is_on_a_plateau(best))
        ):
            return best.finish._replace(stop=Stop.FLAT)
        return best.finish

    def _is_on_a_plateau(self, best: Outcome) -> Search[bool]:
        """One level neighbour is a tie, as either side of a minimum between two grid points."""
        for first in range(0, len(self._singles), self._task.batch):
            group = self._singles[first : first + self._task.batch]
            far, _ = yield from self._poll(best, [2 * move for move in group])
            if not best.beats(far):
                return True
        return False

    def _moves(self, point: Array) -> Iterator[Array]:
        """Yield the single moves, then their pairs, then longer ones along the constraints."""
        yield from self._singles
        # With a fixed total, an exchange between two variables may take a pair of moves.
        is_coupled = self._grid.basis is not None
        if len(self._singles) > 2 * MOST_PAIRED and not is_coupled:
            return
        pairs = [pair for pair in combinations(self._singles, 2) if (pair[0] + pair[1]).any()]
        yield from (first + second for first, second in pairs)
        if is_coupled:
            yield from self._forced_changes(point)
            if len(self._singles) <= 2 * MOST_TRIPLED:
                yield from (a + b + c for a, b, c in combinations(self._singles, 3))
            return
        for first, second in pairs if isinstance(self._task.box, Polytope) else ():
            yield from self._trades(point, first, second)
            yield from self._trades(point, second, first)

    def _forced_changes(self, point: Array) -> Iterator[Array]:
        """Yield the least feasible move that raises each variable, and the least that lowers it.

        Between weighted totals and bounds, no short combination of moves may be feasible.
        """
        box, axes = self._task.box, np.diag(self._grid.increments)[self._grid.is_discrete]
        for axis in axes:
            raised = replace(box, lower=np.where(axis, point + axis, box.lower))
            lowered = replace(box, upper=np.where(axis, point - axis, box.upper))
            for part in (raised, lowered):
                if (found := nearest_on_grid(point, part, self._grid)) is not None:
                    yield found - point

    def _trades(self, point: Array, once: Array, often: Array) -> Iterator[Array]:
        """Yield one increment with the fewest and the most of another that are feasible."""
        counts = range(2, MOST_TRADED + 1)
        fits = [
            count
            for count in counts
            if self._task.box.contains(self._grid.snap(point + once + count * often))
        ]
        for count in {*fits[:1], *fits[-1:]} - {MOST_TRADED}:
            yield once + count * often

    def _poll(self, centre: Outcome, moves: list[Array]) -> Search[tuple[Outcome, Array]]:
        """Try these moves side by side, and return the best outcome with its move."""
        points = [centre.finish.best.point + move for move in moves]
        best, *others = zip((yield from self._outcomes(points)), moves, strict=True)
        for other in others:
            best = other if other[0].beats(best[0]) else best
        return best

    def _outcomes(self, points: list[Array]) -> Search[list[Outcome]]:
        points = [self._grid.snap(point) for point in points]
        keys = [point[self._grid.is_discrete].tobytes() for point in points]
        new = {key: point for key, point in zip(keys, points, strict=True) if key not in self._seen}
        batch = max(1, self._task.batch // max(1, len(new)))  # they share the workers
        found = yield from side_by_side([self._best_with(point, batch) for point in new.values()])
        self._seen.update(zip(new, found, strict=True))
        return [self._seen[key] for key in keys]

    def _best_with(self, point: Array, batch: int) -> Search[Outcome]:
        task, is_fixed = self._task, self._grid.is_discrete
        nowhere = Outcome(math.inf, Finish(Stop.INFEASIBLE, Sample(point, math.inf)))
        if not task.box.holds(point)[is_fixed].all():
            return nowhere
        region = as_polytope(task.box, point)
        box = Box(np.where(is_fixed, point, region.lower), np.where(is_fixed, point, region.upper))
        rows = Rows(
            region.rows, np.full(len(region.rows), -np.inf), region.limits, [""] * len(region.rows)
        )
        try:
            reduced = reduce(point, box, rows, is_fixed)
        except ValueError:
            return nowhere
        if not reduced.free.any():
            evaluation = yield Request(reduced.start[np.newaxis])
            value = evaluation.values.item()
            return Outcome(
                self._violation(evaluation.constraints[0]),
                Finish(Stop.CONVERGED, Sample(reduced.start, value)),
            )
        return (yield from self._refine(reduced, batch))

    def _refine(self, reduced: Reduction, batch: int) -> Search[Outcome]:
        task, start, outside = self._task, reduced.start[reduced.free], self._progress.simplex
        steps = reduced.region.fit_steps(
            start, REFINING_STEP * np.maximum(np.abs(task.steps[reduced.free]), np.abs(start))
        )
        factors = task.factors_for(len(start)) if task.factors_for else task.factors
        own = replace(
            task,
            start=start,
            steps=steps,
            box=reduced.region,
            factors=factors,
            grid=None,
            batch=batch,
            earlier=task.earlier and (task.earlier[0], task.earlier[1][reduced.free]),
            initial_simplex="axis",
            known=None,
        )
        violations: dict[bytes, float] = {}

        def evaluate(request: Request) -> Search[Evaluation]:
            self._progress.simplex = outside
            evaluation = yield Request(reduced.expand(request.points))
            for place, constraints in zip(request.points, evaluation.constraints, strict=True):
                violations[place.tobytes()] = self._violation(constraints)
            return evaluation

        finish = yield from relay(self._inner(own, self._progress), evaluate)
        self._progress.simplex = outside
        violation = (
            0.0
            if finish.stop is Stop.CONVERGED
            else violations.get(finish.best.point.tobytes(), 0.0)
        )
        point = reduced.expand(finish.best.point[np.newaxis])[0]
        return Outcome(violation, finish._replace(best=Sample(point, finish.best.value)))

    def _violation(self, constraints: Array) -> float:
        if not self._task.nonlinear:
            return 0.0
        violation = float(self._task.nonlinear.violations(constraints).sum())
        return violation if violation > TOLERANCE else 0.0
