"""Summaries of paired runs, with 95% intervals."""

import math

import numpy as np
from scipy.special import stdtrit

from metasimplex.core.arrays import Array
from metasimplex.tables.row import Estimate
from metasimplex.tuning.profile import Outcomes, Profile, ratios

STORED_DECIMALS = 5


def figure_of_merit(profile: Profile, outcomes: Outcomes, standard: Outcomes) -> Estimate:
    """Return Koshel's equation 6: the mean ratio to the standard factors' merit."""
    samples = ratios(outcomes, standard, "merit")
    return geometric_estimate(samples) if profile.geometric else _around(samples.mean(), samples)


def gain(profile: Profile, outcomes: Outcomes, baseline: Outcomes) -> Estimate:
    """Return the share of the baseline's evaluations that was saved; under noise, of its error."""
    own, other = outcomes[profile.saves], baseline[profile.saves]
    if profile.geometric:
        return saved(geometric_estimate(own / other))
    ratio = own.mean() / other.mean()
    # The delta method for a ratio of paired means.
    return _around(1 - ratio, (own - ratio * other) / other.mean())


def saved(ratio: Estimate) -> Estimate:
    return Estimate(1 - ratio.value, 1 - ratio.high, 1 - ratio.low)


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
