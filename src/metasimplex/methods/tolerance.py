"""When a search has pinned the minimum down closely enough.

By default, points must agree to 1e-7 of their magnitude and values to 1e-10 of the
descent so far. Neither alone is safe: a huge first value makes the second one loose,
and a variable that is far finer than its first step makes the first one loose.
"""

import math
import sys
from typing import NamedTuple

import numpy as np

from metasimplex.methods.task import Sample, Task
from metasimplex.simplex.compiler import kernel
from metasimplex.simplex.measures import best_value, size_within, worst_value
from metasimplex.simplex.step import SHRINK, Array, Simplex

ROUNDING = 4 * sys.float_info.epsilon
RELATIVE_SIZE = 1e-7
SIZE_IN_STEPS = 1e-9  # for variables that end near zero
DESCENT_SHARE = 1e-10
SPREAD_SHARE = 1e-30  # of the first simplex's spread, for a start that is the minimum already
FLOOR_IN_STEPS = 1e-20
# The defaults are tight, and a settled search lands some tens of them from the minimum.
DEFAULT_SLACK = 30.0


class Tolerance(NamedTuple):
    size: Array
    relative_size: float
    spread: float
    descent_share: float
    start_value: float
    floor: Array  # a size at which to stop whatever the values do, as at a jump

    def is_short(self, step: Array, point: Array) -> bool:
        return bool((np.abs(step) <= self.size + self.relative_size * np.abs(point)).all())

    def is_below_floor(self, step: Array, point: Array) -> bool:
        return bool((np.abs(step) <= self.floor + ROUNDING * np.abs(point)).all())

    def is_progress(self, old: Sample, new: Sample) -> bool:
        """Return whether `new` is better by enough to reopen a settled search."""
        gain, slack = old.value - new.value, DEFAULT_SLACK if self.descent_share else 1.0
        if not gain > ROUNDING * abs(new.value):
            return False
        moved = not self.is_short((new.point - old.point) / slack, new.point)
        return moved or gain > slack * spread_limit(self, new.value)


@np.errstate(all="ignore")
def make_tolerance(task: Task, steps: Array, values: Array) -> Tolerance:
    """Return the tolerances for a search whose first simplex had these steps and values."""
    lengths, finite = np.abs(steps), values[np.isfinite(values)]
    floor, start_value = FLOOR_IN_STEPS * lengths, float(finite[0])
    if task.xatol is None and task.fatol is None:
        spread = SPREAD_SHARE * float(np.median(finite - finite.min()))
        size = SIZE_IN_STEPS * lengths
        return Tolerance(size, RELATIVE_SIZE, spread, DESCENT_SHARE, start_value, floor)
    size = np.full(len(steps), math.inf if task.xatol is None else task.xatol)
    spread = math.inf if task.fatol is None else task.fatol
    return Tolerance(size, ROUNDING, spread, 0.0, start_value, floor)


@kernel
def spread_limit(tolerance: Tolerance, best: float) -> float:
    descent = max(0.0, tolerance.start_value - best)
    return tolerance.spread + tolerance.descent_share * descent + ROUNDING * abs(best)


@kernel
def is_settled(simplex: Simplex, tolerance: Tolerance) -> bool:
    best = best_value(simplex)
    spread = worst_value(simplex) - best
    if spread <= ROUNDING * abs(best) and simplex.state[0]["move"] == SHRINK:
        return True  # a plateau, on which it would only shrink on and on
    if spread <= spread_limit(tolerance, best):
        return size_within(simplex, tolerance.size, tolerance.relative_size)
    return size_within(simplex, tolerance.floor, ROUNDING)
