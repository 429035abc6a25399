"""Summaries of paired runs, with 95% intervals."""

import math

import numpy as np
from scipy.special import stdtrit

from metasimplex.problems.family import Outcomes, ratios
from metasimplex.simplex.step import Array
from metasimplex.tables.row import Estimate


def figure_of_merit(outcomes: Outcomes, standard: Outcomes) -> Estimate:
    """Return Koshel's equation 6: the mean ratio to the standard factors' merit."""
    return mean_estimate(ratios(outcomes, standard, "merit"))


def gain(outcomes: Outcomes, baseline: Outcomes) -> Estimate:
    """Return the share of the baseline's evaluations that was saved."""
    own, other = outcomes["evaluations"], baseline["evaluations"]
    ratio = own.mean() / other.mean()
    # The delta method for a ratio of paired means.
    return _around(1 - ratio, (own - ratio * other) / other.mean())


def failure_rate(outcomes: Outcomes) -> float:
    return float(np.mean(outcomes["shortfall"] > 0))


def mean_estimate(samples: Array) -> Estimate:
    return _around(samples.mean(), samples)


def standard_error(samples: Array) -> float:
    return float(samples.std(ddof=1) / math.sqrt(len(samples)))


def _around(value: float, samples: Array) -> Estimate:
    margin = stdtrit(len(samples) - 1, 0.975) * standard_error(samples)
    return Estimate(float(value), float(value - margin), float(value + margin))
