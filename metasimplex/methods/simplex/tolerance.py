"""When a simplex has pinned the minimum down closely enough.

By default, points must agree to 1e-7 of their magnitude and values to 1e-10 of the
descent so far. Neither alone is safe: a huge first value makes the second one loose,
and a variable that is far finer than its first step makes the first one loose. So
when the user sets only one tolerance, the other stays as a coarse guard.
"""

from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.compiler import kernel
from metasimplex.core.protocol import Sample
from metasimplex.methods.simplex.measures import best_value, size_within, worst_value
from metasimplex.methods.simplex.step import SHRINK, Simplex
from metasimplex.problem.task import Task
from metasimplex.problem.termination import ROUNDING

# These are all guards, and docs/minimize.md states them.
RELATIVE_SIZE, COARSE_SIZE = 1e-7, 1e-3
SIZE_IN_STEPS = 1e-9  # for variables that end near zero
DESCENT_SHARE, COARSE_SHARE = 1e-10, 1e-5
CHANGE_SHARE = 1e-30  # of the first change, for a start that is the minimum already
FLOOR_IN_STEPS = 1e-20
# The defaults are tight, and a settled search lands some tens of them from the minimum.
DEFAULT_SLACK = 30.0


class Tolerance(NamedTuple):
    """Limits on a simplex's size and on the spread of its values, absolute and relative."""

    size: Array
    relative_size: float
    spread: float
    descent_share: float
    start_value: float
    first_change: float  # the least that a first step changed the value by
    slack: float  # progress of fewer tolerances than this does not count
    floor: Array  # a size at which to stop whatever the values do, as at a jump

    def spread_at(self, best: float) -> float:
        return _spread_limit(self.spread, self.descent_share, self.start_value, best)

    def is_short(self, step: Array, point: Array) -> bool:
        return _is_within(step, point, self.size, self.relative_size)

    def is_progress(self, old: Sample, new: Sample) -> bool:
        """Return whether `new` is better by enough to reopen a settled search."""
        gain, slack = old.value - new.value, self.slack
        if not gain > ROUNDING * abs(new.value):
            return False
        if gain > slack * self.spread_at(new.value):
            return True
        return not self.is_short((new.point - old.point) / slack, new.point)


@np.errstate(all="ignore")
def make_tolerance(task: Task, steps: Array, values: Array) -> Tolerance:
    """Return the tolerances for a search whose first simplex had these steps and values."""
    lengths, finite = np.abs(steps), values[np.isfinite(values)]
    changes = np.abs(finite - finite[0])
    first_change = float(changes[changes > 0].min()) if changes.any() else 0.0
    # Bounds narrower than a variable's magnitude are the better measure of its scale.
    narrowness = float(np.min(task.box.widths / np.abs(task.start.point), initial=1.0))
    is_default = task.xatol is None and task.fatol is None
    if task.xatol is not None:
        size, relative_size = np.full(len(steps), task.xatol), ROUNDING
    elif is_default:
        size, relative_size = SIZE_IN_STEPS * lengths, max(ROUNDING, RELATIVE_SIZE * narrowness)
    else:
        size, relative_size = COARSE_SIZE * lengths, max(ROUNDING, COARSE_SIZE * narrowness)
    if task.fatol is not None:
        spread, share = task.fatol, 0.0
    else:
        spread, share = CHANGE_SHARE * first_change, DESCENT_SHARE if is_default else COARSE_SHARE
    slack, floor = DEFAULT_SLACK if is_default else 1.0, FLOOR_IN_STEPS * lengths
    return Tolerance(
        size, relative_size, spread, share, float(finite[0]), first_change, slack, floor
    )


@kernel
def _is_within(step: Array, point: Array, absolute: Array, relative: float) -> bool:
    for axis in range(len(step)):
        if not abs(step[axis]) <= absolute[axis] + relative * abs(point[axis]):
            return False
    return True


@kernel
def _spread_limit(spread: float, descent_share: float, start_value: float, best: float) -> float:
    return spread + descent_share * max(0.0, start_value - best) + ROUNDING * abs(best)


@kernel
def is_settled(simplex: Simplex, tolerance: Tolerance) -> bool:
    best = best_value(simplex)
    spread = worst_value(simplex) - best
    if spread <= ROUNDING * abs(best) and simplex.state[0]["move"] == SHRINK:
        return True  # a plateau, on which it would only shrink on and on
    if spread <= _spread_limit(
        tolerance.spread, tolerance.descent_share, tolerance.start_value, best
    ):
        return size_within(simplex, tolerance.size, tolerance.relative_size)
    return size_within(simplex, tolerance.floor, ROUNDING)
