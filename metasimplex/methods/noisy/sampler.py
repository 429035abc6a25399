"""Gets the replications that a simplex needs."""

import numpy as np

from metasimplex.core.arrays import MOST_NUMBERS, Array
from metasimplex.core.protocol import Evaluation, Request, Search
from metasimplex.methods.noisy.samples import Cell
from metasimplex.problem.sampling import Sampling


class Sampler:
    """Gives every new point the current number of replications. Its cell does not copy it."""

    remembers = False  # one cell may then serve several vertices, and gain values meanwhile
    moves_points = False  # a vertex goes to the point of the cell that it is given

    def __init__(self, sampling: Sampling, paired: bool) -> None:
        self.replications = sampling.replications
        self.size: int | None = None
        self._paired = paired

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
        self._received(cells, counts, evaluation)

    def _received(self, cells: list[Cell], counts: list[int], evaluation: Evaluation) -> None:
        """Let a subclass read the rest of the evaluation that these cells just had."""
