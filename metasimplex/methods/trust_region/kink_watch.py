"""Tells from the fitted curvature that the trust-region method has met a kink."""

import math

import numpy as np

from metasimplex.core.arrays import Array

# Guards, for rounds.
UNFITTED = 2  # the first models, which have no curvature yet
SPAN = 1.5  # in falls of the radius; a trend over one would rest on its two ends


class KinkWatch:
    """On a kink, a fitted curvature grows as 1 / radius. Where f is smooth, it settles."""

    def __init__(self, fall: float) -> None:
        self._fall, self._radius, self._curvature, self._times = fall, 0.0, 0.0, 0

    def sees_a_kink(self, radius: float, curvatures: Array) -> bool:
        """Return whether the curvature has grown over two falls of the radius in a row."""
        if self._radius / self._fall < radius <= self._radius:
            return False
        curvature = sum(map(abs, curvatures.tolist()))
        if radius < self._radius:
            # The power is halfway between the two cases.
            has_grown = curvature > self._curvature * math.sqrt(self._radius / radius)
            self._times = self._times + 1 if has_grown else 0
        self._radius, self._curvature = radius, curvature
        return self._times == 2


class RoundKinkWatch:
    """A round's fit scatters too much for two comparisons in a row, so this fits their trend.

    In a serial run, the trend would take too many smooth problems for kinks.
    """

    def __init__(self, fall: float) -> None:
        self._fall, self._logs = math.log(fall), list[Array]()

    def sees_a_kink(self, radius: float, curvatures: Array) -> bool:
        """Return whether log curvature falls with log radius, by the median slope (Sen, 1968)."""
        if self._fall == math.inf:
            return False
        self._logs.append(np.log(np.array([radius, np.abs(curvatures).sum()]) + 1e-300))
        logs = np.reshape(self._logs[UNFITTED:], (-1, 2))
        if not len(far := np.flatnonzero(logs[:, 0] > self._logs[-1][0] + SPAN * self._fall)):
            return False
        runs, rises = (logs[far[-1] :, np.newaxis] - logs[far[-1] :]).reshape(-1, 2).T
        is_apart = runs > self._fall / 2
        return bool(np.median(rises[is_apart] / runs[is_apart]) < -1 / 2)
