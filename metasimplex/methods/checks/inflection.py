"""Tells a minimum from an inflection, such as that of x^3, which a descent nears ever more slowly.

The curvature before it is positive, but halves over each Newton step. By Kantorovich's theorem, a
minimum is near if the curvature changes little over that step.
"""

import math

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.methods.checks.cross_probes import CrossProbe
from metasimplex.methods.checks.measured_model import MeasuredModel
from metasimplex.methods.checks.stencil import Stencil

# Guards.
STEADY = 0.01  # of the curvature; an inflection gives 1/2, times the cube of its share in a probe
EXCESS = 0.02  # of the predicted gain; an inflection gives 1/6, times its share of that gain
# In Newton steps. The direction errs toward stiffer ones, which the cubic outweighs only far out.
REACHES = (16.0, 128.0)


def may_be_an_inflection(
    stencil: Stencil, probe: CrossProbe, newton_gain: float, real_gain: float
) -> bool:
    """Return whether the Newton step passes the probes, or the curvature changes over it.

    The step itself may show a change that the probe has missed. Before x^3 it gains 7/8 of the
    height, where a quadratic predicts 3/4.
    """
    if real_gain > (1 + EXCESS) * newton_gain + stencil.rounding:
        return True
    curvatures, slopes = stencil.second_differences, np.abs(stencil.slopes @ stencil.weights)
    is_curved = ~stencil.is_one_sided & (curvatures > stencil.rounding)
    second, third = abs(probe.second_difference), abs(probe.third_difference) - stencil.resolution
    is_changing = third * math.sqrt(2 * abs(newton_gain)) > STEADY * second**1.5
    return bool(is_curved.any() and (is_changing or (slopes > curvatures)[is_curved].any()))


def steps_past_an_inflection(stencil: Stencil, model: MeasuredModel) -> list[Array]:
    """Return steps along the Hessian's eigenvector, in scales, with the longest Newton step."""
    is_free = ~stencil.is_strongly_active & ~model.is_singular
    if not is_free.any():
        return []
    basis = model.basis[:, is_free]
    slopes = (stencil.weights @ model.basis_slopes)[is_free]
    turn = np.linalg.svd(basis / stencil.scale[:, np.newaxis], full_matrices=False).Vh
    steps = -(turn @ slopes)[:, np.newaxis] * (turn @ basis.T)
    if not 0 < (length := float((lengths := stencil.lengths(steps)).max())) < math.inf:
        return []
    reaches = sorted({min(reach, 1 / length) for reach in REACHES})  # up to a scale
    return [reach * steps[lengths.argmax()] for reach in reaches]
