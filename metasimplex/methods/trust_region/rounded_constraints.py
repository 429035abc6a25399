"""Constraints whose values have few digits, as a simulator prints them.

Such a value can seldom equal its limit. The best point by merit then lies just outside, by less
than a digit, and no short step changes that. So the search aims a little inside each inequality.

Round steps on an exact, linear constraint give round values too. So a quantum is dropped at the
first value that is no multiple of it, and a check's probes have random lengths.
"""

from collections import deque

import numpy as np

from metasimplex.core.arrays import Array, Mask
from metasimplex.methods.trust_region.merit import Merit
from metasimplex.problem.resolution import spacing
from metasimplex.problem.termination import DEFAULTS

# Guards.
MARGIN = 2.0  # in quanta; by luck in the rounding, a point one quantum outside may rank first
CHANCE_MULTIPLE = 5.0  # a few values may all be multiples of so many quanta
OFF_GRID = 1e-3  # in quanta; well over the error of one that was read from a difference
COARSEST = 1e-2  # in a constraint's scale; a wider spacing comes from round variables


class RoundedConstraints:
    """Reads each constraint's quantum, and keeps the merit's margins in step with it."""

    def __init__(self, merit: Merit) -> None:
        self._merit, self._recent = merit, deque[Array](maxlen=DEFAULTS.remembered)
        self.quanta, self._errors, self._blurs = np.zeros((3, len(merit.scales)))
        self._by_x = np.zeros(len(merit.scales))
        self._lowest = np.full(len(merit.scales), np.inf)

    def tightened(self, rows: Array) -> Array:
        """Remember these rows, and return them with the margins added."""
        if not self._merit.nonlinear:
            return rows
        values = rows[np.isfinite(rows).all(axis=1), 1:]
        if (has_one := self.quanta > 0).any():
            multiples = (values - self._recent[-1])[:, has_one] / self.quanta[has_one]
            self.quanta[has_one] *= (np.abs(multiples - multiples.round()) < OFF_GRID).all(axis=0)
        self._recent.extend(values)
        self._lowest = np.minimum(self._lowest, values.min(axis=0, initial=np.inf))
        return np.asarray(rows + np.append(0.0, self._merit.margins))

    def read(self, is_binding: Mask, coarsest: Array) -> Array:
        """Read the quanta that matter from the recent values. Return the change in the margins.

        A constraint that jumps by more than `coarsest` has stairs, and one that has never fallen
        below 0 but has reached it may be cut off there. Neither gets a margin.
        """
        merit, before = self._merit, self._merit.margins
        assert merit.nonlinear
        for index in np.flatnonzero(is_binding):
            found = spacing([row.item(index) for row in self._recent])
            if CHANCE_MULTIPLE * self.quanta[index] < found <= COARSEST * merit.scales[index]:
                self.quanta[index] = found
        blurs = np.max([self.quanta, self._errors, self._by_x], axis=0)
        self._blurs = np.where((blurs <= coarsest) & (self._lowest != 0), MARGIN * blurs, 0.0)
        merit.margins = self._blurs * (~merit.nonlinear.is_equality & (blurs > merit.tolerances))
        return np.asarray(merit.margins - before)

    def allow_for_x(self, point: Array, jacobian: Array) -> None:
        """Far from 0, the last digit of x can change a constraint by more than its tolerance."""
        changes = np.abs(jacobian) @ np.spacing(np.abs(point))
        self._by_x = np.where(changes > self._merit.tolerances, changes, 0.0)

    def bound_the_errors(self, noise: float, multipliers: Array) -> None:
        """Take it that any one constraint may have caused this noise in the Lagrangian."""
        errors = noise / (np.abs(multipliers) + 1e-300)
        self._errors = np.where(errors <= COARSEST * self._merit.scales, errors, self._errors)

    def worth(self, multipliers: Array) -> float:
        """Return the change in f that the rounding hides, to first order."""
        return float(np.abs(multipliers) @ self._blurs)
