"""The one simplex step, fed with the means of replications."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from metasimplex.methods.noisy.sampler import Sampler
from metasimplex.methods.task import Asking, Progress, Sample
from metasimplex.noise.samples import Cell
from metasimplex.simplex import step
from metasimplex.simplex.compiler import bind, kernel
from metasimplex.simplex.step import MOVE_NAMES, Array, Simplex
from metasimplex.tables.factors import STANDARD, Factors


class Rules(NamedTuple):
    """Where a paper's moves differ from the step's own."""

    renews_best: bool = False  # at each shrink (Barton and Ivey)
    keeps_reflection: bool = False  # in place of the worst, before a shrink (Neddermeijer)
    is_lenient: bool = False  # an expansion need only beat the best, a contraction the worst


class Placing(NamedTuple):
    """How a vertex becomes a point that may be evaluated."""

    place: Callable[[Array], Array]
    moves_vertex: bool  # a projection does; a fold leaves the vertex where it is


class SampledSimplex:
    def __init__(
        self, factors: Factors, rules: Rules, placing: Placing, sampler: Sampler, progress: Progress
    ) -> None:
        self.sampler, self.placing = sampler, placing
        self._factors, self._rules, self._progress = factors, rules, progress
        self._cells: list[Cell] = []  # by row
        self._accept, self._rerank = _bound_kernels()

    def ranked(self) -> list[Cell]:
        return [self._cells[row] for row in self._simplex.order.tolist()]

    def best(self) -> Sample:
        cell = min(self._cells, key=lambda cell: cell.mean)
        return Sample(cell.point, cell.mean)

    def centre(self) -> Sample:
        """Return the centroid, or the best vertex if a failed one may have a wall between."""
        value = sum(cell.mean for cell in self._cells) / len(self._cells)
        if value == math.inf:
            return self.best()
        return Sample(np.mean([cell.point for cell in self._cells], axis=0), value)

    def start(self, vertices: Array, cells: list[Cell] | None = None) -> Asking[None]:
        """Stand on these vertices, and evaluate them unless their cells are given."""
        placed = self.placing.place(vertices)
        self._cells = cells or (yield from self.sampler.observe(placed))
        self._simplex = step.new_simplex(
            (placed if self.placing.moves_vertex else vertices).copy(), self._factors
        )
        self._progress.simplex = lambda: (
            np.array([cell.point for cell in self._cells]),
            np.array([cell.mean for cell in self._cells]),
        )
        self._simplex.state["phase"] = step.REFLECT
        self.refresh()

    def refresh(self) -> None:
        """Rank the vertices again, after their cells have gained or lost values."""
        self._simplex.values[:] = [cell.mean for cell in self._cells]
        self._rerank(self._simplex)

    def iterate(self) -> Asking[None]:
        simplex, tried = self._simplex, {}
        state, worst = simplex.state[0], int(simplex.order[-1])
        while (phase := int(state["phase"])) != step.SHRINK:
            point = self.placing.place(simplex.trial[np.newaxis])
            (cell,) = yield from self.sampler.observe(point)
            tried[phase] = cell, self._vertex(simplex.trial, point[0], cell)
            self._apply_rules(phase, cell.mean, tried[step.REFLECT][1])
            if self._accept(simplex, cell.mean):
                self._cells[worst], simplex.vertices[worst] = tried[int(state["move"])]
                break
        else:
            yield from self._shrink()
        self.refresh()
        self._progress.count(MOVE_NAMES[state["move"]])

    def _vertex(self, trial: Array, point: Array, cell: Cell) -> Array:
        if not self.placing.moves_vertex:
            return trial.copy()
        return cell.point if self.sampler.moves_points else point.copy()

    def _apply_rules(self, phase: int, value: float, reflected: Array) -> None:
        """Change what the step compares with, which is all that these rules come to."""
        simplex = self._simplex
        state, best, worst = simplex.state[0], simplex.order[0], simplex.order[-1]
        if self._rules.is_lenient and phase == step.EXPAND and value < simplex.values[best]:
            state["reflected_value"] = math.inf
        if phase == step.CONTRACT_OUTSIDE:
            if self._rules.is_lenient:
                state["reflected_value"] = math.nextafter(simplex.values[worst], -math.inf)
            if self._rules.keeps_reflection and value > state["reflected_value"]:
                simplex.vertices[worst] = reflected

    def _shrink(self) -> Asking[None]:
        simplex = self._simplex
        best, *others = simplex.order.tolist()
        points = self.placing.place(simplex.vertices[others])
        cells = yield from self.sampler.observe(points)
        for row, point, cell in zip(others, points, cells, strict=True):
            self._cells[row] = cell
            simplex.vertices[row] = self._vertex(simplex.vertices[row], point, cell)
            self._accept(simplex, cell.mean)
        if self._rules.renews_best:
            yield from self.sampler.observe_again(self._cells[best])


@kernel
def _accept_and_propose(simplex: Simplex, value: float) -> bool:
    completed = step.accept(simplex, value)
    step.propose(simplex)
    return completed


@kernel
def _rerank_and_propose(simplex: Simplex) -> None:
    step.rerank(simplex)
    step.propose(simplex)


@cache
def _bound_kernels() -> tuple[Callable[[Simplex, float], bool], Callable[[Simplex], None]]:
    simplex = step.new_simplex(np.zeros((2, 1)), STANDARD)
    return bind(_accept_and_propose, simplex, 0.0), bind(_rerank_and_propose, simplex)
