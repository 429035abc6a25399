"""Constraints known by their values, for the regression search. Samples may lie past them."""

from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.noisy.ellipsoid import Ellipsoid
from metasimplex.noisy.pool import nearness_of
from metasimplex.noisy.regression import MOST_SOLVED_DIM
from metasimplex.problem.half_spaces import (
    HalfSpaces,
    half_spaces_within,
    joined,
    linearized,
    restoration,
)
from metasimplex.problem.nonlinear import NonlinearConstraints
from metasimplex.problem.task import Task

MARGIN = 2.0  # standard errors by which a noisy output is kept inside its limit
DIFFERENCE = 1e-6  # radii
MOST_PROJECTIONS = 20


class Tangents(NamedTuple):
    """The limits as walls with unit normals. A gap is negative where the centre is past one."""

    walls: HalfSpaces
    hessians: Array  # of each wall's function, scaled as its normal is


class SoftLimits:
    def __init__(self, task: Task, limits: NonlinearConstraints) -> None:
        self._task, self._limits = task, limits
        self._points: list[Array] = []
        self._excess: list[Array] = []

    def add(self, points: Array, excess: Array) -> None:
        self._points.append(points)
        self._excess.append(excess)

    def tangents(self, region: Ellipsoid) -> Tangents:
        levels, gradients, hessians = self._regress(region)
        if (is_known := ~self._limits.is_output).any():
            exact = self._differentiate(region.centre, region)
            levels[is_known], gradients[is_known] = (part[is_known] for part in exact)
        walls, rows, factors = linearized(levels, gradients, self._limits.is_equality)
        return Tangents(walls, hessians[rows] * factors[:, np.newaxis, np.newaxis])

    def projected(self, point: Array, region: Ellipsoid) -> Array:
        """Return a nearby point within the limits that need no simulation, by Newton's method."""
        is_known = ~self._limits.is_output
        for _ in range(MOST_PROJECTIONS if is_known.any() else 0):
            levels, gradients = self._differentiate(point, region)
            if not self._limits.violations(levels).any():
                break
            soft, _, _ = linearized(levels, gradients, self._limits.is_equality)
            move = restoration(
                joined(half_spaces_within(region.box, point, region.basis, np.inf), soft), np.inf
            )
            point = region.box.clip(point + region.basis @ move)
        return point

    def _differentiate(self, point: Array, region: Ellipsoid) -> tuple[Array, Array]:
        assert self._task.constraints_at
        steps = region.box.fit_steps(point, DIFFERENCE * region.extents + 1e-10 * np.abs(point))
        levels = self._task.constraints_at(point)
        rises = (
            np.array([self._task.constraints_at(each) for each in point + np.diag(steps)]) - levels
        )
        return levels, (rises.T / steps) @ region.basis

    def _regress(self, region: Ellipsoid) -> tuple[Array, Array, Array]:
        """Fit a quadratic to each excess. Its level includes a margin, and any risk's quantile."""
        recent = len(self._points) // 4
        places = (np.vstack(self._points[recent:]) - region.centre) @ region.inverse().T
        excess, weights, dim = (
            np.vstack(self._excess[recent:]),
            nearness_of(places),
            len(region.centre),
        )
        is_kept = np.isfinite(excess).all(axis=1) & (weights > 0.01)
        places, excess, weights = places[is_kept], excess[is_kept], weights[is_kept]
        first, second = np.triu_indices(dim) if dim <= MOST_SOLVED_DIM else np.diag_indices(dim)
        terms = np.column_stack(
            [np.ones(len(places)), places, places[:, first] * places[:, second]]
        )
        ridge = np.append(np.full(1 + dim, 1e-9), np.full(len(first), 0.01))
        covariance = np.linalg.inv((terms.T * weights) @ terms + np.diag(ridge))
        solution = covariance @ (terms.T * weights) @ excess
        hessians = np.zeros((excess.shape[1], dim, dim))
        hessians[:, first, second] = solution[1 + dim :].T
        margins = self._margins(excess - terms @ solution, weights, covariance[0, 0])
        return (
            solution[0] + margins,
            solution[1 : 1 + dim].T,
            hessians + hessians.transpose(0, 2, 1),
        )

    def _margins(self, residuals: Array, weights: Array, variance: float) -> Array:
        if not len(weights):
            return np.zeros(residuals.shape[1])
        deviations = np.sqrt(weights @ residuals**2 / weights.sum())
        # Common random numbers make the samples of a block count as one, for the level.
        variance *= 2 * len(self._task.start) + 1 if self._task.paired else 1
        margins = MARGIN * deviations * np.sqrt(min(variance, 0.25)) * ~self._limits.is_equality
        for column in np.flatnonzero(~np.isnan(self._limits.risks)):
            share = 1 - self._limits.risks[column]
            quantile = np.quantile(
                residuals[:, column], share, weights=weights, method="inverted_cdf"
            )
            margins[column] = (
                1.5 * margins[column] + quantile
            )  # a quantile is less sure than a mean
        return np.asarray(margins)
