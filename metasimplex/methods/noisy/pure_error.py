"""The noise as replications show it, with no model.

A likelihood alone cannot tell noise from a function that is too rough for the model. It would
then ask for ever wider samples. This is the pure error of a lack-of-fit test.
"""

import numpy as np
from scipy.special import chdtri

from metasimplex.core.arrays import Array

ROUNDING = 1e-10  # guard: of the values


class PureError:
    """The deviations of one response's replications. Later ones, nearer the answer, count more."""

    def __init__(self, paired: bool) -> None:
        self._paired = paired  # what the points of a replication share is then left out
        self._deviations, self._weights = np.empty(0), np.empty(0)
        self._freedoms = np.empty(0)  # each deviation's share of the degrees of freedom

    def add(self, table: Array, calls: int) -> None:
        """Take values in a row per replication and a column per point."""
        table = table[np.isfinite(table).any(axis=1)]
        table = table[:, np.isfinite(table).all(axis=0)]
        if not table.size or not (freedom := (len(table) - 1) * (table.shape[1] - self._paired)):
            return
        deviations = table - table.mean(axis=0)
        deviations -= deviations.mean(axis=1, keepdims=True) * self._paired
        deviations *= np.abs(deviations).max() > ROUNDING * np.abs(table).max()
        share = np.full(table.size, freedom / table.size)
        self._deviations = np.append(self._deviations, deviations.ravel() / np.sqrt(share))
        self._freedoms = np.append(self._freedoms, share)
        self._weights = np.append(self._weights, share * calls**2)

    @property
    def variance(self) -> float:
        return float(self._weights @ self._deviations**2 / (self._weights.sum() or 1.0))

    def upper_limit(self, level: float) -> float:
        """Return a confidence limit on the variance, with Satterthwaite's degrees of freedom."""
        if not len(self._weights):
            return np.inf
        freedom = self._weights.sum() ** 2 / (self._weights**2 / self._freedoms).sum()
        return float(self.variance * freedom / chdtri(freedom, 1 - level))

    def quantile(self, share: float) -> float:
        if not len(self._weights):
            return 0.0
        weights = self._weights
        return float(np.quantile(self._deviations, share, weights=weights, method="inverted_cdf"))
