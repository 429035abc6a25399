"""Nonlinear constraints under noise, as half-spaces. Samples may lie past them."""

import math

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.methods.noisy.models import Models
from metasimplex.methods.noisy.region import Region
from metasimplex.methods.noisy.settings import SurrogateSettings
from metasimplex.problem.half_spaces import HalfSpaces, joined, linearized, restoration
from metasimplex.problem.task import Task

DIFFERENCE = 1e-6  # guard: in radii, between rounding and truncation
MOST_PROJECTIONS = 20  # guard: Newton's method needs far fewer, if it converges at all


def tangents(
    task: Task, models: Models, region: Region, place: Array, settings: SurrogateSettings
) -> tuple[HalfSpaces, Array]:
    """Return the constraints linearized at a place, and the Hessian that goes with each normal."""
    dim, nonlinear = len(place), task.nonlinear
    if not nonlinear:
        return HalfSpaces(np.empty((0, dim)), np.empty(0)), np.empty((0, dim, dim))
    derivatives = [each.derivatives(place) for each in models.constraints]
    gradients, hessians = map(np.array, zip(*derivatives, strict=True))
    levels = np.zeros(nonlinear.count)
    if (is_exact := ~nonlinear.is_output).any():
        exact = _differentiate(task, region, region.points(place))
        levels[is_exact], gradients[is_exact] = (part[is_exact] for part in exact)
    # Under common random numbers, all the points of a block count as one.
    sharing = max(1.0, models.calls / models.streams) if task.noise.paired else 1.0
    for index in np.flatnonzero(nonlinear.is_output):
        surrogate, risk = models.constraints[index], nonlinear.risks[index]
        mean, variance = surrogate.posterior(place[np.newaxis])
        error = math.sqrt(sharing * max(0.0, variance.item()))
        levels[index] = mean.item() + settings.margin * error * (not nonlinear.is_equality[index])
        levels[index] += 0.0 if np.isnan(risk) else surrogate.pure_error.quantile(1 - risk)
    half_spaces, rows, factors = linearized(levels, gradients, nonlinear.is_equality)
    return half_spaces, hessians[rows] * factors[:, np.newaxis, np.newaxis]


def projected(task: Task, region: Region, place: Array) -> Array:
    """Return a nearby place that meets the constraints which need no simulation, if one is near."""
    nonlinear, moved = task.nonlinear, place
    for _ in range(MOST_PROJECTIONS if nonlinear and not nonlinear.is_output.all() else 0):
        assert nonlinear
        levels, gradients = _differentiate(task, region, region.points(moved))
        if not nonlinear.violations(levels).any():
            break
        curved, _, _ = linearized(levels, gradients, nonlinear.is_equality)
        moved = moved + restoration(joined(region.half_spaces(moved, np.inf), curved), np.inf)
    return moved if math.hypot(*moved - place) < 1 else place


def _differentiate(task: Task, region: Region, point: Array) -> tuple[Array, Array]:
    assert task.constraints_at
    steps = task.box.fit_steps(point, DIFFERENCE * region.extents + 1e-10 * np.abs(point))
    levels = task.constraints_at(point)
    changes = np.array([task.constraints_at(each) for each in point + np.diag(steps)]) - levels
    return levels, (changes.T / steps) @ region.basis
