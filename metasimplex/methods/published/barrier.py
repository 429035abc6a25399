"""How the Complex method treats constraints: as an extreme barrier."""

import math
from dataclasses import dataclass, field

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Evaluation, Search
from metasimplex.methods.noisy.interval import upper_limits
from metasimplex.methods.noisy.sampler import Sampler
from metasimplex.methods.noisy.samples import Cell
from metasimplex.problem.task import Task


@dataclass(eq=False)
class ConstrainedCell(Cell):
    """A cell with the constraint values of each replication."""

    constraints: list[Array] = field(default_factory=list)
    barrier_value: float | None = None  # stands in for the mean

    @property
    def mean(self) -> float:
        return super().mean if self.barrier_value is None else self.barrier_value


class ExtremeBarrier(Sampler):
    """Gives an infeasible point an infinite value, without simulating it if that can be known."""

    def __init__(self, task: Task) -> None:
        super().__init__(task.noise.sampling, task.noise.paired)
        self.is_phase_one = False  # the search for a feasible point, whose value is the violation
        self._task = task
        self._seen: dict[bytes, Cell] = {}  # on a grid, where points recur

    def admits(self, point: Array) -> bool:
        """Return whether the point meets the constraints that need no simulation."""
        if not self._task.box.contains(point):
            return False
        return self.is_phase_one or self._known_violation(point) == 0

    def has_seen(self, point: Array) -> bool:
        return point.tobytes() in self._seen

    def observe(self, points: Array) -> Search[list[Cell]]:
        cells = [self._cell_at(point) for point in points]
        yield from self.top_up([cell for cell in dict.fromkeys(cells) if self._needs_values(cell)])
        return cells

    def _cell_at(self, point: Array) -> Cell:
        is_reusable = self._task.grid is not None and not self.is_phase_one
        if is_reusable and (seen := self._seen.get(point.tobytes())):
            return seen
        cell = ConstrainedCell(point.copy() if is_reusable else point)
        if not self.admits(point):
            cell.barrier_value = math.inf
        elif self.is_phase_one and not (
            self._task.nonlinear and self._task.nonlinear.is_output.any()
        ):
            cell.barrier_value = self._known_violation(point)
        if is_reusable:
            self._seen[point.tobytes()] = cell
        return cell

    def _needs_values(self, cell: Cell) -> bool:
        return isinstance(cell, ConstrainedCell) and cell.barrier_value is None

    def _known_violation(self, point: Array) -> float:
        nonlinear, constraints_at = self._task.nonlinear, self._task.constraints_at
        return (
            float(nonlinear.violations(constraints_at(point)).sum())
            if nonlinear and constraints_at
            else 0.0
        )

    def _received(self, cells: list[Cell], counts: list[int], evaluation: Evaluation) -> None:
        if not (nonlinear := self._task.nonlinear):
            return
        told = iter(evaluation.constraints)
        for cell, count in zip(cells, counts, strict=True):
            assert isinstance(cell, ConstrainedCell)
            cell.constraints += [next(told) for _ in range(count)]
            limits = upper_limits(np.array(cell.constraints), nonlinear.risks)
            violation = float(nonlinear.violations(limits).sum())
            cell.barrier_value = violation if self.is_phase_one else math.inf if violation else None
