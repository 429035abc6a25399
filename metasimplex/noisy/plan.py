"""From a fitted surface to a step, and to the next size and shape of the sampled region.

Errors in the slope cost less in a wide region, and the misfit of a quadratic costs less in a
narrow one. So each axis is sized for the objective to rise along it by a target, which is a few
noise deviations at first and falls as samples gather. On a slope, the target is the gain of a
step instead. A region that has collapsed, or that lies on a plateau, therefore grows.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsyevd

from metasimplex.core.arrays import Array
from metasimplex.noisy.ellipsoid import narrowed
from metasimplex.noisy.regression import Surface
from metasimplex.problem.half_spaces import HalfSpaces, binding
from metasimplex.trust_region.subproblem import solve_subproblem

STEP_RADIUS = 0.93
MOST_GROWTH, MOST_SHRINKAGE = 1.4, 1.9  # of an axis, per round
EAGERNESS = 0.9  # 0.5 would just meet the target, if the curvature were exact
# These weigh the standard errors: in the least curvature, in damping and in the gain.
CURVATURE_DOUBT, SIZING_DOUBT, DAMPING, GAIN_DOUBT = 0.22, 0.12, 0.9, 0.27
SHRINKAGE_AFTER_MISS, SQUEEZE_AFTER_MISS = 0.86, 0.6
# Across a wall that holds x back, the region is sized for the slope to be about this many standard
# errors. Near any other wall, it stops growing at this many times its distance.
FORCE_ERRORS, WALL_DISTANCES = 5.0, 1.5
HOLD = 0.87  # the change across a wall that is nearer than that
# Only a region narrower than this many first steps may widen to feel the slope. A wide one pushes
# its centre off the wall, and if the noise grows that way too, it would widen for ever.
NARROW, WIDE_FORCE_ERRORS = 1.0, 3.0


class Controls(NamedTuple):
    """The constants that the noisy table holds for this search."""

    rise: float  # the target at 10 N samples, in noise deviations times sqrt(N)
    decay: float  # the power of the sample count by which the target falls
    stride: float  # the target on a slope, in gains of a step


class Plan(NamedTuple):
    """Everything is along `axes`, the eigenvectors of the fitted Hessian."""

    axes: Array
    slopes: Array
    curvatures: Array  # none below 0
    step: Array
    sure_gain: float  # the predicted gain, less a margin for the noise
    walls: HalfSpaces  # as seen from the end of the step
    forces: Array  # the slope into each wall that holds the step back, and 0 for the others
    surface: Surface


def make_plan(surface: Surface, walls: HalfSpaces, standoff: float | Array) -> Plan:
    curvatures, axes, _ = dsyevd(surface.hessian)
    slopes, curvatures = surface.gradient @ axes, np.maximum(curvatures, 0.0)
    normals, gaps = walls.normals @ axes, np.maximum(walls.gaps - standoff, 0.0)
    root = math.sqrt(len(slopes))
    error = root * surface.slope_error  # of the whole gradient
    # A slope that noise alone could give is damped, as James and Stein would shrink it.
    doubt = min(1.0, (error / max(math.hypot(*slopes), 1e-300)) ** 2) if error < math.inf else 1.0
    safe = np.hypot(curvatures, CURVATURE_DOUBT * root * surface.curvature_error)
    safe += DAMPING * error * doubt
    step = solve_subproblem(slopes, safe, STEP_RADIUS, HalfSpaces(normals, gaps))
    gain = -(slopes + 0.5 * safe * step) @ step - GAIN_DOUBT * error * math.sqrt(step @ step)
    after, forces = slopes + curvatures * step, np.zeros(len(gaps))
    pressed = binding(after, HalfSpaces(normals, gaps - normals @ step), 1.0)
    forces[pressed] = -normals[pressed] @ after
    walls = HalfSpaces(normals, walls.gaps - normals @ step)
    return Plan(axes, slopes, curvatures, step, max(0.0, gain), walls, forces, surface)


def noise_target(plan: Plan, noise: float, controls: Controls) -> float:
    dim = len(plan.step)
    samples = max(plan.surface.samples, dim) / (10 * dim)
    return float(2 * controls.rise * noise * math.sqrt(dim) * samples**-controls.decay)


def reshaping(plan: Plan, target: float, missed: bool, widths: Array) -> Array:
    """Return the change of basis that brings each curvature toward the target.

    The first walls keep samples out, and `widths` has the region's across each, in first steps.
    """
    doubt = SIZING_DOUBT * math.sqrt(len(plan.step)) * plan.surface.curvature_error
    ratios = (target + 1e-300) / (np.hypot(plan.curvatures, doubt) + 1e-300)
    most = SHRINKAGE_AFTER_MISS if missed else MOST_GROWTH
    scales = np.minimum(np.maximum(ratios**EAGERNESS, 1 / MOST_SHRINKAGE), most)
    change = np.diag(scales)
    if missed and plan.step.any():
        return narrowed(change, _unit(scales * plan.step), SQUEEZE_AFTER_MISS)
    return _mind_the_walls(plan, change, widths) if plan.surface.stands_out else change


def _mind_the_walls(plan: Plan, change: Array, widths: Array) -> Array:
    """Samples all on one side of x say little about x, and a curvature of 0 would not stop them."""
    for normal, gap, force, width in zip(*plan.walls, plan.forces, widths, strict=False):
        across, most = normal @ change, max(HOLD, WALL_DISTANCES * gap)
        is_narrow = width < NARROW
        clear = (FORCE_ERRORS if is_narrow else WIDE_FORCE_ERRORS) * plan.surface.slope_error
        if force > (0.0 if is_narrow else clear):
            most = max(1 / MOST_SHRINKAGE, HOLD * math.sqrt(clear / force))
        if (length := math.hypot(*across)) > most:
            change = narrowed(change, across / length, most / length)
    return change


def _unit(vector: Array) -> Array:
    return vector / math.hypot(*vector)
