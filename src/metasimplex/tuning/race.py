"""Scores one candidate for a search, and gives up once it is clearly hopeless."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metasimplex.problems.family import Candidate, Family, Outcomes, Problems, join, ratios
from metasimplex.simplex.step import Array
from metasimplex.tuning.statistics import failure_rate, standard_error

# A failed run counts as this many standard runs, plus one for each decade that it fell
# short by. The slope leads a search out of a region where every run fails.
FAILURE_COST = 3.0
FIRST_BLOCK = 4
STANDARD_ERRORS = 3.0


class Trial(NamedTuple):
    """What a search learned about one candidate."""

    candidate: Candidate
    objective: float  # what the search minimizes
    loss: float  # cost with failures punished, which is what selection goes by
    fom: float
    failure_rate: float
    complete: bool  # False if the race was given up, so that the figures are rough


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
            outcomes = join([outcomes, self.family.run(candidate, self.problems, block)])
        standard = self.standard[: len(outcomes)]
        return Trial(
            candidate=candidate,
            objective=float(self._objectives(outcomes).mean()),
            loss=float(losses(outcomes, standard).mean()),
            fom=float(ratios(outcomes, standard, "merit").mean()),
            failure_rate=failure_rate(outcomes),
            complete=len(outcomes) == runs,
        )

    def _objectives(self, outcomes: Outcomes) -> Array:
        standard = self.standard[: len(outcomes)]
        return ratios(outcomes, standard, "merit") if self.fom_alone else losses(outcomes, standard)


def losses(outcomes: Outcomes, standard: Outcomes) -> Array:
    """Return each run's cost in standard runs, with failures punished."""
    shortfall = outcomes["shortfall"]
    return np.where(shortfall > 0, FAILURE_COST + shortfall, ratios(outcomes, standard, "cost"))


def _surely_above(samples: Array, cutoff: float) -> bool:
    # A few samples can agree by chance, so the margin also has a part that ignores them.
    margin = STANDARD_ERRORS * standard_error(samples) + cutoff / len(samples)
    return bool(samples.mean() - margin > cutoff)
