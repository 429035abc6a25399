"""Measures the Jacobian at the answer by forward differences, inside the feasible region.

Each variable is moved by h and by 2 h. Richardson's extrapolation of the two has an error of
second order, and their disagreement shows whether h is long enough for the digits that the
residuals have. Where it is not, h grows.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Request, Search
from metasimplex.problem.polytope import Polytope
from metasimplex.problem.task import Task
from metasimplex.problem.variables import Variables

# Guards. Steps are shares of a variable's size, and errors are shares of a column's length.
FIRST_STEP, LONGEST_STEP = 1e-7, 1e-2  # the first suits residuals with all their 16 digits
LEAST_SIZE = 1e-4  # of its first step: the size of a variable that ends at 0
ACCURATE = 3e-6  # a tenth of the weakest direction in the worst of NIST's regressions
LOST = 0.1  # the difference is mostly rounding
GROWTH, GROWTH_IF_LOST = 30.0, 1000.0
LEANS = (1.0, 10.0, 100.0)  # toward the inside, in steps, for an axis that is blocked both ways


class Jacobian(NamedTuple):
    """Slopes at the answer, with a column for each free variable, in the user's units."""

    residuals: Array
    errors: Array  # of each column, as a share of its length; 0 if unknown
    constraints: Array | None = None  # the nonlinear ones


class _Difference(NamedTuple):
    """A move of the free variables, and the change in the residuals and then the constraints."""

    move: Array
    change: Array
    error: float


@dataclass
class Differences:
    """The point x of the user's, with what it gave, and a way to ask how many calls are left."""

    task: Task
    variables: Variables
    x: Array
    residuals: Array
    constraints: Array
    calls_left: Callable[[], float]

    def __post_init__(self) -> None:
        task, logarithms = self.task, self.variables.logarithms
        self._point = point = self.variables.contract(self.x)
        sizes = np.maximum(np.abs(point), LEAST_SIZE * np.abs(task.steps))
        longest = np.maximum(sizes, np.abs(task.steps))
        if logarithms:
            sizes[logarithms.is_log] = longest[logarithms.is_log] = logarithms.unit
        self._longest = np.minimum(LONGEST_STEP * longest, task.box.widths / 4)
        self._steps = np.minimum(FIRST_STEP * sizes, self._longest)
        self._signs = np.ones(len(point))
        self._is_continuous = ~task.grid.is_discrete if task.grid else np.ones(len(point), bool)

    def measure(self) -> Search[Jacobian | None]:
        """Return None if the budget or the region does not allow a difference for every axis."""
        axes = np.flatnonzero(self._is_continuous).tolist()
        multiples = (1.0, 2.0) if self.calls_left() >= 2 * len(axes) else (1.0,)
        best, waiting = dict[int, _Difference](), axes
        while waiting and self.calls_left() >= len(multiples) * len(waiting):
            found = yield from self._differences(waiting, multiples)
            waiting = [axis for axis in waiting if self._takes_more(axis, found.get(axis), best)]
        return self._solve([best[axis] for axis in axes]) if len(best) == len(axes) else None

    def _takes_more(self, axis: int, new: _Difference | None, best: dict[int, _Difference]) -> bool:
        """Keep the better difference, and return whether to try again with another step."""
        if new is None:  # the objective may only fail on this side
            self._signs[axis] *= -1
            return bool(self._signs[axis] < 0)
        if axis in best and best[axis].error < min(new.error, LOST):  # curvature has taken over
            return False
        best[axis], step = new, self._steps[axis]
        growth = GROWTH if new.error < LOST else GROWTH_IF_LOST
        self._steps[axis] = min(growth * step, self._longest[axis])
        return bool(new.error > ACCURATE and self._steps[axis] > step)

    def _differences(
        self, axes: list[int], multiples: tuple[float, ...]
    ) -> Search[dict[int, _Difference]]:
        probes = {axis: self._probes(axis, multiples) for axis in axes}
        usable = {axis: points for axis, points in probes.items() if points is not None}
        if not usable:
            return {}
        points = np.vstack(list(usable.values()))
        evaluation = yield Request(points)
        moves = (self.variables.expand(points) - self.x)[:, self.variables.free]
        base, found = np.append(self.residuals, self.constraints), {}
        for place, axis in enumerate(usable):
            rows = slice(place * len(multiples), (place + 1) * len(multiples))
            own = evaluation[rows]
            if np.isfinite(own.values).all() and np.isfinite(own.constraints).all():
                changes = np.hstack([own.residuals, own.constraints]) - base
                found[axis] = _extrapolate(moves[rows], changes, len(self.residuals))
        return found

    def _probes(self, axis: int, multiples: tuple[float, ...]) -> Array | None:
        """Prefer points that meet all the inequalities, and insist on those that must hold."""
        nonlinear, fallback = self.task.nonlinear, None
        for move in self._moves(axis):
            points = self._point + np.outer(multiples, move)
            if not all(map(self.task.box.contains, points)):
                continue
            if not (nonlinear and self.task.constraints_at):
                return points
            values = np.array([self.task.constraints_at(point) for point in points])
            is_met = (values <= 0).all(axis=0) | nonlinear.is_equality
            if is_met.all():
                return points
            if fallback is None and is_met[nonlinear.is_kept].all():
                fallback = points
        return fallback

    def _moves(self, axis: int) -> Iterator[Array]:
        along, box = np.zeros(len(self._point)), self.task.box
        along[axis] = self._signs[axis] * self._steps[axis]
        yield from (along, -along)
        inside = box.inside if isinstance(box, Polytope) else self.task.start
        inward = np.where(self._is_continuous, inside - self._point, 0.0)
        if length := np.abs(inward / self._steps).max():
            # Going the same way as `inward` keeps the moves of all axes independent.
            along[axis] = math.copysign(along[axis], inward[axis])
            yield from (along + lean * inward / length for lean in LEANS)

    def _solve(self, differences: list[_Difference]) -> Jacobian | None:
        count, kept = len(self.residuals), self._is_continuous
        slopes, errors = np.zeros((count + len(self.constraints), len(kept))), np.zeros(len(kept))
        if differences:
            moves = np.array([each.move[kept] for each in differences])
            if not (sizes := np.abs(moves.diagonal())).all():
                return None
            changes = np.array([each.change for each in differences])
            slopes[:, kept] = np.linalg.solve(moves / sizes, changes).T / sizes
            errors[kept] = [each.error for each in differences]
        return Jacobian(slopes[:count], errors, slopes[count:])


def _extrapolate(moves: Array, changes: Array, count: int) -> _Difference:
    if len(moves) == 1:
        return _Difference(moves[0], changes[0], 0.0)
    near, far = changes[0, :count], changes[1, :count] / 2
    length = np.linalg.norm(near + far) / 2
    error = float(np.linalg.norm(near - far) / length) if length else math.inf
    return _Difference(2 * moves[0] - moves[1] / 2, 2 * changes[0] - changes[1] / 2, error)
