"""Whether noisy outputs keep to their limits: on average, or but for a stated risk."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc, stdtrit

from metasimplex.core.arrays import Array

LEVEL = 0.01  # published: the usual strict level, of the test that finds a limit broken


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
