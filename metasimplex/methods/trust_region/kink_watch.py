"""Tells from the fitted curvature that the trust-region method has met a kink."""

import math

from metasimplex.core.arrays import Array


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
