"""Nonlinear constraints under noise, as half-spaces. Samples may lie past them."""

import math

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.methods.noisy.models import Models
from metasimplex.methods.noisy.projection import constraint_slopes
from metasimplex.methods.noisy.region import Region
from metasimplex.methods.noisy.settings import SurrogateSettings
from metasimplex.problem.half_spaces import (
    HalfSpaces,
    linearized,
)
from metasimplex.problem.task import Task


def tangents(
    task: Task, models: Models, region: Region, place: Array, settings: SurrogateSettings
) -> tuple[HalfSpaces, Array]:
    """Return the constraints linearized at a place, and the Hessian that goes with each normal."""
    dim, nonlinear = len(place), task.nonlinear
    if not nonlinear:
        return HalfSpaces(np.empty((0, dim)), np.empty(0)), np.empty((0, dim, dim))
    derivatives = [each.derivatives(place) for each in models.constraints]
    gradients, hessians = map(np.array, zip(*derivatives, strict=True))
    levels = constraint_levels(task, models, region, place, settings)
    if (is_exact := ~nonlinear.is_output).any():
        gradients[is_exact] = constraint_slopes(task, region.points(place), region.basis, levels)[
            is_exact
        ]
    half_spaces, rows, factors = linearized(levels, gradients, nonlinear.is_equality)
    return half_spaces, hessians[rows] * factors[:, np.newaxis, np.newaxis]


def constraint_levels(
    task: Task, models: Models, region: Region, place: Array, settings: SurrogateSettings
) -> Array:
    """Return the functions' values, and upper confidence limits on the outputs."""
    if not (nonlinear := task.nonlinear):
        return np.empty(0)
    assert task.constraints_at
    levels = task.constraints_at(region.points(place))
    # Under common random numbers, all the points of a block count as one.
    sharing = max(1.0, models.calls / models.streams) if task.noise.paired else 1.0
    for index in np.flatnonzero(nonlinear.is_output):
        surrogate, risk = models.constraints[index], nonlinear.risks[index]
        mean, variance = surrogate.posterior(place[np.newaxis])
        error = math.sqrt(sharing * max(0.0, variance.item()))
        levels[index] = mean.item() + settings.margin * error * (not nonlinear.is_equality[index])
        levels[index] += 0.0 if np.isnan(risk) else surrogate.pure_error.quantile(1 - risk)
    return levels
