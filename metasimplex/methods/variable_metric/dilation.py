"""Changes to the bundle method's metric, which is a basis for its steps."""

import math

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.methods.variable_metric.settings import BundleSettings


def dilated(basis: Array, jump: Array, gain: float, settings: BundleSettings) -> Array:
    """Shrink the basis along a jump in the slopes, as in the r-algorithm of Shor (1985)."""
    shrinkage = (1 - 1 / settings.dilation) / max(float(jump @ jump), gain)
    return np.asarray(basis - shrinkage * np.outer(basis @ jump, jump))


def widened(
    basis: Array, moments: Array, size: float, gain: float, scale: Array, settings: BundleSettings
) -> tuple[Array, Array, float]:
    """Stretch the basis until the planes slope clearly every way, or until no step is local.

    In a valley that is far flatter than its walls, the gain is otherwise too small to notice.
    `moments` are the second moments of the slopes over their `size`, and `gain` is the tolerance.
    Return the basis, those of its columns that run along the kinks, and the ratio of the largest
    stretch to the least.
    """
    squares, axes = np.linalg.eigh(moments)
    basis, slope = basis @ axes, math.sqrt(settings.wider**2 * gain)
    stretches = slope / size / np.sqrt(squares.clip(squares[-1] / settings.most_stretch**2))
    room = settings.farthest / slope / np.abs(basis / scale[:, np.newaxis]).max(axis=0)
    stretches = np.minimum(stretches, room)
    basis = basis * stretches
    is_along = settings.farthest * stretches / room > settings.sharp
    return basis, basis[:, is_along], float(stretches.max() / stretches[-1])


def resized(basis: Array, scale: Array, longest: float, least_share: float) -> Array:
    """Return a basis with the same axes, of which none is below a share of the longest."""
    axes, extents, _ = np.linalg.svd(basis / scale[:, np.newaxis])
    extents = np.maximum(extents / extents[0], least_share)
    return np.asarray(longest * scale[:, np.newaxis] * axes * extents)
