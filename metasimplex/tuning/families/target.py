"""Scoring by the evaluations that it takes to reach a target."""

import math
from typing import ClassVar

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.compiler import kernel
from metasimplex.tables.fields import Settings
from metasimplex.tuning.families.family import Family, Outcomes, ratios
from metasimplex.tuning.families.shapes import SHAPES

DECADES = 6
GAP_LEFT = 10.0**-DECADES
MOST_BUDGETS_PER_MISS = 4.0
EXTRA_FAILURES = 0.01


class TargetFamily(Family):
    """A family whose runs fail if they leave more than `GAP_LEFT` of the gap."""

    geometric = True  # costs differ a hundredfold from problem to problem
    protocol: ClassVar[Settings] = {
        "problems": f"rotated, stretched, shifted and scaled: {', '.join(SHAPES)}",
        "fom": "geometric mean over paired runs of evaluations to the target, over the standard's",
        "target": f"{GAP_LEFT:g} of the gap at the start is left",
        "failure": "the target is missed; the run is charged 1 to 4 budgets, by how far it got",
    }

    def losses(self, outcomes: Outcomes, standard: Outcomes) -> Array:
        # A small power averages almost as the logarithm does, and keeps the standard at 1.
        return ratios(outcomes, standard, "cost") ** 0.25

    def allowed_failure_rate(self, standard_rate: float) -> float:
        # Some of these problems defeat every choice of factors.
        return standard_rate + EXTRA_FAILURES


@kernel
def charge(outcome: np.void, evaluations: int, budget: int, gap_left: float) -> None:
    """Fill in a run's outcome. A miss costs what its rate of progress suggests."""
    cost = float(evaluations)
    if gap_left > GAP_LEFT:
        decades = -math.log10(gap_left)
        cost = budget * DECADES / max(decades, DECADES / MOST_BUDGETS_PER_MISS)
        outcome["shortfall"] = DECADES - decades
        outcome["stopped_early"] = evaluations < budget
    outcome["merit"] = outcome["cost"] = outcome["evaluations"] = cost
