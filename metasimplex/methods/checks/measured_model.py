"""The quadratic model that a check measures, kept along conjugate axes."""

import math

import numpy as np

from metasimplex.core.arrays import Array, Mask
from metasimplex.methods.checks.settings import SecondOrderSettings
from metasimplex.methods.checks.stencil import Stencil
from metasimplex.methods.trust_region.subproblem import solve_subproblem
from metasimplex.problem.half_spaces import joined, linearized
from metasimplex.problem.nonlinear import NonlinearConstraints

# Guards, for a Hessian with a unit diagonal.
LEAST_CURVATURE = 1e-12  # keeps the basis finite
MOST_ROUNDING = 0.5  # a larger eigenvalue is taken as positive, however coarse f is


class MeasuredModel:
    """It starts as the stencil's slopes and diagonal, and `diagonalize` adds the cross terms.

    The axes are steps, in rows. Each has a slope per function and a second difference.
    """

    def __init__(self, stencil: Stencil, settings: SecondOrderSettings) -> None:
        self._stencil, self._settings = stencil, settings
        self.axes, self.slopes = stencil.directions.copy(), stencil.slopes.copy()
        sizes = np.abs(stencil.second_differences)
        least = max(stencil.rounding, stencil.target / settings.disparity**2)
        # Whether an axis lacks clear positive curvature, and needs it:
        self.is_singular: Mask = ~stencil.is_strongly_active & (sizes <= least)
        self.curvatures = self._bounded(np.maximum(sizes, least))

    @property
    def basis(self) -> Array:
        """Columns along which the second difference is 1."""
        return np.asarray(self.axes.T / np.sqrt(self.curvatures))

    @property
    def basis_slopes(self) -> Array:
        """Each function's slopes along the columns of `basis`, in rows."""
        return np.asarray(self.slopes.T / np.sqrt(self.curvatures))

    @property
    def gradient(self) -> Array:
        """The gradient of f."""
        scale = self._stencil.scale
        return np.asarray(np.linalg.lstsq(self.axes / scale, self.slopes[:, 0], rcond=0)[0] / scale)

    def diagonalize(self, hessian: Array, chosen: Mask) -> None:
        """Turn these axes to the eigenvectors of the Hessian between them, with a unit diagonal."""
        stencil, curvatures = self._stencil, self.curvatures.copy()
        self.is_singular |= ~stencil.is_strongly_active & (stencil.second_differences < 0)
        if not chosen.any():
            return
        sizes = np.sqrt(np.abs(stencil.second_differences[chosen]))
        eigenvalues, vectors = np.linalg.eigh(hessian)
        change = vectors.T * (sizes.min() / sizes)
        self.axes[chosen] = change @ self.axes[chosen]
        self.slopes[chosen] = change @ self.slopes[chosen]
        # Independent errors in the entries move an eigenvalue by about sqrt(N) times their size.
        rounding = 3 * math.sqrt(len(sizes)) * stencil.resolution / sizes.min() ** 2
        least = max(self._settings.least_eigenvalue, min(rounding, MOST_ROUNDING))
        self.is_singular[chosen] = eigenvalues < least
        curvatures[chosen] = np.maximum(np.abs(eigenvalues), LEAST_CURVATURE) * sizes.min() ** 2
        self.curvatures = self._bounded(curvatures)

    def newton_step(self, nonlinear: NonlinearConstraints | None) -> tuple[Array, float]:
        """Return the feasible step along the regular axes, and its predicted gain."""
        stencil, basis = self._stencil, self.basis[:, ~self.is_singular]
        slopes = self.basis_slopes[:, ~self.is_singular]
        if not 0 < (radius := 2 * math.hypot(*slopes[0])) < math.inf:
            return np.zeros(len(basis)), 0.0
        half_spaces = stencil.half_spaces(basis, radius)
        if nonlinear:
            values = np.where(nonlinear.is_equality, 0.0, np.minimum(stencil.row[1:], 0.0))
            tangents, _, _ = linearized(values, slopes[1:], nonlinear.is_equality)
            half_spaces = joined(half_spaces, tangents)
        step = solve_subproblem(slopes[0], np.ones(basis.shape[1]), radius, half_spaces)
        return basis @ step, -float(step @ (slopes[0] + step / 2))

    def _bounded(self, curvatures: Array) -> Array:
        """Raise them where needed, so that no Newton step is longer than a scale."""
        stencil = self._stencil
        slopes = np.where(stencil.is_one_sided, self.slopes[:, 0], self.slopes @ stencil.weights)
        least = np.abs(slopes) * stencil.lengths(self.axes)
        return np.asarray(np.maximum(curvatures, least) + 1e-300)
