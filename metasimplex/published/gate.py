"""A sampler that gives an infeasible point an infinite value, if it can without simulating it."""

import math
from dataclasses import dataclass, field

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Search
from metasimplex.noisy.chance import upper_limits
from metasimplex.noisy.sampler import Sampler
from metasimplex.noisy.samples import Cell
from metasimplex.problem.task import Task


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

    def observe(self, points: Array) -> Search[list[Cell]]:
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
            self._task.nonlinear and self._task.nonlinear.is_output.any()
        ):
            cell.verdict = self._known_violation(point)
        if is_reusable:
            self._seen[point.tobytes()] = cell
        return cell

    def _needs_values(self, cell: Cell) -> bool:
        return isinstance(cell, JudgedCell) and cell.verdict is None

    def _known_violation(self, point: Array) -> float:
        limits, constraints_at = self._task.nonlinear, self._task.constraints_at
        return (
            float(limits.violations(constraints_at(point)).sum())
            if limits and constraints_at
            else 0.0
        )

    def _took(self, cells: list[Cell], counts: list[int], evaluation: Evaluation) -> None:
        if not (limits := self._task.nonlinear):
            return
        told = iter(evaluation.constraints)
        for cell, count in zip(cells, counts, strict=True):
            assert isinstance(cell, JudgedCell)
            cell.excess += [next(told) for _ in range(count)]
            violation = float(
                limits.violations(upper_limits(np.array(cell.excess), limits.risks)).sum()
            )
            cell.verdict = violation if self.seeks_feasibility else math.inf if violation else None
