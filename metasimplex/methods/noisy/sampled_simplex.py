"""The one simplex step, driven so that a paper's variant can steer its trial points.

Each vertex has a cell of one or more replications. An ordinary move costs O(N).
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.compiler import bind, kernel
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Sample, Search
from metasimplex.methods.noisy.sampler import Sampler
from metasimplex.methods.noisy.samples import Cell
from metasimplex.methods.simplex import step
from metasimplex.methods.simplex.step import MOVE_NAMES, Simplex
from metasimplex.problem.sampling import Sampling, grown
from metasimplex.tables.factors import STANDARD, Factors

CLEARLY_WORSE = (
    3.0  # guard against a centroid on a slope: in ranges of the best vertex's own values
)


class Rules(NamedTuple):
    """Where a paper's moves differ from the step's own."""

    renews_best: bool = False  # at each shrink (Barton and Ivey)
    keeps_reflection: bool = False  # in place of the worst, before a shrink
    eager_expansion: bool = False  # it need only beat the best vertex
    eager_contraction: bool = False  # it need only beat the worst


class Trial(NamedTuple):
    """A trial vertex, with the replications at the point that stands for it."""

    cell: Cell
    vertex: Array


class SampledSimplex:
    """`place` turns vertices into points that may be evaluated, and may move the vertices too."""

    def __init__(
        self,
        factors: Factors,
        rules: Rules,
        place: Callable[[Array], Array],
        sampler: Sampler,
        progress: Progress,
    ) -> None:
        self.sampler, self.place = sampler, place
        self._factors, self._rules, self._progress = factors, rules, progress
        self._cells: list[Cell] = []  # by row
        self._accept, self._rerank = _bound_kernels()

    def ranked(self) -> list[Cell]:
        return [self._cells[row] for row in self.simplex.order.tolist()]

    def cell(self, rank: int) -> Cell:
        return self._cells[int(self.simplex.order[rank])]

    def best(self) -> Sample:
        return Sample(self.cell(0).point.copy(), self.cell(0).mean)

    def centre(self) -> Sample:
        """Return the centroid, or the best vertex if the others are clearly worse."""
        value, best = sum(cell.mean for cell in self._cells) / len(self._cells), self.cell(0)
        if not value - best.mean < CLEARLY_WORSE * np.ptp(best.values):
            return self.best()
        return Sample(np.mean([cell.point for cell in self._cells], axis=0), value)

    def start(self, vertices: Array, known: list[Cell] | None = None) -> Search[None]:
        """Take over these vertices, and evaluate those past the ones whose cells are known."""
        known = known or []
        self._cells = [*known, *(yield from self._observe(vertices[len(known) :]))]
        self.simplex = step.new_simplex(vertices, self._factors)
        self._progress.simplex = lambda: (
            lambda rows: np.array([self._cells[row].point for row in rows]),
            np.array([cell.mean for cell in self._cells]),
        )
        self.simplex.state["phase"] = step.REFLECT
        self.refresh()

    def refresh(self) -> None:
        """Rank the vertices again, after their cells have gained or lost values."""
        self.simplex.values[:] = [cell.mean for cell in self._cells]
        self._rerank(self.simplex)

    def increase_replications(self, sampling: Sampling) -> Search[None]:
        """Give every point more replications from now on, the vertices included."""
        sampler = self.sampler
        sampler.replications = grown(
            sampler.replications, sampling.growth, sampling.max_replications
        )
        yield from sampler.top_up(self.ranked())
        self.refresh()

    def replace(self, rank: int, trial: Trial) -> None:
        row = self.simplex.order[rank]
        self._cells[row], self.simplex.vertices[row] = trial
        self.refresh()

    def iterate(self) -> Search[None]:
        simplex, tried = self.simplex, dict[int, Trial]()
        state, worst = simplex.state[0], int(simplex.order[-1])
        while (move := int(state["phase"])) != step.SHRINK:
            tried[move] = yield from self._try(move, tried)
            move = self._apply_rules(move, tried)
            simplex.trial[:] = tried[move].vertex
            if self._accept(simplex, tried[move].cell.mean):
                self._cells[worst] = cell = tried[move].cell
                if cell.point.base is tried[move].vertex.base and not self.sampler.remembers:
                    cell.point = simplex.vertices[worst]  # or the simplex is held twice
                break
        else:
            yield from self._shrink()
        if move == step.SHRINK or self.sampler.remembers:
            self.refresh()
        self._progress.count(MOVE_NAMES[move])

    def _try(self, move: int, tried: dict[int, Trial]) -> Search[Trial]:
        """Evaluate the step's trial point. A variant may try another in its place."""
        return self._try_at(self.simplex.trial)

    def _try_at(self, vertex: Array) -> Search[Trial]:
        vertices = np.array([vertex])
        (cell,) = yield from self._observe(vertices)
        return Trial(cell, vertices[0])

    def _observe(self, vertices: Array) -> Search[list[Cell]]:
        cells = yield from self.sampler.observe(self.place(vertices))
        if self.sampler.moves_points:
            vertices[:] = [cell.point for cell in cells]
        return cells

    def _apply_rules(self, move: int, tried: dict[int, Trial]) -> int:
        """Change what the step compares with, and return the move whose point it is to judge."""
        simplex, rules, value = self.simplex, self._rules, tried[move].cell.mean
        state, best, worst = simplex.state[0], simplex.order[0], simplex.order[-1]
        if move == step.EXPAND:
            rival = simplex.values[best] if rules.eager_expansion else state["reflected_value"]
            # The step would place a kept reflection anew, and not where the variant had it.
            move = move if value < rival else step.REFLECT
            state["reflected_value"] = math.nextafter(tried[move].cell.mean, math.inf)
        elif move == step.CONTRACT_OUTSIDE:
            if rules.eager_contraction:
                state["reflected_value"] = math.nextafter(simplex.values[worst], -math.inf)
            if rules.keeps_reflection and value > state["reflected_value"]:
                simplex.vertices[worst] = tried[step.REFLECT].vertex
        return move

    def _shrink(self) -> Search[None]:
        simplex = self.simplex
        best = int(simplex.order[0])
        # With the best in the first row, the others are one block that needs no copy.
        simplex.vertices[[0, best]] = simplex.vertices[[best, 0]]
        kept = self._cells[best]
        if kept.point.base is not None and np.shares_memory(kept.point, simplex.vertices):
            kept.point = simplex.vertices[0]
        simplex.order[:] = np.arange(len(simplex.order))
        self._cells = [kept, *(yield from self._observe(simplex.vertices[1:]))]
        simplex.state["phase"] = step.REFLECT
        if self._rules.renews_best:
            yield from self.sampler.observe_again(kept)


def projecting(clip: Callable[..., Array]) -> Callable[[Array], Array]:
    """Return a placement that moves the vertices themselves into the region."""
    return lambda vertices: clip(vertices, out=vertices)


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
