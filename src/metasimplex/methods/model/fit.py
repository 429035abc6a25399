"""A quadratic model of the objective, in coordinates that learn its shape."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv, dsyevd

from metasimplex.methods.model.controls import Controls
from metasimplex.simplex.step import Array

SLOPE_VARIANCE = 1e6  # the gradient is all but free, yet keeps its value where there is no data
ISOTROPIC_VARIANCE = 0.3
# A model that predicts this many times the real rises was learned on a far steeper part,
# and correcting it would leave only rounding error.
STALE = 1e6
JITTER = 1e-13
OUTLIER = 1e3  # a point that rises this many times more steeply than most is discounted
MAX_CURVATURE_RATIO = 10.0  # the most that one update believes
MAX_CONDITION = 1e9


@dataclass
class Quadratic:
    """m(s) = gradient . s + s . hessian . s / 2, for the point centre + basis @ s.

    The trust region is a ball in s. `basis` drifts toward the one that would make the
    Hessian a multiple of the identity, so that valleys and creases become round.
    """

    centre: Array
    basis: Array
    inverse: Array
    gradient: Array
    hessian: Array
    steps: Array  # the first basis, as a diagonal

    @classmethod
    def blank(cls, centre: Array, steps: Array) -> "Quadratic":
        dim = len(centre)
        basis, inverse = np.diag(steps), np.diag(1 / steps)
        return cls(centre, basis, inverse, np.zeros(dim), np.zeros((dim, dim)), steps)

    def forget(self) -> None:
        self.gradient, self.hessian = np.zeros_like(self.gradient), np.zeros_like(self.hessian)

    def move_to(self, centre: Array) -> None:
        self.gradient = self.gradient + self.hessian @ (self.inverse @ (centre - self.centre))
        self.centre = centre

    def decrease(self, step: Array) -> float:
        return -float(step @ (self.gradient + 0.5 * (self.hessian @ step)))

    def refit(self, offsets: Array, rises: Array, radius: float, controls: Controls) -> None:
        """Change the model as little as it takes to match these rises over the centre.

        This is Powell's least-change update, written as Gaussian-process regression:
        each term of the kernel is the prior of one kind of change. The cubic term soaks
        up what distant points would otherwise force into the Hessian.
        """
        units = offsets / radius
        squares = np.einsum("ij,ij->i", units, units)
        bends = 0.5 * np.einsum("ij,ij->i", offsets @ self.hessian, offsets)
        if np.abs(bends).max() > STALE * np.abs(rises).max():
            self.forget()
            bends = np.zeros_like(bends)
        size = np.linalg.norm(self.hessian) * radius**2 / (2 * np.sqrt(len(self.centre)))
        shapes = bends / size if size > 0 else np.zeros_like(bends)

        products = units @ units.T
        kernel = products * (SLOPE_VARIANCE + products * (1 + controls.cubic * products))
        features = np.array([squares, shapes])
        kernel += (features.T * (ISOTROPIC_VARIANCE, controls.rescaling)) @ features
        noise = controls.ridge * squares**3 + _outlier_variance(rises, squares)
        np.fill_diagonal(kernel, kernel.diagonal() * (1 + JITTER) + noise)
        _, weights, failed = dposv(kernel.T, rises - offsets @ self.gradient - bends, overwrite_a=1)

        change = (units.T * weights) @ units
        change.flat[:: len(change) + 1] += ISOTROPIC_VARIANCE * (weights @ squares)
        growth = controls.rescaling * (weights @ shapes) / size if size > 0 else 0.0
        self.hessian = (1 + growth) * self.hessian + change * (2 / radius**2)
        self.gradient = self.gradient + (weights @ units) * (SLOPE_VARIANCE / radius)
        if failed or not np.isfinite(self.hessian.sum() + self.gradient.sum()):
            self.forget()

    def reshape(self, least_curvature: float, rate: float) -> None:
        """Shorten the basis where the model is curved and stretch it where it is not."""
        curvatures, axes, _ = dsyevd(self.hessian)
        logs = np.log(np.abs(curvatures) + least_curvature + 1e-300)
        limit = np.log(MAX_CURVATURE_RATIO)
        logs = np.minimum(np.maximum(logs - logs.sum() / len(logs), -limit), limit)
        stretches = np.exp(-0.5 * rate * (logs - logs.sum() / len(logs)))
        forward, backward = (axes * stretches) @ axes.T, (axes / stretches) @ axes.T
        basis, inverse = self.basis @ forward, backward @ self.inverse
        norms = np.linalg.norm(basis.T / self.steps) * np.linalg.norm(inverse * self.steps)
        if norms < MAX_CONDITION * len(logs):
            self.basis, self.inverse = basis, inverse
            self.gradient, self.hessian = forward @ self.gradient, forward @ self.hessian @ forward


def _outlier_variance(rises: Array, squares: Array) -> Array:
    """Return extra variance for points on a wall or a penalty, which would swamp the rest."""
    slopes = rises / (squares + np.sqrt(squares))
    typical = np.partition(slopes, len(slopes) // 2)[len(slopes) // 2]
    if not typical > 0:
        return np.zeros_like(rises)
    return np.asarray(np.minimum(np.abs(slopes) / (OUTLIER * typical), 1e60) ** 3 * squares**2)
