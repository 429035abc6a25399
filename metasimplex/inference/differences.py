"""Measures the Jacobian at the answer by finite differences of second order.

The axes come first. Where the parameters are strongly correlated, a weak direction is then a small
difference of large columns, and drowns in their errors. So each such direction is measured itself.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from metasimplex.core.arrays import Array, Mask
from metasimplex.core.protocol import Evaluation, Request, Search
from metasimplex.inference.jacobian import (
    ASSUMED_ERROR,
    LEAST_ERROR,
    Difference,
    Jacobian,
    fitted,
)
from metasimplex.inference.probes import CENTRAL, Nodes, Probes
from metasimplex.inference.step_length import (
    ACCURATE,
    LOST,
    Scales,
    Trial,
    most_accurate,
    next_length,
)
from metasimplex.problem.task import Task
from metasimplex.problem.variables import Variables

# Guards.
FIRST_STEP = 1e-6  # of the search's first step; it suits residuals with all their digits
FIRST_ULPS, LEAST_ULPS = 1e6, 16.0  # of x, for the first step and for any
REACH = 0.25  # of a variable's size: the longest step while no slope shows
RESOLUTION = 1e-11  # of the residuals' norm: they are differences of larger numbers
WEAK_STEP = 30.0  # times the axes' steps: the first along a weak direction
MOST_TRIALS, MOST_PASSES = 14, 3  # for one line, and over the weak directions
RETREAT = 8.0  # from a step whose call has failed
SAME = 1.3  # steps within this ratio would show nothing new


@dataclass
class _Line:
    """A direction from the answer, and the differences along it. Lengths are multiples of it."""

    direction: Array
    reach: float
    reach_if_unchanged: float
    length: float | None = 1.0  # to try next
    trials: list[Trial] = field(default_factory=list)
    ends: list[float] = field(default_factory=lambda: [-math.inf, math.inf])  # where calls fail


@dataclass
class Differences:
    """The point x of the user's, with what it gave, and a way to ask how many calls are left."""

    task: Task
    variables: Variables
    x: Array
    residuals: Array
    constraints: Array
    calls_left: Callable[[], float]
    guess: Array | None = None  # rough slopes, if the search has any
    resolution: float = 0.0  # of the sum of squares, if the search has measured it

    def __post_init__(self) -> None:
        task, logarithms = self.task, self.variables.logarithms
        self._point = point = self.variables.contract(self.x)
        is_log = logarithms.is_log if logarithms else np.zeros(len(point), bool)
        self._sizes = np.maximum(np.abs(point), np.abs(task.start.steps))
        self._sizes[is_log] = logarithms.unit if logarithms else 0.0
        steps = np.minimum(self._first_steps(), task.box.widths / 4)
        steps = np.where(task.grid.is_discrete, 0.0, steps) if task.grid else steps
        self._probes, self._is_log = Probes(task, point, steps, ~is_log), is_log
        norm = float(np.linalg.norm(self.residuals))
        scatter = norm / math.sqrt(max(1, len(self.residuals) - len(point)))
        self._scales = Scales(scatter, RESOLUTION * norm)
        self._is_cut_short = False

    def measure(self) -> Search[Jacobian | None]:
        """Return None if the budget or the region does not allow a difference for every axis."""
        if not len(steps := self._probes.steps):
            return Jacobian(np.empty((len(self.residuals), 0)), np.empty((0, 0)))
        lines = {axis: self._axis(axis) for axis in np.flatnonzero(steps).tolist()}
        if len(usable := list(filter(None, lines.values()))) < len(lines):
            return None
        yield from self._search(usable, may_go_unchecked=True)
        if not all(line.trials for line in usable):
            return None
        axes = [self._along_an_axis(lines.get(axis), axis) for axis in range(len(steps))]
        moves = np.array([move for move, _, _ in axes])
        if not (units := np.abs(moves.diagonal())).all():
            return None
        count = len(self.residuals)
        limits = np.linalg.solve(moves / units, np.array([each.change[count:] for each in axes]))
        jacobian = yield from self._refined(
            [each._replace(change=each.change[:count]) for each in axes]
        )
        is_coarse = any(map(self._is_coarse, usable))
        return Jacobian(*jacobian[:2], limits.T / units, self._is_cut_short, is_coarse)

    def _is_coarse(self, line: _Line) -> bool:
        has_effect = max(each.size for each in line.trials) > ACCURATE * self._scales.scatter
        return has_effect and most_accurate(line.trials, self._scales)[1] > ACCURATE

    def _first_steps(self) -> Array:
        """Return steps that stand out from the rounding of x, and from any that the search saw."""
        least = FIRST_ULPS * np.spacing(np.abs(self._point))
        steps = np.maximum(FIRST_STEP * np.abs(self.task.start.steps), least)
        if self.guess is None or not (self.resolution and self.residuals.any()):
            return steps
        # Errors e in m residuals change their sum of squares by about 2 |r| |e| / sqrt(m). The
        # resolution is a few times that, which leaves room for the second difference's weights.
        noise = self.resolution * math.sqrt(len(self.residuals)) / np.linalg.norm(self.residuals)
        clear = noise / ACCURATE / np.linalg.norm(self.guess, axis=0)
        return np.asarray(np.maximum(steps, np.minimum(clear, REACH**2 * self._sizes)))

    def _axis(self, axis: int) -> _Line | None:
        step, size = self._probes.steps[axis], self._sizes[axis]
        along = np.where(np.arange(len(self._point)) == axis, step, 0.0)
        if (direction := self._probes.open_direction(along)) is None:
            return None
        # A variable that started and ended near 0 has no size to go by.
        farthest = size if self._is_log[axis] else max(size, 1.0)
        return _Line(direction, REACH * size / step, REACH * farthest / step)

    def _along_an_axis(self, line: _Line | None, axis: int) -> Difference:
        """An axis without a slope, or with an increment, gets a column of zeros."""
        count, error = len(self.residuals), self._scales.resolution or 1.0
        if line is None:
            move = np.where(np.arange(len(self._point)) == axis, self._sizes[axis], 0.0)
            return Difference(move, np.zeros(count + len(self.constraints)), error)
        if found := self._best(line):
            return found
        _, move, change, *_ = line.trials[-1]
        return Difference(move, np.append(np.zeros(count), change[count:]), error)

    def _best(self, line: _Line) -> Difference | None:
        if not line.trials:
            return None
        best, error = most_accurate(line.trials, self._scales)
        trial = line.trials[best]
        error = max(error, LEAST_ERROR)
        return Difference(trial.move, trial.change, error * trial.signal) if error < LOST else None

    def _refined(self, axes: list[Difference]) -> Search[Jacobian]:
        """Measure the weak directions, for as long as that makes any of them clearer."""
        count, differences, jacobian = len(self.residuals), list(axes), fitted(axes)
        steps = np.array([abs(each.move[axis]) for axis, each in enumerate(axes)])
        has_slope = np.array([each.change.any() for each in axes])
        errors = np.array([each.error / np.linalg.norm(each.change) for each in axes])
        # An axis is straight for at least as long as its error, were that all curvature, is small.
        reaches = np.maximum(REACH * self._sizes, steps * LOST / np.maximum(errors, ACCURATE))
        for _ in range(MOST_PASSES if has_slope.sum() > 1 else 0):
            sloping = Jacobian(jacobian.matrix[:, has_slope], _spanning(jacobian.basis, has_slope))
            weak = []
            for ratio, along in sloping.weak_directions():
                direction = np.zeros(len(steps))
                direction[has_slope] = along
                if line := self._weak_line(direction, steps, reaches):
                    weak.append((ratio, line))
            yield from self._search([line for _, line in weak])
            found = [(ratio, best) for ratio, line in weak if (best := self._best(line))]
            differences += [each._replace(change=each.change[:count]) for _, each in found]
            jacobian = fitted(differences) if found else jacobian
            if not any(
                2 * ratio * each.error < np.linalg.norm(each.change[:count])
                for ratio, each in found
            ):
                break
        return jacobian

    def _weak_line(self, along: Array, steps: Array, reaches: Array) -> _Line | None:
        along = along / np.abs(along / steps).max()
        if (direction := self._probes.open_direction(along)) is None:
            return None
        reach = float(np.min(reaches / np.abs(direction)))
        return _Line(direction, reach, reach, min(WEAK_STEP, reach))

    def _search(self, lines: list[_Line], may_go_unchecked: bool = False) -> Search[None]:
        """Try steps along all the lines side by side, until each has found its own."""
        for _ in range(MOST_TRIALS):
            plans = [(line, nodes) for line in lines if (nodes := self._plan(line))]
            each = len(CENTRAL) if self.calls_left() >= len(CENTRAL) * len(plans) else 1
            self._is_cut_short |= each == 1
            is_first = may_go_unchecked and not any(line.trials for line in lines)
            if not plans or (each == 1 and not (is_first and self.calls_left() >= len(plans))):
                return
            points = np.vstack(
                [
                    self._probes.points(line.direction * (line.length or 0), nodes)[:each]
                    for line, nodes in plans
                ]
            )
            evaluation = yield Request(points)
            moves = self.variables.contract(self.variables.expand(points)) - self._point
            for place, (line, nodes) in enumerate(plans):
                rows = slice(place * each, (place + 1) * each)
                self._take(line, nodes[:each], moves[rows], evaluation[rows])

    def _plan(self, line: _Line) -> Nodes | None:
        """Fit the line's next step into the region, or end the line if that leaves no new step."""
        shortest = LEAST_ULPS / np.abs(line.direction / np.spacing(np.abs(self._point))).max()
        length, line.length = line.length and max(line.length, shortest), None
        tried = [each.length for each in line.trials]
        for _ in range(np.finfo(float).nmant if length else 0):
            assert length
            if length < shortest or any(1 / SAME < length / each < SAME for each in tried):
                break
            least, most = (end / length for end in line.ends)
            if nodes := self._probes.nodes(length * line.direction, least, most):
                line.length = length
                return nodes
            length /= SAME**2
        return None

    def _take(self, line: _Line, nodes: tuple[float, ...], moves: Array, told: Evaluation) -> None:
        assert line.length
        has_failed = ~(np.isfinite(told.values) & np.isfinite(told.constraints).all(axis=1))
        for node in np.array(nodes)[has_failed]:
            end = node * line.length / RETREAT
            line.ends[int(node > 0)] = min(end, line.ends[int(node > 0)], key=abs)
        if has_failed.any():
            return
        changes = np.hstack([told.residuals - self.residuals, told.constraints - self.constraints])
        line.trials.append(_trial(line.length, nodes, moves, changes, len(self.residuals)))
        line.trials.sort(key=lambda each: each.length)
        is_unchanged = line.trials[-1].size * ACCURATE <= self._scales.resolution
        reach = line.reach_if_unchanged if is_unchanged else line.reach
        line.length = next_length(line.trials, self._scales, reach)


def _trial(
    length: float, nodes: tuple[float, ...], moves: Array, changes: Array, rows: int
) -> Trial:
    """Return the slope and the curvature of the parabola through the answer and the two points."""
    if len(nodes) == 1:
        move, change = moves[0] / nodes[0], changes[0] / nodes[0]
        return Trial(
            length, move, change, rows, ASSUMED_ERROR * float(np.linalg.norm(change[:rows]))
        )
    first, second = np.linalg.inv(np.array([nodes, np.square(nodes)]).T)
    # Scaled so that independent errors in the three values are as large in one as in the other.
    second *= math.hypot(*first, first.sum()) / math.hypot(*second, second.sum())
    bend = float(np.linalg.norm(second @ changes[:, :rows]))
    return Trial(length, first @ moves, first @ changes, rows, bend)


def _spanning(basis: Array, chosen: Mask) -> Array:
    """Return the basis of unit errors for moves of the chosen variables alone."""
    if chosen.all():
        return basis
    order = np.argsort(chosen, kind="stable")
    others = int((~chosen).sum())
    return np.linalg.qr(basis[:, order]).R[others:, others:]
