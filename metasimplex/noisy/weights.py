"""Weights for a regression, from its residuals: for uneven noise and for heavy tails."""

import math

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.compiler import compiled, kernel
from metasimplex.core.sums import sum_of_squares

DEVIATION_OF_MEAN_SIZE = math.sqrt(math.pi / 2)


@compiled
def reweigh(
    places: Array,
    nearness: Array,
    residuals: Array,
    leverages: Array,
    fitted: float,
    weights: Array,
) -> float:
    """Set Huber's weights, over the local noise variance. Return the noise at weight 1."""
    size, dim = places.shape
    says, sizes, total = np.empty(size), np.empty(size), 1e-9
    for row in range(size):
        says[row] = nearness[row] * (1 - leverages[row])
        total += says[row]
    inflation, mean = total / max(total - fitted, 0.15 * total), 1e-300
    for row in range(size):
        sizes[row] = abs(residuals[row]) * math.sqrt(inflation / max(1 - leverages[row], 0.05))
        mean += says[row] * sizes[row] / total
    levels, deviation = _noise_levels(places, sizes, mean, says, total), 1e-6
    for row in range(size):
        sizes[row] /= levels[row]
        deviation += DEVIATION_OF_MEAN_SIZE * says[row] * min(sizes[row], 4 * mean) / total
    # A fixed corner would bias the fit under skewed noise.
    corner = deviation * (0.8 + 0.16 * math.sqrt(total / (dim + 1)))
    for row in range(size):
        weights[row] = nearness[row] / levels[row] ** 2 / max(1.0, sizes[row] / corner)
    return deviation


@compiled
def _noise_levels(places: Array, sizes: Array, mean: float, says: Array, total: float) -> Array:
    """Return the relative noise at each place, log-linear in the coordinates and the radius."""
    size, dim = places.shape
    logs, levels, column = np.empty(size), np.zeros(size), np.empty(size)
    for row in range(size):
        logs[row] = math.log(sizes[row] / mean + 0.3)
    for axis in range(dim + 1):
        for row in range(size):
            column[row] = places[row, axis] if axis < dim else min(3.0, sum_of_squares(places[row]))
        _add_trend(column, logs, says, total, 23 / math.sqrt(dim) if axis < dim else 4.6, levels)
    for row in range(size):
        levels[row] = math.exp(max(-2.0, min(4.0, 1.5 * levels[row])))  # 1.5 undoes the 0.3
    return levels


@kernel
def _add_trend(
    column: Array, logs: Array, says: Array, total: float, ridge: float, trend: Array
) -> None:
    centre, product, squares = 0.0, 0.0, ridge
    for row in range(len(column)):
        centre += says[row] * column[row] / total
    for row in range(len(column)):
        product += says[row] * (column[row] - centre) * logs[row]
        squares += says[row] * (column[row] - centre) ** 2
    for row in range(len(column)):
        trend[row] += (column[row] - centre) * product / squares
