"""The value at the answer, from replications that played no part in choosing it."""

import math

import numpy as np
from scipy.special import stdtrit

from metasimplex.core.solution import FreshValue

CONFIDENCE = 0.95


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
