"""Every sample of a regression search."""

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.noisy.meter import Meter
from metasimplex.noisy.regression import Window

# A sample counts half at this many radii from the centre, and fades with this power.
REACH, FADING = 1.45, 6.0
LEAST_NEARNESS = 0.01
RECENT_SHARE = 0.75  # older samples come from regions of other sizes


def nearness_of(places: Array) -> Array:
    return np.asarray(1 / (1 + (np.einsum("ij,ij->i", places, places) / REACH**2) ** (FADING / 2)))


class Pool:
    def __init__(self, dim: int) -> None:
        self.count, self.blocks = 0, 0
        self._points, self._values = np.empty((256, dim)), np.empty(256)
        self._blocks = np.empty(256, np.int64)
        self.meter = Meter()

    def add(self, points: Array, values: Array) -> None:
        """Keep blocks of samples: `values` has a row for each replication."""
        blocks, size = values.shape
        middles = np.sort(values)[:, (size - 1) // 2]
        middles = np.where(middles < np.inf, middles, values.min(axis=1))
        end = self.count + len(points)
        if end > len(self._values):
            self._points = np.resize(self._points, (2 * end, points.shape[1]))
            self._values = np.resize(self._values, 2 * end)
            self._blocks = np.resize(self._blocks, 2 * end)
        self._points[self.count : end] = points
        self._values[self.count : end] = (values - middles[:, np.newaxis]).ravel()
        self._blocks[self.count : end] = np.arange(self.blocks, self.blocks + blocks).repeat(size)
        self.count, self.blocks = end, self.blocks + blocks

    def near(self, centre: Array, inverse_basis: Array) -> Window:
        """Return the recent samples around the centre. A failure is a wall, unless it is chance."""
        dim = len(centre)
        recent = slice(
            max(0, int((1 - RECENT_SHARE) * self.count) - dim * (dim + 6) - 6), self.count
        )
        places, values = (self._points[recent] - centre) @ inverse_basis.T, self._values[recent]
        nearness = nearness_of(places)
        is_usable = values < np.inf if self.meter.fails_at_random else values <= np.inf  # never NaN
        kept = np.flatnonzero((nearness > LEAST_NEARNESS) & is_usable)
        blocks = self._blocks[recent][kept]
        return Window(places[kept], values[kept], blocks - blocks[:1], nearness[kept])
