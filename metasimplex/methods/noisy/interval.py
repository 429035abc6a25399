"""What replications show of a value, and of whether noisy outputs keep to their limits."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc, stdtrit

from metasimplex.core.arrays import Array
from metasimplex.core.solution import FreshValue

CONFIDENCE = 0.95
LEVEL = 0.01  # published: the usual strict level, of the test that finds a limit broken


def fresh_replications(budget: int) -> int:
    """Return the calls to keep back: 29 of 300, 72 of 1000 and 238 of 5000."""
    return min(budget, max(2, math.ceil(0.4 * math.pow(budget, 0.75))))


def summarize(values: list[float]) -> FreshValue:
    """Return the mean with its 95% interval.

    Student's interval falls short on the long side of skewed values, so that side is
    lengthened to Willink's (2005). The other is kept, since heavy tails that are
    symmetric also show a sample skew.
    """
    finite = np.array([value for value in values if math.isfinite(value)])
    count, failures = len(finite), len(values) - len(finite)
    if count < 2:
        mean = float(finite[0]) if count else math.inf
        return FreshValue(mean, math.nan, -math.inf, math.inf, count, failures)
    mean = float(finite[0] + (finite - finite[0]).mean())
    unit = float(np.abs(finite - mean).max())  # keeps the powers from overflowing
    if not unit:
        return FreshValue(mean, 0.0, mean, mean, count, failures)
    deviations = (finite - mean) / unit
    spread = float(deviations.std(ddof=1))
    skew = count * float((deviations**3).sum()) / ((count - 1) * max(1, count - 2) * spread**3)
    error, quantile = unit * spread / math.sqrt(count), stdtrit(count - 1, (1 + CONFIDENCE) / 2)
    lean = skew / (6 * math.sqrt(count))
    below, above = _reach(quantile, -lean), _reach(quantile, lean)
    return FreshValue(mean, error, mean - below * error, mean + above * error, count, failures)


def _reach(quantile: float, lean: float) -> float:
    """Return how many standard errors the interval reaches toward a skew of this sign."""
    if lean < 1e-9:
        return float(quantile)
    return float((1 - np.cbrt(1 - 6 * lean * (quantile + lean))) / (2 * lean))


def upper_limits(constraints: Array, risks: Array) -> Array:
    """Return each column's mean, or where it has a risk, Kazmierczak's upper confidence limit.

    That is the value which a further replication passes with that risk, for normal noise.
    """
    count, means = len(constraints), constraints.mean(axis=0)
    if count < 2:
        return np.asarray(means)
    margins = (
        stdtrit(count - 1, 1 - risks) * constraints.std(axis=0, ddof=1) * np.sqrt(1 + 1 / count)
    )
    return np.asarray(means + np.where(np.isnan(risks), 0.0, margins))


def judge(constraints: Array, risks: Array, is_equality: NDArray[np.bool_]) -> tuple[Array, Array]:
    """Return each column's mean or quantile, and how far past 0 the noise alone could put it."""
    constraints = constraints[np.isfinite(constraints).all(axis=1)]
    if len(constraints) < 2:
        return constraints[0] if len(constraints) else np.full(len(risks), np.inf), np.zeros(
            len(risks)
        )
    count, has_risk = len(constraints), ~np.isnan(risks)
    levels = constraints[0] + (constraints - constraints[0]).mean(axis=0)
    quantiles = stdtrit(count - 1, 1 - LEVEL / np.where(is_equality, 2, 1))
    allowances = quantiles * (constraints - constraints[0]).std(axis=0, ddof=1) / np.sqrt(count)
    for column in np.flatnonzero(has_risk):
        ranked = np.sort(constraints[:, column])[::-1]
        # This many replications may pass the limit before a binomial test objects.
        most = int(np.count_nonzero(bdtrc(np.arange(count), count, risks[column]) > LEVEL))
        levels[column] = np.quantile(ranked, 1 - risks[column])
        allowances[column] = max(0.0, levels[column] - ranked[min(most, count - 1)])
    return levels, allowances
