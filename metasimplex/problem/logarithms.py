"""The two-way map for variables that are searched in their logarithm.

A method sees u = unit (1 + log(x / x0)). Methods take a variable's scale from the magnitude of its
start, and this makes that scale a factor of e, whatever x is measured in.
"""

import math
import reprlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from metasimplex.core.arrays import Array, Mask
from metasimplex.problem.bounds import Box
from metasimplex.problem.polytope import Polytope

FIRST_FACTOR = 2.0  # guard: far enough for an objective to feel, and within one decade
LEAST, MOST = 1e-300, 1e300  # guard: the objective never gets 0 or infinity


@dataclass(frozen=True)
class Logarithms:
    """Maps the free variables to a method's coordinates and back. Other columns pass through."""

    is_log: Mask
    origins: Array  # x0. This and the box have a column for each variable in `is_log`.
    box: Box
    unit: float = 1.0

    @property
    def decades(self) -> Array:
        return np.where(self.is_log, self.unit * math.log(10), np.inf)

    def to_method(self, points: Array) -> Array:
        mapped = points.copy()
        mapped[..., self.is_log] = self._coordinates(points[..., self.is_log])
        return mapped

    def to_user(self, points: Array) -> Array:
        """The start and the bounds come back exactly, though exp(log(x)) is not always x."""
        mapped, coordinates, ends = points.copy(), points[..., self.is_log], self._ends
        with np.errstate(over="ignore", under="ignore"):
            half = np.exp((coordinates / self.unit - 1) / 2)  # x / x0 itself may overflow
            values = self.box.clip(np.clip(self.origins * half * half, LEAST, MOST))
        is_inside = (ends.lower < coordinates) & (coordinates < ends.upper)
        nearest = np.where(coordinates <= ends.lower, self.box.lower, self.box.upper)
        mapped[..., self.is_log] = np.where(is_inside | ~np.isfinite(nearest), values, nearest)
        return mapped

    def slopes(self, point: Array) -> Array:
        """Return dx / du at a point of the user's."""
        return np.where(self.is_log, point / self.unit, 1.0)

    def region(self, region: Box) -> Box:
        """Return a region in the method's coordinates, without the rows that a logarithm bends."""
        lower, upper = region.lower.copy(), region.upper.copy()
        lower[self.is_log], upper[self.is_log] = self._ends.lower, self._ends.upper
        if isinstance(region, Polytope):
            is_straight = ~region.rows[:, self.is_log].any(axis=1)
            if not is_straight.any():
                return Box(lower, upper)
            region = replace(
                region, rows=region.rows[is_straight], limits=region.limits[is_straight]
            )
            scale, inside = np.where(self.is_log, self.unit, region.scale), region.inside.copy()
            room = np.minimum(self.unit, self._ends.widths) / 4
            inner = Box(self._ends.lower + room, self._ends.upper - room)
            inside[self.is_log] = inner.clip(np.full(len(room), self.unit))
            region = replace(region, scale=scale, inside=inside)
        return replace(region, lower=lower, upper=upper)

    def steps(self, steps: Array) -> Array:
        """Return the method's steps for the user's from x0. One that would reach 0 is turned."""
        mapped, shares = steps.copy(), steps[self.is_log] / self.origins
        mapped[self.is_log] = self.unit * np.log1p(np.where(shares > -1, shares, -shares))
        return mapped

    def with_first_steps(self, steps: Array, start: Array, region: Box) -> Array:
        """Return the steps with those of the logarithms replaced by the default."""
        lengths = np.minimum(self.unit * math.log(FIRST_FACTOR), region.widths / 3)
        return region.fit_steps(start, np.where(self.is_log, lengths, steps))

    @cached_property
    def _ends(self) -> Box:
        lower = np.maximum(self.box.lower, 0.0)  # a missing bound stays missing
        return Box(self._coordinates(lower), self._coordinates(self.box.upper))

    def _coordinates(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            logs = np.log(values / self.origins)
            logs = np.where(np.abs(logs) < 700, logs, np.log(values) - np.log(self.origins))
        return np.asarray(self.unit * (1 + logs))


def read_log(log: Any, start: Array, box: Box, label: Callable[[int], str]) -> Mask:
    """Return which variables the user wants on a log scale, once they are seen to be positive."""
    flags = np.ravel(np.array(False if log is None else log, dtype=object))
    is_flag = all(isinstance(each, bool | np.bool_) for each in flags)
    if not is_flag or len(flags) != (len(start) if np.iterable(log) else 1):
        raise ValueError(
            f"log must be True or False, or a list of {len(start)} of them, not {reprlib.repr(log)}"
        )
    is_log = np.broadcast_to(flags.astype(bool), len(start))
    sides = {"lower bound": box.lower, "upper bound": box.upper, "start": start}
    for what, values in sides.items():
        for index in np.flatnonzero(is_log & np.isfinite(values) & (values <= 0))[:1]:
            advice = "; it stays above 0 without a bound" * (what == "lower bound")
            raise ValueError(
                f"{label(int(index))} is on a log scale, so its {what} must be positive, "
                f"not {values[index]:g}{advice}"
            )
    for index in np.flatnonzero(is_log & ((start < LEAST) | (start > MOST)))[:1]:
        raise ValueError(
            f"{label(int(index))} is on a log scale, so it must start from {LEAST:g} to {MOST:g}"
        )
    return is_log
