"""What every search returns, and the one order among such answers."""

import math
import sys
from typing import NamedTuple

from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Sample
from metasimplex.core.stop import Stop

TIE = 400 * sys.float_info.epsilon  # guard: values this close differ only by rounding


class FreshValue(NamedTuple):
    """The mean of fresh replications at the answer, with its 95% interval."""

    mean: float
    standard_error: float
    low: float
    high: float
    replications: int  # that gave a value
    failures: int


class Replicated(NamedTuple):
    """What fresh replications at a noisy answer have shown."""

    value: FreshValue
    constraints: Array  # their means, or their quantiles under a risk
    allowances: Array  # how much of each the noise could explain
    residuals: Array | None  # their means


class Gap(NamedTuple):
    """How much lower than at the answer the mean of a noisy objective may be nearby."""

    estimate: float = math.nan
    limit: float = math.inf  # an upper one, which is infinite if no minimum has been enclosed
    distances: Array | None = None  # upper limits on the way to that minimum, in each variable

    def is_within(self, xatol: float | None, fatol: float | None) -> bool:
        if self.distances is None or self.limit == math.inf:
            return False
        is_near = xatol is None or bool((self.distances <= xatol).all())
        return is_near and (fatol is None or self.limit <= fatol)


class Solution(NamedTuple):
    """Where a search has ended, why, and what it has learned there."""

    point: Array
    value: float
    stop: Stop = Stop.RUNNING
    violation: float = 0.0  # of the nonlinear constraints; 0 within their tolerance
    note: str = ""  # for the message: what the method knows of the cause, or its advice
    # The evidence. Matrices have a column for each variable of the search.
    idle_directions: int = 0  # along which the objective does not change
    resolution: float = 0.0  # of f, if a solver's errors or rounding were measured
    metric: Array | None = None  # at a checked minimum: columns with a second difference of 1
    jacobian: Array | None = None  # of the residuals
    gap: Gap | None = None  # under noise, if the method can tell
    fresh: Replicated | None = None  # under noise, at the end

    @property
    def sample(self) -> Sample:
        return Sample(self.point, self.value)

    def beats(self, other: "Solution") -> bool:
        """Return whether this one is better by more than rounding."""
        raised = self.value + TIE * abs(self.value)
        return rank(raised, self.violation) < rank(other.value, other.violation)


def rank(value: float, violation: float) -> tuple[float, float]:
    """Return the key that orders answers: the lower violation, then the lower value (Deb, 2000).

    A failed call comes last, wherever it is.
    """
    return (violation, value) if value < math.inf else (math.inf, math.inf)
