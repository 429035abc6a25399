"""Which gains are still worth an evaluation.

A gain is negligible if it is within the tolerance on f and comes from a short step. A long step
with a small gain may be the start of a long valley, so it must pass a finer test.
"""

import math
import sys
from collections import deque
from dataclasses import dataclass

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.compiler import compiled
from metasimplex.core.protocol import Sample
from metasimplex.core.settings import guard, published
from metasimplex.problem.resolution import last_place, quantum, spacing
from metasimplex.problem.task import Task

ROUNDING = 4 * sys.float_info.epsilon  # guard: the relative error of a few operations


@dataclass(frozen=True)
class Defaults:
    """The default tolerances, which docs/minimize.md states. Lengths are in scales."""

    share: float = published(1e-8, "about the root of the machine precision, as ftol in MINPACK")
    long_share: float = guard(1e-6, "of f; a hundred such steps gain only its fourth digit")
    coarse_share: float = guard(1e-5, "keeps f in check when the user gives only xatol")
    short: float = guard(1e-2, "keeps x in check when the tolerance on f is loose")
    shortest: float = guard(1e-13, "a shorter step is all but lost to the rounding of x")
    least_scale: float = guard(1e-7, "of an offset; differences must span some of its last digits")
    stretch: float = guard(0.1, "a descent from farther off says little about f near x")
    least_descent: float = guard(1e-4, "of the first changes, or a good start would chase rounding")
    unit: float = guard(10.0, "a huge descent must not loosen the tolerance where f ends near 0")
    caution: float = guard(0.1, "of the tolerance, for a method whose stop a check has refuted")
    coarsest: float = guard(1e-4, "of f and its descent; coarser values are stairs, not digits")
    remembered: int = guard(12, "values from which the resolution is read")


DEFAULTS = Defaults()


