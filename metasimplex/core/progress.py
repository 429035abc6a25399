"""What a method reports about itself while it runs."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from metasimplex.core.arrays import Array, Indices
from metasimplex.core.protocol import Sample
from metasimplex.core.stop import Finish

# By row, so that a large simplex is not copied whole.
PointsAt = Callable[[Indices], Array]


class FreshValue(NamedTuple):
    """The mean of fresh replications at the answer, with its 95% interval."""

    mean: float
    standard_error: float
    low: float
    high: float
    replications: int  # that gave a value
    failures: int


class Gap(NamedTuple):
    """How much better than at the answer the mean of a noisy objective may be nearby."""

    estimate: float
    limit: float  # an upper one, which is infinite if no minimum has been enclosed


@dataclass
class Progress:
    """What the searches of a run have done so far. The driver reads it at any time."""

    moves: defaultdict[str, int] = field(default_factory=lambda: defaultdict(int))
    iterations: int = 0
    rounds: int = 0  # counted only with a batch size above 1
    verdict: Finish | None = None  # of a finished start, while it leads those still running
    # Returns the N + 1 points that the search stands on, and their values.
    simplex: Callable[[], tuple[PointsAt, Array]] | None = None
    # Returns the residuals' Jacobian at the best point, with a column for each free variable.
    jacobian: Callable[[], Array] | None = None
    metric: Array | None = None  # at a checked minimum: columns with a second difference of 1
    resolution: float = 0.0  # of f at the end, if a solver's errors or rounding were measured
    # The rest is for noisy objectives, whose lowest value is no guide to the best point.
    answer: Callable[[], Sample] | None = None  # with a rough value
    value: FreshValue | None = None  # of the answer, at the end
    # The constraint values there, and how much of each the noise could explain.
    fresh_constraints: tuple[Array, Array] | None = None
    gap: Gap | None = None  # at the answer, if the method can tell

    def count(self, move: str) -> None:
        self.moves[move] += 1
        self.iterations += 1
