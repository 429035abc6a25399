"""A sampler that gives an infeasible point an infinite value, if it can without simulating it."""

import math
from dataclasses import dataclass, field

import numpy as np

from metasimplex.methods.sampler import Sampler
from metasimplex.methods.task import Asking, Progress, Task
from metasimplex.noise.chance import upper_limits
from metasimplex.noise.samples import Cell
from metasimplex.simplex.step import Array


@dataclass(eq=False)
class JudgedCell(Cell):
    excess: list[Array] = field(default_factory=list)
    verdict: float | None = None  # stands in for the mean

    @property
    def mean(self) -> float:
        return super().mean if self.verdict is None else self.verdict


class Gate(Sampler):
    def __init__(self, task: Task, progress: Progress) -> None:
        super().__init__(task.sampling, progress, task.paired)
        self.seeks_feasibility = False  # a point's value is then its violation
        self._task = task
        self._seen: dict[bytes, Cell] = {}  # on a grid, where points recur

    def admits(self, point: Array) -> bool:
        """Return whether the point meets the constraints that need no simulation."""
        if not self._task.box.contains(point):
            return False
        return self.seeks_feasibility or self._known_violation(point) == 0

    def observe(self, points: Array) -> Asking[list[Cell]]:
        cells = [self._cell_at(point) for point in points]
        yield from self.top_up([cell for cell in dict.fromkeys(cells) if self._needs_values(cell)])
        return cells

    def _cell_at(self, point: Array) -> Cell:
        is_reusable = self._task.grid is not None and not self.seeks_feasibility
        if is_reusable and (seen := self._seen.get(point.tobytes())):
            return seen
        cell = JudgedCell(point.copy() if is_reusable else point)
        if not self.admits(point):
            cell.verdict = math.inf
        elif self.seeks_feasibility and not (
            self._task.limits and self._task.limits.is_output.any()
        ):
            cell.verdict = self._known_violation(point)
        if is_reusable:
            self._seen[point.tobytes()] = cell
        return cell

    def _needs_values(self, cell: Cell) -> bool:
        return isinstance(cell, JudgedCell) and cell.verdict is None

    def _known_violation(self, point: Array) -> float:
        limits, excess_at = self._task.limits, self._task.excess_at
        return float(limits.violations(excess_at(point)).sum()) if limits and excess_at else 0.0

    def _took(self, cells: list[Cell], counts: list[int]) -> None:
        if not (limits := self._task.limits):
            return
        told = iter(self._progress.last_excess(sum(counts)))
        for cell, count in zip(cells, counts, strict=True):
            assert isinstance(cell, JudgedCell)
            cell.excess += [next(told) for _ in range(count)]
            violation = float(
                limits.violations(upper_limits(np.array(cell.excess), limits.risks)).sum()
            )
            cell.verdict = violation if self.seeks_feasibility else math.inf if violation else None
