"""Scores one candidate for a search, and gives up once it is clearly hopeless."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.tuning.families.family import Candidate, Family, Outcomes, Problems, ratios
from metasimplex.tuning.statistics import failure_rate, figure_of_merit, standard_error

# Guards on the time of a search.
FIRST_BLOCK = 4  # problems, before a candidate may be dropped
STANDARD_ERRORS = 3.0  # by which its mean must then be above the cutoff


class Trial(NamedTuple):
    """What a search learned about one candidate."""

    candidate: Candidate
    objective: float  # what the search minimizes
    loss: float  # cost with failures punished, which is what selection goes by
    fom: float
    is_sound: bool  # it passes the failure test
    complete: bool  # False if the race was given up, so that the figures are rough
    calls: int = 0  # of the user's own objectives


@dataclass(frozen=True)
class Race:
    """Fixed problems, with the standard factors' outcomes on them."""

    family: Family
    problems: Problems
    standard: Outcomes
    fom_alone: bool = False  # search on equation 6 with no failure test, as the paper does

    def run(self, candidate: Candidate, cutoff: float) -> Trial:
        """Score in growing blocks, until done or until the objective is surely above `cutoff`."""
        runs = len(self.standard)
        outcomes = self.family.run(candidate, self.problems, range(min(FIRST_BLOCK, runs)))
        while len(outcomes) < runs and not _surely_above(self._objectives(outcomes), cutoff):
            block = range(len(outcomes), min(runs, 3 * len(outcomes)))
            outcomes = np.concatenate([outcomes, self.family.run(candidate, self.problems, block)])
        standard = self.standard[: len(outcomes)]
        allowed = self.family.allowed_failure_rate(failure_rate(standard))
        return Trial(
            candidate=candidate,
            objective=float(self._objectives(outcomes).mean()),
            loss=float(self.family.losses(outcomes, standard).mean()),
            fom=figure_of_merit(self.family, outcomes, standard).value,
            is_sound=failure_rate(outcomes) <= allowed,
            complete=len(outcomes) == runs,
            calls=int(outcomes["calls"].sum()),
        )

    def _objectives(self, outcomes: Outcomes) -> Array:
        standard = self.standard[: len(outcomes)]
        if self.fom_alone:
            return ratios(outcomes, standard, "merit")
        return self.family.losses(outcomes, standard)


def _surely_above(samples: Array, cutoff: float) -> bool:
    # A few samples can agree by chance, so the margin also has a part that ignores them.
    margin = STANDARD_ERRORS * standard_error(samples) + cutoff / len(samples)
    return bool(samples.mean() - margin > cutoff)
