"""Every sample of a regression search, and the noise that its repeats have shown."""

import math

import numpy as np

from metasimplex.noise.regression import Window
from metasimplex.simplex.step import Array

# A sample counts half at this many radii from the centre, and fades with this power.
REACH, FADING = 1.45, 6.0
LEAST_NEARNESS = 0.01
RECENT_SHARE = 0.75  # older samples come from regions of other sizes
NOISE_MEMORY = 0.7  # per round


def nearness_of(places: Array) -> Array:
    return np.asarray(1 / (1 + (np.einsum("ij,ij->i", places, places) / REACH**2) ** (FADING / 2)))


class Pool:
    def __init__(self, dim: int) -> None:
        self.count, self.blocks = 0, 0
        self._points, self._values = np.empty((256, dim)), np.empty(256)
        self._blocks = np.empty(256, np.int64)
        self._log_noise, self._freedom = -math.inf, 0.0
        self._fails_at_random = False

    @property
    def noise(self) -> float:
        """Return the deviation of one value near the centre, less what pairing cancels."""
        return math.exp(self._log_noise)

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

    def compare(self, first: Array, second: Array) -> None:
        """Learn the noise from two replications of the same points."""
        changes = second - first
        changes = changes[np.isfinite(changes)]
        if len(changes) < len(first) and ((first < np.inf) != (second < np.inf)).any():
            self._fails_at_random = True
        if (freedom := len(changes) - 1) < 1:
            return
        size = float(np.abs(changes - changes.mean()).mean())
        deviation = size * math.sqrt(math.pi / 4 * len(changes) / freedom)
        if deviation > 0:
            # Logarithms resist heavy tails. The last term undoes their bias.
            log = math.log(deviation) + 0.5 / freedom
            self._freedom = NOISE_MEMORY * self._freedom + freedom
            old = log if self._log_noise == -math.inf else self._log_noise
            self._log_noise = old + (log - old) * freedom / self._freedom

    def near(self, centre: Array, inverse_basis: Array) -> Window:
        """Return the recent samples around the centre. A failure is a wall, unless it is chance."""
        dim = len(centre)
        recent = slice(
            max(0, int((1 - RECENT_SHARE) * self.count) - dim * (dim + 6) - 6), self.count
        )
        places, values = (self._points[recent] - centre) @ inverse_basis.T, self._values[recent]
        nearness = nearness_of(places)
        is_usable = values < np.inf if self._fails_at_random else values <= np.inf  # never NaN
        kept = np.flatnonzero((nearness > LEAST_NEARNESS) & is_usable)
        blocks = self._blocks[recent][kept]
        return Window(places[kept], values[kept], blocks - blocks[:1], nearness[kept])
