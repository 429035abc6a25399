"""Finds the visited points near a new one, without scanning them all."""

import numpy as np
from scipy.spatial import KDTree

from metasimplex.core.arrays import Array
from metasimplex.noisy.samples import Cell

UNINDEXED = 32  # a scan of this many is quicker than a tree


class Memory:
    """A k-d tree cannot grow, so this keeps trees of doubling sizes (Bentley and Saxe, 1980).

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
