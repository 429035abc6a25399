"""The Complex method, as Kazmierczak (1996) describes it."""

import math
from dataclasses import dataclass

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Sample, Search
from metasimplex.core.settings import guard
from metasimplex.methods.noisy.sampled_simplex import Rules, SampledSimplex, Trial
from metasimplex.methods.noisy.samples import Cell
from metasimplex.methods.published.barrier import ExtremeBarrier
from metasimplex.methods.published.criteria import are_distinct
from metasimplex.methods.simplex import step
from metasimplex.methods.simplex.initial_design import first_vertices
from metasimplex.methods.simplex.interior_design import anchored
from metasimplex.methods.simplex.measures import (
    best_value,
    deviation_below,
    size_within,
    worst_value,
)
from metasimplex.methods.simplex.tolerance import RELATIVE_SIZE, SIZE_IN_STEPS
from metasimplex.problem.polytope import Polytope
from metasimplex.problem.task import Task
from metasimplex.problem.termination import ROUNDING


@dataclass(frozen=True)
class ComplexSettings:
    """The limits on loops that the paper leaves open."""

    most_retractions: int = guard(20, "these halvings leave a millionth of the step")
    most_simulated_retractions: int = guard(4, "each costs a simulation")
    most_random_points: int = guard(100, "N + 1 more points would double a large simplex")


SETTINGS = ComplexSettings()


