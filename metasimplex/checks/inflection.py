"""Tells a minimum from an inflection, such as that of x^3, which a descent nears ever more slowly.

The curvature before it is positive, but halves over each Newton step. By Kantorovich's theorem, a
minimum is near if the curvature changes little over that step.
"""

import math

import numpy as np

from metasimplex.checks.cross_probes import CrossProbe
from metasimplex.checks.stencil import Stencil
from metasimplex.core.arrays import Array

# Guards.
STEADY = 0.01  # of the curvature; an inflection gives 1/2, times the cube of its share in a probe
# In Newton steps. The axis errs toward stiffer ones, and only far out does the cubic outweigh that.
REACHES = (16.0, 128.0)


def steps_past_an_inflection(
    stencil: Stencil, probe: CrossProbe, newton_gain: float
) -> list[Array]:
    """Return steps along the axis with the longest Newton step, or none if the curvature holds.

    It holds if that step is within the probes, and the third difference shows little change.
    """
    curvatures = stencil.second_differences
    is_curved = ~stencil.is_one_sided & (curvatures > stencil.rounding)
    shares = np.where(is_curved, -(stencil.slopes @ stencil.weights) / curvatures, 0.0)
    steps = shares[:, np.newaxis] * stencil.directions
    longest = steps[stencil.lengths(steps).argmax()]
    second, third = abs(probe.second_difference), abs(probe.third_difference) - stencil.resolution
    is_changing = third * math.sqrt(2 * abs(newton_gain)) > STEADY * second**1.5
    if not (longest.any() and (is_changing or np.abs(shares).max() > 1)):
        return []
    most = 1 / float(stencil.lengths(longest))  # a scale
    return [reach * longest for reach in sorted({min(each, most) for each in REACHES})]
