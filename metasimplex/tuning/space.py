"""The parameters that a search varies, and how they become a candidate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.tables.factors import Factors
from metasimplex.tuning.families.family import Candidate, Family

DECIMALS = 4  # finer digits are sampling noise; rounding first means the stored row was scored

RANGES = {
    "reflection": (0.7, 1.4),
    "expansion": (1.01, 3.0),
    "contraction": (0.05, 0.98),
    "shrink": (0.05, 0.98),
}

# With many variables, whatever lies outside these is hopeless and slow to score. An
# expansion is then so seldom kept that the score could not stop it drifting upward.
MANY_VARIABLES = 21
RANGES_FOR_MANY = {
    "reflection": (0.95, 1.2),
    "expansion": (1.1, 1.4),
    "contraction": (0.65, 0.98),
    "shrink": (0.65, 0.98),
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

    family: Family
    contractions: int
    paper: bool  # start from the paper's ranges, and let the search leave them
    dim: int = 1

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """Return the range of each coordinate: the factors, then the controls' logarithms."""
        usual = RANGES_FOR_MANY if self.dim >= MANY_VARIABLES else RANGES
        ranges = dict(PAPER_RANGES if self.paper else usual) if self.family.tunes_factors else {}
        if self.contractions == 1:
            ranges.pop("shrink", None)
        for name, control in self.family.controls.items():
            ranges[name] = (math.log10(control.low), math.log10(control.high))
        return ranges

    def sample(self, rng: np.random.Generator) -> Array:
        """Return a random point whose expansion exceeds its reflection."""
        low, high = np.array(list(self.ranges.values())).T
        while True:
            point = np.asarray(rng.uniform(low, high))
            candidate = self.candidate(point)
            if candidate and candidate.factors.expansion > candidate.factors.reflection:
                return point

    def candidate(self, point: Sequence[float] | Array) -> Candidate | None:
        """Return the candidate at a point, or None if the point is not allowed."""
        values = {}
        for (name, (low, high)), coordinate in zip(self.ranges.items(), point, strict=True):
            values[name] = round(float(coordinate), DECIMALS)
            if not (self.paper or round(low, DECIMALS) <= values[name] <= round(high, DECIMALS)):
                return None
        controls = {name: float(f"{10 ** values.pop(name):.3g}") for name in self.family.controls}
        if values:
            values.setdefault("shrink", values["contraction"])
        try:
            return Candidate(Factors(**values), controls)
        except ValueError:
            return None

    def point(self, candidate: Candidate) -> Array:
        logs = {name: math.log10(value) for name, value in candidate.controls.items()}
        values = vars(candidate.factors) | logs
        return np.array([values[name] for name in self.ranges])
