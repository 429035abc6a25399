"""Tippayawannakorn and Pichitlamken's (2013) samplers, which reuse the visited points."""

import math

import numpy as np
from scipy.spatial import KDTree

from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Search
from metasimplex.methods.noisy.sampler import Sampler
from metasimplex.methods.noisy.samples import Cell
from metasimplex.problem.sampling import Sampling

UNINDEXED = 32  # a guard on time: a scan of this many is quicker than a tree


class Memory:
    """Finds the visited points near a new one, without scanning them all.

    A k-d tree cannot grow, so this keeps trees of doubling sizes (Bentley and Saxe, 1980).
    A look-up then visits O(log n) trees, and each point is indexed O(log n) times.
    """

    def __init__(self) -> None:
        self._cells: list[Cell] = []
        self._trees: list[tuple[int, KDTree]] = []  # each with the index of its first cell
        self._indexed = 0

    def add(self, cell: Cell) -> None:
        self._cells.append(cell)
        if len(self._cells) - self._indexed < UNINDEXED:
            return
        first, self._indexed = self._indexed, len(self._cells)
        while self._trees and self._trees[-1][1].n <= self._indexed - first:
            first, _ = self._trees.pop()
        self._trees.append((first, KDTree([cell.point for cell in self._cells[first:]])))

    def within(self, point: Array, radius: float, norm: float) -> list[Cell]:
        """Return the cells within `radius` of the point, the nearest first."""
        cells = self._cells[self._indexed :]
        for first, tree in self._trees:
            found = tree.query_ball_point(point, radius, p=norm, return_sorted=True)
            cells += [self._cells[first + index] for index in found]
        if not cells:
            return []
        distances = np.linalg.norm([cell.point - point for cell in cells], ord=norm, axis=1)
        ranked = np.argsort(distances, kind="stable")
        return [cells[index] for index in ranked if distances[index] <= radius]


class RememberingSampler(Sampler):
    """NMSM (Tippayawannakorn, 2.2.1): a point that was visited before gets one more value."""

    remembers = True

    def __init__(self, sampling: Sampling, paired: bool) -> None:
        super().__init__(sampling, paired)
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
