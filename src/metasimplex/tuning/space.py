"""The parameters that a search varies, and how they become a candidate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metasimplex.problems.family import Candidate
from metasimplex.simplex.step import Array
from metasimplex.tables.factors import Factors

DECIMALS = 4  # finer digits are sampling noise; rounding first means the stored row was scored

RANGES = {
    "reflection": (0.7, 1.4),
    "expansion": (1.01, 3.0),
    "contraction": (0.05, 0.98),
    "shrink": (0.05, 0.98),
}

# Item 1 of Koshel's section 3. He gives no upper limit for the expansion.
PAPER_RANGES = {
    "reflection": (0.0, 2.0),
    "expansion": (1.0, 3.0),
    "contraction": (0.0, 1.0),
    "shrink": (0.0, 1.0),
}


@dataclass(frozen=True)
class Space:
    """With one contraction factor the shrink follows it; with two it is searched as well."""

    contractions: int
    paper: bool  # start from the paper's ranges, and let the search leave them

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        ranges = dict(PAPER_RANGES if self.paper else RANGES)
        if self.contractions == 1:
            del ranges["shrink"]
        return ranges

    def sample(self, rng: np.random.Generator) -> Array:
        """Return a random point whose expansion exceeds its reflection."""
        low, high = np.array(list(self.ranges.values())).T
        while True:
            point: Array = rng.uniform(low, high)
            if point[1] > point[0] and self.candidate(point):
                return point

    def candidate(self, point: Sequence[float] | Array) -> Candidate | None:
        """Return the candidate at a point, or None if the point is not allowed."""
        ranges = self.ranges
        values = {name: round(float(x), DECIMALS) for name, x in zip(ranges, point, strict=True)}
        if not self.paper and any(
            not low <= values[name] <= high for name, (low, high) in ranges.items()
        ):
            return None
        values.setdefault("shrink", values["contraction"])
        try:
            return Candidate(Factors(**values))
        except ValueError:
            return None

    def point(self, candidate: Candidate) -> Array:
        return np.array([getattr(candidate.factors, name) for name in self.ranges])
