"""The Complex method as `auto` uses it: to get near the answer on a grid of increments."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Sample, Search
from metasimplex.core.relay import quietly
from metasimplex.methods.discrete import COARSE
from metasimplex.methods.noisy.sampled_simplex import Trial
from metasimplex.methods.published.complex import Complex
from metasimplex.methods.simplex import step
from metasimplex.methods.simplex.parallel import LIKELIEST, trials_of
from metasimplex.problem.task import Task


def near_on_grid(task: Task, progress: Progress) -> Search[Array]:
    simplex = (Complex if task.batch == 1 else _Speculative)(task, progress, COARSE)
    yield from quietly(simplex.run())
    return simplex.answer().point


class _Speculative(Complex):
    """Evaluates the likely trials of two moves together. On a grid, the barrier remembers them."""

    _lowest = Sample(np.empty(0), np.inf)

    def answer(self) -> Sample:
        return min(super().answer(), self._lowest, key=lambda each: each.value)

    def _try(self, move: int, tried: dict[int, Trial]) -> Search[Trial]:
        if move == step.REFLECT and not self._barrier.is_phase_one:
            yield from self._speculate()
        return (yield from super()._try(move, tried))

    def _speculate(self) -> Search[None]:
        points = self._place(np.array(list(islice(self._guesses(), self._task.batch))))
        if not self._barrier.has_seen(points[0]):
            for cell in (yield from self._barrier.observe(points)):
                if cell.mean < self._lowest.value:  # the simplex may never come to it
                    self._lowest = Sample(cell.point, cell.mean)

    def _guesses(self) -> Iterator[Array]:
        yield self.simplex.trial.copy()
        yield from trials_of(self.simplex, 1)[LIKELIEST, 0]
        # The usual outcome is that the reflection is kept, and the second worst vertex moves next.
        vertices, (second, worst) = self.simplex.vertices.copy(), self.simplex.order[-2:]
        vertices[worst], order = self.simplex.trial, self.simplex.order.copy()
        order[-2:] = worst, second
        after = self.simplex._replace(vertices=vertices, order=order, total=vertices.sum(axis=0))
        yield from trials_of(after, 1)[[step.REFLECT, *LIKELIEST], 0]
