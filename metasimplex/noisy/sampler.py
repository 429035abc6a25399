"""Gets the replications that a simplex needs: afresh, or from memory."""

import math

import numpy as np

from metasimplex.core.arrays import MOST_NUMBERS, Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Request, Search
from metasimplex.noisy.memory import Memory
from metasimplex.noisy.samples import Cell
from metasimplex.problem.sampling import Sampling


class Sampler:
    """Gives every new point the current number of replications. Its cell does not copy it."""

    remembers = False  # one cell may then serve several vertices, and gain values meanwhile
    moves_points = False  # a vertex goes to the point of the cell that it is given

    def __init__(self, sampling: Sampling, progress: Progress, paired: bool) -> None:
        self.replications = sampling.replications
        self.size: int | None = None
        self._progress, self._paired = progress, paired

    def observe(self, points: Array) -> Search[list[Cell]]:
        cells = [Cell(point) for point in points]
        yield from self.top_up(cells)
        return cells

    def observe_again(self, cell: Cell) -> Search[None]:
        """Replace a value that may be lucky. With pairing, it would only repeat."""
        if not self._paired:
            (fresh,) = yield from self.observe(cell.point[np.newaxis])
            cell.values = fresh.values

    def top_up(self, cells: list[Cell]) -> Search[None]:
        return self.add(cells, [max(0, self.replications - len(cell.values)) for cell in cells])

    def add(self, cells: list[Cell], counts: list[int]) -> Search[None]:
        """Ask for this many more replications of each cell."""
        size = max(1, MOST_NUMBERS // len(cells[0].point)) if cells else 1
        for first in range(0, len(cells), size):
            yield from self._add(cells[first : first + size], counts[first : first + size])

    def _add(self, cells: list[Cell], counts: list[int]) -> Search[None]:
        pairs = list(zip(cells, counts, strict=True))
        streams = [len(cell.values) + more for cell, count in pairs for more in range(count)]
        if not streams:
            return
        points = np.array([cell.point for cell in cells]).repeat(counts, axis=0)
        evaluation = yield Request(points, streams, self.size)
        values, first = evaluation.values.tolist(), 0
        for cell, count in pairs:
            cell.values += values[first : first + count]
            first += count
        self._took(cells, counts, evaluation)

    def _took(self, cells: list[Cell], counts: list[int], evaluation: Evaluation) -> None:
        """Hear that these cells have just been given their values."""


class RememberingSampler(Sampler):
    """NMSM (Tippayawannakorn, 2.2.1): a point that was visited before gets one more value."""

    remembers = True

    def __init__(self, sampling: Sampling, progress: Progress, paired: bool) -> None:
        super().__init__(sampling, progress, paired)
        self._sampling, self._memory = sampling, Memory()

    def observe(self, points: Array) -> Search[list[Cell]]:
        # A batch is looked up as a whole first, so that one shrink is one round of evaluations.
        found = [self._recall(point) for point in points]
        cells = [cell or Cell(point) for cell, point in zip(found, points.copy(), strict=True)]
        distinct = list(dict.fromkeys(cells))
        yield from self.add(
            distinct, [1 if cell.values else self.replications for cell in distinct]
        )
        for cell, old in zip(cells, found, strict=True):
            if old is None:
                self._memory.add(cell)
        return (yield from self._improve(cells, found))

    def observe_again(self, cell: Cell) -> Search[None]:
        return self.add([cell], [1])

    def _recall(self, point: Array) -> Cell | None:
        radius = self._sampling.radius
        # A step of exactly one radius is not a return, whichever way it was rounded.
        near = self._memory.within(point, radius * (1 - 1e-6), math.inf) if radius else []
        return near[0] if near else None

    def _improve(self, cells: list[Cell], found: list[Cell | None]) -> Search[list[Cell]]:
        yield from ()
        return cells


class NeighbourhoodSampler(RememberingSampler):
    """NMSMN (2.2.2): a new point gives way to the best visited one in its neighbourhood.

    The neighbourhood is the hull of the 2N points of equation 7. Those are not themselves
    simulated, or the efforts in the paper's Table 1 would be 2N + 1 times those of NMSM.
    """

    moves_points = True

    def _improve(self, cells: list[Cell], found: list[Cell | None]) -> Search[list[Cell]]:
        chosen, rivalled = list(cells), []
        for index, cell in enumerate(cells):
            near = [] if found[index] else self._near(cell, cells)
            if near:
                chosen[index] = min([cell, *near], key=lambda each: each.mean)
                rivalled.append(chosen[index])
        distinct = list(dict.fromkeys(rivalled))
        yield from self.add(distinct, [1] * len(distinct))
        return chosen

    def _near(self, cell: Cell, batch: list[Cell]) -> list[Cell]:
        near = self._memory.within(cell.point, self._sampling.neighbourhood, 1)
        return [other for other in near if other not in batch]
