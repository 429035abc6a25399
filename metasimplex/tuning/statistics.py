"""Summaries of paired runs, with 95% intervals."""

import math

import numpy as np
from scipy.special import stdtrit

from metasimplex.core.arrays import Array
from metasimplex.tables.row import Estimate
from metasimplex.tuning.families.family import Family, Outcomes, ratios

STORED_DECIMALS = 5


def figure_of_merit(family: Family, outcomes: Outcomes, standard: Outcomes) -> Estimate:
    """Return Koshel's equation 6: the mean ratio to the standard factors' merit."""
    samples = ratios(outcomes, standard, "merit")
    return geometric_estimate(samples) if family.geometric else _around(samples.mean(), samples)


def gain(family: Family, outcomes: Outcomes, baseline: Outcomes) -> Estimate:
    """Return the share of the baseline's evaluations that was saved; under noise, of its error."""
    own, other = outcomes[family.saves], baseline[family.saves]
    if family.geometric:
        value, low, high = geometric_estimate(own / other)
        return Estimate(1 - value, 1 - high, 1 - low)
    ratio = own.mean() / other.mean()
    # The delta method for a ratio of paired means.
    return _around(1 - ratio, (own - ratio * other) / other.mean())


def failure_rate(outcomes: Outcomes) -> float:
    return float(np.mean(outcomes["shortfall"] > 0))


def geometric_estimate(samples: Array) -> Estimate:
    logs = np.log(samples)
    return Estimate(*map(math.exp, _around(logs.mean(), logs)))


def rounded(estimate: Estimate) -> Estimate:
    return Estimate(*(round(number, STORED_DECIMALS) for number in estimate))


def standard_error(samples: Array) -> float:
    return float(samples.std(ddof=1) / math.sqrt(len(samples)))


def _around(value: float, samples: Array) -> Estimate:
    margin = stdtrit(len(samples) - 1, 0.975) * standard_error(samples)
    return Estimate(float(value), float(value - margin), float(value + margin))
