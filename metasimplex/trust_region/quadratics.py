"""Quadratic models of the objective and of every curved constraint, from the same points."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from metasimplex.core.arrays import Array
from metasimplex.trust_region.fit import JITTER, SLOPE, STALE

CUBIC, RIDGE = 1e-3, 1e-9


@dataclass
class Quadratics:
    """Model i is levels[i] + gradients[i] . u + u . hessians[i] u / 2. The objective's is first."""

    levels: Array
    gradients: Array
    hessians: Array

    def at(self, move: Array) -> Array:
        return self.levels + (self.gradients + 0.5 * self.hessians @ move) @ move

    def slopes_at(self, move: Array) -> Array:
        return self.gradients + self.hessians @ move

    def in_units(self, radius: float) -> "Quadratics":
        """Return the models over a ball of this radius, each scaled to change by about 1 in it."""
        gradients, hessians = radius * self.gradients, radius**2 * self.hessians
        sizes = np.linalg.norm(gradients, axis=1) + np.linalg.norm(hessians, axis=(1, 2)) + 1e-300
        return Quadratics(
            self.levels / sizes, gradients / sizes[:, None], hessians / sizes[:, None, None]
        )

    def refit(self, levels: Array, offsets: Array, values: Array, radius: float) -> None:
        """Match these points with the least change, as `model.fit` does for a single function."""
        units, rises = offsets / radius, values - levels
        bends = 0.5 * np.einsum("pi,mip->pm", offsets, self.hessians @ offsets.T)
        is_stale = np.abs(bends).max(axis=0) > STALE * np.abs(rises).max(axis=0)
        self.hessians[is_stale], self.gradients[is_stale], bends[:, is_stale] = 0.0, 0.0, 0.0
        products = units @ units.T
        covariance = products * (SLOPE + products * (1 + CUBIC * products))
        covariance += np.diag(JITTER * covariance.diagonal() + RIDGE * products.diagonal() ** 3)
        _, weights, failed = dposv(covariance, rises - bends - offsets @ self.gradients.T)
        self.levels = levels
        if failed or not np.isfinite(weights).all():
            self.gradients, self.hessians = 0 * self.gradients, 0 * self.hessians
            return
        self.gradients += SLOPE * weights.T @ units / radius
        self.hessians += 2 * (units.T * weights.T[:, np.newaxis]) @ units / radius**2
