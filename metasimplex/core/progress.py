"""All that the searches of a run share with its driver: the counts, and the incumbent."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

from metasimplex.core.arrays import Array, Indices
from metasimplex.core.protocol import Sample
from metasimplex.core.solution import Gap, Solution
from metasimplex.core.stop import Stop

# By row, so that a large simplex is not copied whole.
PointsAt = Callable[[Indices], Array]


@dataclass
class Progress:
    """A search does not return at the budget or on Ctrl-C, so the driver reads this instead."""

    moves: defaultdict[str, int] = field(default_factory=lambda: defaultdict(int))
    iterations: int = 0
    rounds: int = 0  # counted only with a batch size above 1
    # Returns the N + 1 points that the search stands on, and their values.
    simplex: Callable[[], tuple[PointsAt, Array]] | None = None
    # Returns the answer, should the run end now. Under noise the lowest value is luck, so there
    # is always one. An exact search has one only while a finished start leads the others.
    incumbent: Callable[[], Solution] | None = None

    def count(self, move: str) -> None:
        self.moves[move] += 1
        self.iterations += 1

    def hold(self, solution: Solution) -> None:
        self.incumbent = lambda: solution

    def follow(self, estimate: Callable[[], Sample]) -> None:
        """Take the incumbent from a method's own estimate, whenever it is wanted."""
        self.incumbent = lambda: Solution(*estimate())

    def ended(self, stop: Stop, gap: Gap | None = None) -> Solution:
        """Return the incumbent, as the end of a noisy search."""
        assert self.incumbent
        return self.incumbent()._replace(stop=stop, gap=gap)
