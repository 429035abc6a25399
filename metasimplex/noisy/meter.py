"""Measures the noise from repeats of the same points, and tells what kind it is.

Outliers on both sides say little about the mean, and are best discounted. But rare costs and
yes-or-no outcomes are what the mean is made of, and must count in full.
"""

import math

import numpy as np

from metasimplex.core.arrays import Array

MEMORY = 0.7  # per round
ROUNDING = 1e-10  # of the values
OUTLIER = 10.0  # usual deviations
RECENT_SHARE = 0.6


class Meter:
    def __init__(self) -> None:
        self.fails_at_random = False
        self._log, self._freedom = -math.inf, 0.0
        self._squares: list[float] = []  # of each comparison, per degree of freedom
        self._ties, self._jumps, self._highs, self._lows = 0, 0, 0, 0

    @property
    def is_spiky(self) -> bool:
        """Whether the noise is often nothing and sometimes not, or has outliers on one side."""
        outliers = self._highs + self._lows
        is_lopsided = outliers >= 2 and 5 * min(self._highs, self._lows) <= outliers
        return is_lopsided or (self._jumps > 0 and self._ties >= max(2, len(self._squares) / 8))

    @property
    def noise(self) -> float:
        """Return the deviation of one value near the centre, less what pairing cancels."""
        if not self.is_spiky:
            return math.exp(self._log)
        # However long ago the last jump was, another may come.
        last_jump = int(np.flatnonzero(self._squares)[-1])
        first = min(last_jump, int((1 - RECENT_SHARE) * len(self._squares)))
        return math.sqrt(np.mean(self._squares[first:]))

    def compare(self, first: Array, second: Array) -> None:
        """Take two replications of the same points."""
        is_finite = np.isfinite(first) & np.isfinite(second)
        self.fails_at_random |= bool((np.isfinite(first) != np.isfinite(second)).any())
        first, second = first[is_finite], second[is_finite]
        if (freedom := len(first) - 1) < 1:
            return
        changes = second - first
        rounding = ROUNDING * max(np.abs(first).max(), np.abs(second).max())
        gaps = np.diff(np.sort(changes)) > rounding
        self._ties, self._jumps = self._ties + (not gaps.all()), self._jumps + bool(gaps.any())
        deviations = changes - changes.mean()
        self._squares.append(float(deviations @ deviations) / (2 * freedom) * bool(gaps.any()))
        self._note_outlier(first, second, deviations)
        size = float(np.abs(deviations).mean()) * math.sqrt(math.pi / 4 * len(changes) / freedom)
        if size > 0:
            # Logarithms resist heavy tails. The last term undoes their bias.
            log = math.log(size) + 0.5 / freedom
            self._freedom = MEMORY * self._freedom + freedom
            old = log if self._log == -math.inf else self._log
            self._log = old + (log - old) * freedom / self._freedom

    def _note_outlier(self, first: Array, second: Array, deviations: Array) -> None:
        index = int(np.argmax(np.abs(deviations)))
        if self._freedom > 3 and abs(deviations[index]) > OUTLIER * math.exp(self._log):
            is_high = max((each[index] - np.median(each) for each in (first, second)), key=abs) > 0
            self._highs, self._lows = self._highs + int(is_high), self._lows + int(not is_high)
