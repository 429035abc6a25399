"""A quadratic model of the objective, in coordinates that learn its shape."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dsyevd

from metasimplex.core.arrays import Array
from metasimplex.core.compiler import compiled

MAX_LOG_RATIO = math.log(10.0)  # of a curvature to the mean: the most that one update believes
MAX_CONDITION = 1e9


@dataclass
class Quadratic:
    """m(s) = gradient . s + sum(curvatures s^2) / 2, for the point centre + basis @ s.

    The trust region is a ball in s. The basis is kept turned so that the Hessian is
    diagonal, and drifts toward making the curvatures equal, so that valleys and creases
    become round.
    """

    centre: Array
    basis: Array
    inverse: Array
    gradient: Array
    curvatures: Array
    steps: Array  # each variable's extent in the first basis

    @classmethod
    def blank(cls, centre: Array, steps: Array) -> "Quadratic":
        dim = len(centre)
        return cls(centre, np.diag(steps), np.diag(1 / steps), np.zeros(dim), np.zeros(dim), steps)

    @classmethod
    def spanned_by(cls, centre: Array, basis: Array) -> "Quadratic | None":
        """Return a blank model with this basis, or None if the basis is singular."""
        steps, dim = np.abs(basis).max(axis=1), len(centre)
        try:
            inverse = np.linalg.inv(basis / steps[:, np.newaxis]) / steps
        except np.linalg.LinAlgError:
            return None
        model = cls(centre, basis.copy(), inverse, np.zeros(dim), np.zeros(dim), steps)
        return model if np.isfinite(inverse).all() else None

    def decrease(self, step: Array) -> float:
        return -float(step @ (self.gradient + 0.5 * self.curvatures * step))

    def move_to(self, centre: Array) -> None:
        if centre is not self.centre:
            self.gradient += self.curvatures * (self.inverse @ (centre - self.centre))
            self.centre = centre

    def replace(self, gradient: Array, hessian: Array) -> Array:
        """Take these derivatives, and return the rotation that made the Hessian diagonal."""
        axes: Array
        self.curvatures, axes, _ = dsyevd(hessian)
        self.gradient = gradient.dot(axes)
        self.basis, self.inverse = self.basis.dot(axes), axes.T.dot(self.inverse)
        return axes

    def reshape(self, least_curvature: float, rate: float) -> None:
        """Shorten the basis where the model is curved, and stretch it where it is not."""
        stretches = _stretches(self.curvatures, least_curvature, rate)
        if _condition(self.basis, self.inverse, self.steps, stretches) < MAX_CONDITION:
            self.basis *= stretches
            self.inverse /= stretches[:, np.newaxis]
            self.gradient *= stretches
            self.curvatures *= stretches * stretches

    def reshape_within(self, free: Array, least_curvature: float, rate: float) -> None:
        """Reshape only among these orthonormal columns: the face that the search keeps to.

        No recent point lies off the face, so the curvatures there are guesses.
        """
        curvatures, axes, _ = dsyevd((free.T * self.curvatures) @ free)
        axes = free @ axes
        stretches, identity = _stretches(curvatures, least_curvature, rate), np.eye(len(axes))
        forward = identity + (axes * (stretches - 1)) @ axes.T
        backward = identity + (axes * (1 / stretches - 1)) @ axes.T
        basis, inverse = self.basis @ forward, backward @ self.inverse
        if _condition(basis, inverse, self.steps, np.ones(len(axes))) < MAX_CONDITION:
            self.basis, self.inverse = basis, inverse
            self.replace(self.gradient @ forward, (forward * self.curvatures) @ forward)


@compiled
def _stretches(curvatures: Array, least: float, rate: float) -> Array:
    """Return each curvature's ratio to the mean, to the power -rate / 2. Their product is 1."""
    dim = len(curvatures)
    logs, mean, clipped_mean = np.empty(dim), 0.0, 0.0
    for axis in range(dim):
        logs[axis] = math.log(abs(curvatures[axis]) + least + 1e-300)
        mean += logs[axis] / dim
    for axis in range(dim):
        logs[axis] = min(max(logs[axis] - mean, -MAX_LOG_RATIO), MAX_LOG_RATIO)
        clipped_mean += logs[axis] / dim
    for axis in range(dim):
        logs[axis] = math.exp(-0.5 * rate * (logs[axis] - clipped_mean))
    return logs


@compiled
def _condition(basis: Array, inverse: Array, steps: Array, stretches: Array) -> float:
    """Estimate, by Frobenius norms, the stretched basis's condition against the first one."""
    forward, backward = 0.0, 0.0
    for row in range(len(steps)):
        for column in range(len(steps)):
            forward += (basis[row, column] * stretches[column] / steps[row]) ** 2
            backward += (inverse[row, column] * steps[column] / stretches[row]) ** 2
    return math.sqrt(forward * backward) / len(steps)
