"""Brea's linearly constrained Nelder-Mead (2004, sections 3.6 and 5.2): its stages."""

import math
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Sample, Search
from metasimplex.core.settings import published
from metasimplex.methods.noisy.sampler import Sampler
from metasimplex.methods.noisy.samples import Cell
from metasimplex.methods.published.face import FaceSimplex, Variant
from metasimplex.methods.simplex.initial_design import first_vertices
from metasimplex.methods.simplex.interior_design import axis_simplex
from metasimplex.problem.polytope import as_polytope
from metasimplex.problem.task import Task


@dataclass(frozen=True)
class LcnmSettings:
    """The thesis's numbers. `xatol` takes the place of `size`."""

    size: float = published(1e-6, "Brea (2004), eta of equation 3.39")
    least_move: float = published(10.0, "Brea (2004): between two stages, in eta")
    coarse_size: float = published(0.1, "Brea (2004): eta of the first stage")
    # A new entire simplex is built this far from the start toward the last answer.
    restart_share: float = published(0.99, "Brea (2004): rho")


SETTINGS = LcnmSettings()


class LCNM:
    """Runs stages: in each, a simplex converges, and drops a vertex at each face that it meets."""

    def __init__(self, task: Task, progress: Progress, collapses_early: bool) -> None:
        self._task, self._progress, self._collapses_early = task, progress, collapses_early
        self._region, self._variant = (
            as_polytope(task.box, task.start.point),
            Variant(**task.simplex.variant),
        )
        self._sampler = Sampler(task.noise.sampling, task.noise.paired)
        self._best = Cell(task.start.point, [math.inf])

    def best(self) -> Sample:
        return Sample(self._best.point, self._best.mean)

    def run(self) -> Search[None]:
        task = self._task
        is_axis = task.start.has_shape("axis")
        points = (
            self._entire_simplex(task.start.point, task.start.point)
            if is_axis
            else first_vertices(task)
        )
        known: list[Cell] = []
        last = task.start.point
        for stage in count():
            is_coarse = self._collapses_early and not stage
            active = yield from self._stage(points, known, is_coarse)
            point, known = self._best.point, [self._best]
            has_moved = np.linalg.norm(point - last) >= SETTINGS.least_move * (
                task.xatol or SETTINGS.size
            )
            if self._best.mean == math.inf or not (is_coarse or (has_moved and active.any())):
                return
            self._progress.moves["restart"] += 1
            points, last = (yield from self._next_simplex(point, active)), point

    def _stage(
        self, points: Array, known: list[Cell], is_coarse: bool
    ) -> Search[NDArray[np.bool_]]:
        """Steps 4 to 12. Return the faces that the simplex has collapsed onto."""
        simplex = yield from self._simplex_at(points, known)
        while True:
            cells = simplex.ranked()
            self._best, points = cells[0], np.array([cell.point for cell in cells])
            touching = simplex.touching(points)
            active = touching.all(axis=0)
            if self._best.mean == math.inf or self._is_small(points, is_coarse):
                return np.asarray(active)
            may_collapse = is_coarse and cells[-1].mean < math.inf and len(points) > 2
            if self._variant.reduction and (active & ~simplex.active).any():
                # Criterion 3.2, counting only faces that are independent.
                kept = 1 + len(points[0]) - np.linalg.matrix_rank(self._region.faces[0][active])
                if kept < 2:
                    return np.asarray(active)
                simplex = yield from self._simplex_at(points[:kept], cells[:kept])
            elif may_collapse and len(faces := np.flatnonzero((~touching).sum(axis=0) == 1)):
                yield from simplex.collapse_early(touching[:, faces[0]])
            else:
                simplex.active = active
                yield from simplex.iterate()

    def _simplex_at(self, points: Array, known: list[Cell]) -> Search[FaceSimplex]:
        task = self._task
        factors = task.simplex.in_dimension(len(points) - 1).factors
        simplex = FaceSimplex(self._region, factors, self._variant, self._sampler, self._progress)
        yield from simplex.start_at(points, known)
        return simplex

    def _is_small(self, points: Array, is_coarse: bool) -> bool:
        size = np.linalg.norm(points - points[0], axis=1).max()
        magnitude = np.linalg.norm(points[0])
        if is_coarse:
            return bool(size <= SETTINGS.coarse_size)
        if self._task.xatol:
            return bool(size <= self._task.xatol)
        # The paper's "very small" magnitude, below which the test is absolute, goes by the step.
        return bool(
            size
            <= SETTINGS.size * max(magnitude, SETTINGS.size * np.abs(self._task.start.steps).max())
        )

    def _next_simplex(self, point: Array, active: NDArray[np.bool_]) -> Search[Array]:
        """Step 15: keep to the faces that block the descent, if that leaves any freedom."""
        normals = self._region.faces[0][active]
        if self._variant.intersection and len(normals):
            binding = normals[normals @ (yield from self._gradient(point)) < 0]
            if 0 < len(binding) < len(point):
                return np.vstack([point, self._longer_sides(point, self._face_directions(binding))])
        return self._entire_simplex(
            point,
            SETTINGS.restart_share * point + (1 - SETTINGS.restart_share) * self._task.start.point,
        )

    def _gradient(self, point: Array) -> Search[Array]:
        """Estimate the gradient by one-sided differences that stay feasible."""
        steps = SETTINGS.size * np.maximum(np.abs(point), np.abs(self._task.start.steps))
        points = axis_simplex(self._region, point, steps)
        points = points[(points != point).any(axis=1)]
        cells = yield from self._sampler.observe(points)
        changes = np.nan_to_num([cell.mean - self._best.mean for cell in cells], posinf=0.0)
        return np.asarray(np.linalg.lstsq((points - point) / steps, changes, rcond=None)[0] / steps)

    def _entire_simplex(self, first: Array, base: Array) -> Array:
        """Algorithm 3.2. It needs an interior base, so one in a corner is moved in."""
        steps = np.diag(np.abs(self._task.start.steps))
        others = self._longer_sides(base, steps)
        if (np.abs(others - base).diagonal() <= 1e-9 * steps.diagonal()).any():
            others = self._longer_sides(
                self._region.chebyshev_centre(base, steps.diagonal()), steps
            )
        return np.vstack([first, others])

    def _face_directions(self, normals: Array) -> Array:
        """Proposition 3.2: a step in each independent variable, which the others follow."""
        steps = np.abs(self._task.start.steps)
        rank = int(np.linalg.matrix_rank(normals * steps))
        dependent, free = np.split(qr(normals * steps, mode="r", pivoting=True)[1], [rank])
        directions = np.diag(steps)[np.sort(free)]
        solved = np.linalg.lstsq(normals[:, dependent], -normals @ directions.T, rcond=None)[0]
        directions[:, dependent] = solved.T
        return np.asarray(directions)

    def _longer_sides(self, base: Array, directions: Array) -> Array:
        """Step along each direction or against it, whichever way the polytope leaves more room."""
        up, down = (
            np.minimum(1.0, self._region.reach(base, sign * directions)) for sign in (1, -1)
        )
        return self._region.clip(base + np.where(down > up, -down, up)[:, np.newaxis] * directions)