class Complex(SampledSimplex):
    """Box's (1965) constrained simplex, with replications until two vertices can be ranked.

    Vertices stay off the grid of any increments, or the simplex would soon go flat.
    """

    def __init__(
        self, task: Task, progress: Progress, size_in_steps: float = SIZE_IN_STEPS
    ) -> None:
        self._task, self._barrier = task, ExtremeBarrier(task)
        super().__init__(
            task.simplex.factors,
            Rules(eager_contraction=True),
            self._place,
            self._barrier,
            progress,
        )
        self._is_noisy = task.noise.sampling.replications > 1
        size = (
            size_in_steps * np.abs(task.start.steps)
            if task.xatol is None
            else np.full(len(task.start.steps), task.xatol)
        )
        self._size = np.maximum(size, task.grid.increments / 2) if task.grid else size
        self._start = Sample(task.start.point, math.inf)

    def answer(self) -> Sample:
        if not self._cells:
            return self._start
        if self._barrier.is_phase_one:
            return Sample(self.best().point, math.inf)
        return min(self.best(), self._start, key=lambda each: each.value)

    def run(self) -> Search[None]:
        if self._task.nonlinear:
            yield from self._find_a_feasible_point()
        else:
            yield from self._build_complex(self._task.start.point, may_centre=True)
        if self.cell(0).mean < math.inf and not self._barrier.is_phase_one:
            yield from self._descend()

    def _find_a_feasible_point(self) -> Search[None]:
        """Minimize the violation first, since a retraction needs a feasible point to head for."""
        self._barrier.is_phase_one = True
        yield from self._build_complex(self._task.start.point, may_centre=True)
        while 0 < self.cell(0).mean < math.inf and not self._has_converged():
            yield from self.iterate()
        if self.cell(0).mean == 0:
            self._start, self._cells = Sample(self.best().point, math.inf), []
            self._progress.simplex = None
            self._barrier.is_phase_one = False
            yield from self._build_complex(self._start.point, may_centre=False)

    def _build_complex(self, start: Array, may_centre: bool) -> Search[None]:
        task = self._task
        if not may_centre:
            task = task.at(start, task.start.steps)
        elif task.start.has_shape("centre"):
            (cell,) = yield from self._observe(np.array([start]))
            self._start = Sample(
                cell.point,
                math.inf if self._barrier.is_phase_one or self._is_noisy else cell.mean,
            )
            task = _from_the_centre(task)
        vertices = first_vertices(anchored(task))
        if not may_centre:
            vertices[0] = start  # it is known to be feasible
        for vertex in vertices[1:] if self._task.nonlinear else ():
            if not self._barrier.admits(self._place(vertex[np.newaxis])[0]):
                other = 2 * vertices[0] - vertex
                vertex[:] = (
                    other if self._barrier.admits(self._place(other[np.newaxis])[0]) else vertex
                )
            self._retract_without_simulating(vertex, vertices[0])
        yield from self.start(vertices)
        failed = [cell for cell in self.ranked() if cell.mean == math.inf]
        for cell in failed if self.cell(0).mean < math.inf else ():  # try the other side
            rank = self.ranked().index(cell)
            best, vertex = self.simplex.vertices[self.simplex.order[[0, rank]]]
            self.replace(rank, (yield from self._try_toward(2 * best - vertex, best)))

    def _descend(self) -> Search[None]:
        while True:
            while not self._has_converged():
                if (yield from self._replicate_until_distinct(self.cell(-1), self.cell(-2))):
                    self.refresh()
                yield from self.iterate()
            if not (yield from self._search_inside()):
                return

    def _has_converged(self) -> bool:
        simplex, fatol = self.simplex, self._task.fatol
        if fatol is not None and deviation_below(simplex, fatol):  # equation 9
            return True
        is_level = worst_value(simplex) - best_value(simplex) <= ROUNDING * abs(best_value(simplex))
        if is_level and simplex.state[0]["move"] == step.SHRINK:
            return True
        return size_within(
            simplex, self._size, RELATIVE_SIZE if self._task.xatol is None else ROUNDING
        )

    def _search_inside(self) -> Search[bool]:
        """Try random points of the last simplex, and return whether one is clearly better."""
        vertices, best = self.simplex.vertices, self.cell(0).mean
        weights = self._task.rng.dirichlet(
            np.ones(len(vertices)), min(len(vertices), SETTINGS.most_random_points)
        )
        inside = weights @ vertices
        trial = min(
            map(Trial, (yield from self._observe(inside)), inside), key=lambda each: each.cell.mean
        )
        is_clear = best - trial.cell.mean > self.cell(-1).mean - best
        if trial.cell.mean < best:
            self.replace(-1, trial)
        return is_clear

    def _place(self, vertices: Array) -> Array:
        """Project onto the bounds alone: the other constraints are met by retraction."""
        box, grid = self._task.box, self._task.grid
        np.clip(vertices, box.lower, box.upper, out=vertices)
        return grid.snap(vertices) if grid else vertices

    def _try(self, move: int, tried: dict[int, Trial]) -> Search[Trial]:
        simplex = self.simplex
        worst = simplex.vertices[simplex.order[-1]]
        centroid = (simplex.total - worst) / len(worst)
        trial = yield from self._try_toward(simplex.trial, centroid)
        if move == step.CONTRACT_OUTSIDE and not trial.cell.mean < self.cell(-2).mean:
            # Equation 7: on along the same line, toward the worst vertex.
            inside = centroid + self._factors.contraction * (worst - centroid)
            further = yield from self._try_toward(inside, centroid)
            trial = min(trial, further, key=lambda each: each.cell.mean)
        if (yield from self._replicate_until_distinct(trial.cell, self.cell(-2))):
            simplex.values[simplex.order[-2]] = self.cell(-2).mean
        return trial

    def _try_toward(self, vertex: Array, anchor: Array) -> Search[Trial]:
        """Box (1965): retract an infeasible point halfway to the anchor, until it is feasible."""
        vertex = vertex.copy()
        for _ in range(SETTINGS.most_simulated_retractions):
            self._retract_without_simulating(vertex, anchor)
            trial = yield from self._try_at(vertex)
            if trial.cell.mean < math.inf or not self._task.nonlinear:
                break
            vertex = (trial.vertex + anchor) / 2
        return trial

    def _retract_without_simulating(self, vertex: Array, anchor: Array) -> None:
        if self._task.nonlinear or isinstance(self._task.box, Polytope):
            for _ in range(SETTINGS.most_retractions):
                if self._barrier.admits(self._place(vertex[np.newaxis])[0]):
                    return
                vertex += (anchor - vertex) / 2

    def _replicate_until_distinct(self, first: Cell, second: Cell) -> Search[bool]:
        """Add replications until the two confidence intervals part. Return whether any were."""
        sampling, added = self._task.noise.sampling, False
        is_ranking = self._is_noisy and not self._barrier.is_phase_one
        while is_ranking and not are_distinct(
            first, second, sampling.level, self._task.noise.paired
        ):
            fewest = min(len(first.values), len(second.values))
            if fewest >= sampling.max_replications:
                break
            wanted = min(fewest + sampling.replications, sampling.max_replications)
            cells, added = [first, second], True
            yield from self._barrier.add(
                cells, [max(0, wanted - len(cell.values)) for cell in cells]
            )
        return added


def _from_the_centre(task: Task) -> Task:
    """Equation 3: start from the middle of the bounds, with steps into the half that has x0."""
    box, is_closed = task.box, np.isfinite(task.box.widths)
    centre = np.where(
        is_closed, box.lower + np.where(is_closed, box.widths, 0) / 2, task.start.point
    )
    steps = np.where(
        is_closed, np.copysign(box.widths / 4, task.start.point - centre), task.start.steps
    )
    return task.with_start(point=box.clip(centre), steps=steps, shape="axis")
