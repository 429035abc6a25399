"""A prior in a method's coordinates."""

from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array


class WarmStart(NamedTuple):
    """Where the answer is expected, and what the functions are expected to look like there."""

    centre: Array
    steps: Array  # of a cold search from there, which give the variables' scales
    covariance: Array  # of the answer around the centre; 0 after a single run
    hessians: Array  # of the objective and each nonlinear constraint; 0 where unknown
    jacobian: Array | None
    residual_hessians: Array | None
    resolution: float
    noise: float

    def metric(self, lone_spread: float, widest: float) -> tuple[Array, float]:
        """Return axes that reach as far as the answer is expected to be, and f's rise over each.

        `lone_spread`, in steps, stands in for a covariance that is not known. No axis moves a
        variable by more than `widest` of its deviations.
        """
        covariance = self.covariance / np.outer(self.steps, self.steps)
        covariance = covariance if covariance.any() else lone_spread**2 * np.eye(len(covariance))
        rise = float(np.vdot(self._convex_hessian(), covariance)) / 2  # E[d' H d] / 2
        deviations = np.sqrt(covariance.diagonal())
        extents = np.fmin(1.0, widest * np.maximum(deviations, deviations.mean()))
        return self.conjugate_axes(rise, extents), rise

    def conjugate_axes(self, rise: float, extents: Array) -> Array:
        """Return columns over which f rises by so much, unless they pass the extents, in steps.

        Of all such sets, the symmetric root is nearest to the variables' own axes. So it shows a
        variable that has lost its effect, and rounding cannot turn it if curvatures are equal.
        """
        metric = self._convex_hessian() / (2 * rise + 1e-300) + np.diag(extents**-2)
        inverse_squares, axes = np.linalg.eigh(np.nan_to_num(metric))
        return np.asarray(
            self.steps[:, np.newaxis] * axes / np.sqrt(inverse_squares.clip(1.0)) @ axes.T
        )

    def _convex_hessian(self) -> Array:
        """Return the objective's, in steps. Across a constraint it need not be positive."""
        curvatures, axes = np.linalg.eigh(self.hessians[0] * np.outer(self.steps, self.steps))
        return np.asarray((axes * np.abs(curvatures)) @ axes.T)