class Termination:
    """The tolerances of one search. They follow its best point, through `note`."""

    def __init__(
        self,
        task: Task,
        steps: Array,
        start: Sample,
        first_change: float,
        origin: Array | float = 0.0,
    ) -> None:
        height, steps = task.start.earlier or (start.value, steps)
        self.start_value, self.first_change = max(start.value, height), first_change
        self._origin, self._widths = origin + np.zeros(len(steps)), task.box.widths
        self.steps = np.maximum(np.abs(steps), DEFAULTS.least_scale * np.abs(self._origin))
        self.fatol, self.xatol = task.fatol, task.xatol
        # The errors of a fit's parameters go by its own sum of squares, whatever the descent.
        self._share_of_descent = DEFAULTS.share if task.residuals else 1.0
        self.quantum = 0.0  # of the values' last digit
        self.constraint_quantum = 0.0  # the change in f that the constraints' last digits are worth
        self.noise = 0.0  # by which f jumps between nearby points, once that has been measured
        self._recent: deque[float] = deque(maxlen=DEFAULTS.remembered)
        self._unread, self._by_offsets = 0, 0.0
        self._waypoint, self._far_value = start._replace(value=self.start_value), self.start_value
        self._best = start
        self.trail: list[Sample] = []  # the earlier waypoints

    def note(self, values: Array, best: Sample, value: float) -> None:
        """Take the values of a request, and the best point so far with its merit and its f."""
        self._recent.extend(values.tolist())
        self._unread += len(values)
        if self._unread >= DEFAULTS.remembered:
            self.read_quantum(value, best.value)
        if best is not self._best:
            self._best, waypoint = best, self._waypoint
            if self.quantum > ROUNDING * abs(value):  # it may have been read far higher up
                self.quantum = min(self.quantum, last_place(value))
            is_far = self.length(best.point - waypoint.point, best.point) > DEFAULTS.stretch
            if is_far and abs(waypoint.value - best.value) > self.gain(best.value):
                self.trail.append(waypoint)
                self._waypoint, self._far_value = best, waypoint.value

    def read_quantum(self, value: float, merit: float) -> None:
        """Read the last digit from the recent values, and from the best point's f."""
        if found := quantum(values := [value, *self._recent]):
            # A printed value may since have been scaled or shifted.
            found = max(found, spacing(values))
            self.quantum = found if self.is_fine(found, merit) else 0.0
        self._unread = 0

    def allow_for_offsets(self, gradient: Array) -> None:
        """On a face f has a slope, and x is only placed to within the face's margin."""
        self._by_offsets = 3 * ROUNDING * float(np.abs(gradient) @ np.abs(self._origin))

    def scale(self, point: Array) -> Array:
        """Return each variable's magnitude or first step, whichever is larger."""
        return np.minimum(np.maximum(np.abs(point - self._origin), self.steps), self._widths)

    def length(self, step: Array, point: Array) -> float:
        """Return the largest entry of a step, in scales."""
        return _length(step, point - self._origin, self.steps, self._widths)

    def is_fine(self, change: float, value: float) -> bool:
        """Return whether a change in f is small enough to pass for its last digit."""
        return change <= self.coarsest(value)

    def coarsest(self, value: float) -> float:
        return DEFAULTS.coarsest * (abs(self.start_value - value) + abs(value) + self.first_change)

    def resolution(self, value: float) -> float:
        """Return the least change in f that can be told from rounding or noise."""
        return max(ROUNDING * abs(value), self._coarseness)

    def is_at_resolution(self, value: float) -> bool:
        """Return whether f has too few digits, or too much noise, for the tolerance."""
        return self._coarseness >= max(self.gain(value), 1e3 * ROUNDING * abs(value)) > 0

    @property
    def _coarseness(self) -> float:
        return max(self.quantum + self.constraint_quantum, self.noise, self._by_offsets)

    def reference(self, value: float) -> float:
        """Return the descent so far, or the last stretch of it plus |f| if that is less.

        The second keeps a start far up an exponential from loosening the tolerance.
        """
        extrapolated = abs(self._far_value - value) / DEFAULTS.stretch**2  # as for a parabola
        nearby = min(extrapolated, DEFAULTS.unit) * self._share_of_descent
        descent = max(abs(self.start_value - value), DEFAULTS.least_descent * self.first_change)
        return min(descent, nearby + abs(value))

    def gain(self, value: float) -> float:
        """Return the tolerance on f."""
        share = DEFAULTS.share if self.xatol is None else DEFAULTS.coarse_share
        wanted = share * self.reference(value) if self.fatol is None else self.fatol
        return max(wanted, self.resolution(value))

    def fine_gain(self, value: float) -> float:
        """Return the tolerance on f for a long step."""
        relative = DEFAULTS.long_share * (abs(value) + DEFAULTS.share * self.reference(value))
        return max(min(relative, self.gain(value)), self.resolution(value))

    def is_negligible(self, gain: float, step: Array, at: Sample, margin: float = 1.0) -> bool:
        """Return whether a gain is not worth having. `margin` multiplies the tolerance on f."""
        if not gain > self.resolution(at.value):
            return True
        length = self.length(step, at.point)
        if gain > margin * self.gain(at.value):
            return length <= DEFAULTS.shortest
        if self.xatol is not None:
            return length <= DEFAULTS.shortest or bool(np.abs(step).max() <= self.xatol)
        return length <= DEFAULTS.short or gain <= self.fine_gain(at.value)

    def is_progress(self, old: Sample, new: Sample, margin: float = 1.0) -> bool:
        return not self.is_negligible(old.value - new.value, new.point - old.point, new, margin)


@compiled
def _length(step: Array, point: Array, steps: Array, widths: Array) -> float:
    longest = 0.0
    for axis in range(len(step)):
        length = abs(step[axis]) / min(max(abs(point[axis]), steps[axis]), widths[axis])
        longest = max(longest, length if length == length else math.inf)
    return longest
