"""The values that the centre has had, so that a search which strays can go back.

Each step is checked, but many that are too small to judge can still lead off a narrow well.
"""

import math
from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array

VALUES_PER_STRETCH = 8
CLEAR = 3.5  # standard errors


class Stretch(NamedTuple):
    """A few rounds, and where they were."""

    mean: float
    deviation: float
    values: int
    centre: Array
    basis: Array


class Trail:
    def __init__(self, values: list[float], centre: Array, basis: Array) -> None:
        self._stretches: list[Stretch] = []
        self._values: list[float] = []
        self._places: list[tuple[float, Array, Array]] = []
        if sum(values) < math.inf:
            self._stretches.append(Stretch(float(np.mean(values)), 0.0, len(values), centre, basis))

    def extend(self, values: Array, centre: Array, basis: Array, noise: float) -> Stretch | None:
        """Take a round's values at its centre. Return an earlier place if it was clearly better."""
        if len(values := values[np.isfinite(values)]):
            self._values += values.tolist()
            self._places.append((float(values.mean()), centre, basis))
        if len(self._values) < VALUES_PER_STRETCH:
            return None
        _, centre, basis = min(self._places, key=lambda place: place[0])
        deviation = float(np.std(self._values, ddof=1))
        now = Stretch(float(np.mean(self._values)), deviation, len(self._values), centre, basis)
        self._values, self._places = [], []
        leads = [_lead(old, now, noise) for old in self._stretches]
        if max(leads, default=0.0) > CLEAR:
            return self._stretches.pop(int(np.argmax(leads)))  # it has to prove itself anew
        self._stretches.append(now)
        return None


def _lead(old: Stretch, now: Stretch, noise: float) -> float:
    current = max(now.deviation, noise)
    error = math.hypot(
        current / math.sqrt(now.values),
        max(old.deviation or current, noise) / math.sqrt(old.values),
    )
    return (now.mean - old.mean) / (error + 1e-9 * abs(old.mean) + 1e-300)
