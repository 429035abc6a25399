"""Variables with increments: a simplex gets near, and then the neighbours on the grid decide."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations, islice

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Search
from metasimplex.core.relay import quietly
from metasimplex.core.rounds import side_by_side
from metasimplex.core.solution import Solution
from metasimplex.core.stop import Stop
from metasimplex.methods.subspace import search_holding
from metasimplex.problem.lattice import nearest_on_grid
from metasimplex.problem.polytope import Polytope
from metasimplex.problem.task import Strategy, Task

# Guards on the cost of a neighbourhood.
MOST_PAIRED = 12  # discrete variables; the pairs of more would take over 264 neighbours
MOST_TRIPLED = 6  # moves under an equality; the triples of more would take over 160
MOST_TRADED = 20  # increments of one variable for one of another
MOST_DOUBLINGS = 4  # of a move, that are tried at once
COARSE = 1e-2  # in first steps: the continuous variables are refined later, for each neighbour


def search(
    approach: Callable[[Task, Progress], Search[Array]],
    inner: Strategy,
    task: Task,
    progress: Progress,
) -> Search[Solution]:
    """`approach` gets near on the grid, and `inner` optimizes the continuous variables."""
    has_equality = task.nonlinear and task.nonlinear.is_equality.any()
    start = task.start.point if has_equality else (yield from approach(task, progress))
    return (yield from polish(inner, task.with_start(point=start, known=None), progress))


def polish(inner: Strategy, task: Task, progress: Progress) -> Search[Solution]:
    return quietly(_Neighbours(inner, task, progress).run())


class _Neighbours:
    """A pattern search on the grid. A move that succeeds is doubled."""

    def __init__(self, inner: Strategy, task: Task, progress: Progress) -> None:
        assert task.grid
        self._inner, self._task, self._progress, self._grid = inner, task, progress, task.grid
        self._doublings = min(task.batch, MOST_DOUBLINGS)
        self._seen: dict[bytes, Solution] = {}
        self._singles = [sign * move for move in task.grid.moves() for sign in (1, -1)]

    def run(self) -> Search[Solution]:
        (best,) = yield from self._outcomes([self._task.start.point])
        moved, is_level = True, False
        while moved:
            moved, is_level = False, False
            moves, tried = self._moves(best.point), 0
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
        if best.value == math.inf or best.violation:
            return best._replace(
                stop=Stop.INFEASIBLE if self._task.nonlinear else Stop.NO_FINITE_VALUE
            )
        if is_level and best.stop is Stop.CONVERGED and (yield from self._is_on_a_plateau(best)):
            return best._replace(stop=Stop.FLAT)
        return best

    def _is_on_a_plateau(self, best: Solution) -> Search[bool]:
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

    def _poll(self, centre: Solution, moves: list[Array]) -> Search[tuple[Solution, Array]]:
        """Try these moves side by side, and return the best outcome with its move."""
        points = [centre.point + move for move in moves]
        best, *others = zip((yield from self._outcomes(points)), moves, strict=True)
        for other in others:
            best = other if other[0].beats(best[0]) else best
        return best

    def _outcomes(self, points: list[Array]) -> Search[list[Solution]]:
        points = [self._grid.snap(point) for point in points]
        keys = [point[self._grid.is_discrete].tobytes() for point in points]
        new = {key: point for key, point in zip(keys, points, strict=True) if key not in self._seen}
        share = max(1, self._task.batch // max(1, len(new)))  # of the workers
        task, is_held = replace(self._task, batch=share), self._grid.is_discrete
        searches = [
            search_holding(self._inner, task, self._progress, point, is_held)
            for point in new.values()
        ]
        self._seen.update(zip(new, (yield from side_by_side(searches)), strict=True))
        return [self._seen[key] for key in keys]
