"""The covariance of a least-squares estimate, (J' J)^-1, where J may lack full rank.

J is scaled so that its error is 1 in every direction. The units of the parameters then have no say
in which directions count as undetermined: those whose slopes do not stand out from that error. A
quantity has a variance only if it has no part along them. It is then estimable, in the sense of the
theory of linear models.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from metasimplex.core.arrays import Array, Mask
from metasimplex.inference.jacobian import Jacobian

# Guards.
ERROR_MARGIN = 2.5  # by which a singular value must exceed the error of J
LARGEST_LEAK = 0.01  # of an estimable quantity into the other directions, for columns of length 1
DEPENDENT = 1e-9  # a smaller singular value shows a redundant constraint


class Spread(NamedTuple):
    """Of some linear quantities, for residuals of variance 1."""

    factor: Array  # their covariance is factor @ factor.T
    is_undetermined: Mask
    doubts: Array  # how far the error of J may move each standard error, as a share of it


class Estimate:
    """The linear model at the answer, given that normals @ x is held."""

    def __init__(self, jacobian: Jacobian, normals: Array) -> None:
        along = _free_directions(jacobian.basis, normals)
        self._turn, triangle = np.linalg.qr(jacobian.matrix @ jacobian.basis.T @ along)
        left, values, right = np.linalg.svd(triangle)
        self.rank = int((values > ERROR_MARGIN).sum())
        self._left, self._values = left[:, : self.rank], values[: self.rank]
        self._directions = jacobian.basis.T @ along @ right.T
        errors = 1 / np.abs(jacobian.basis).max(axis=0, initial=0.0)
        self._lengths = np.maximum(np.linalg.norm(jacobian.matrix, axis=0), errors)

    def spread(self, quantities: Array) -> Spread:
        """Return the spread of quantities @ x."""
        parts = quantities @ self._directions
        factor = parts[:, : self.rank] / self._values
        errors = np.linalg.norm(factor, axis=1)
        # An error of 1 in J turns an undetermined direction toward each other one by 1 over that
        # one's singular value. So an estimable quantity leaks into it by about its own error.
        leaks = np.linalg.norm(parts[:, self.rank :], axis=1)
        doubts = np.linalg.norm(factor / self._values, axis=1) / errors
        is_undetermined = (leaks > ERROR_MARGIN * errors) | (
            self._shares(quantities) > LARGEST_LEAK
        )
        return Spread(factor, is_undetermined, doubts)

    def _shares(self, quantities: Array) -> Array:
        """Return how much of each quantity is undetermined, which a large error must not excuse."""
        lost = np.linalg.qr(self._directions[:, self.rank :] * self._lengths[:, np.newaxis]).Q
        scaled = quantities / self._lengths
        scaled /= np.abs(scaled).max(axis=1, keepdims=True, initial=0.0)
        return np.asarray(np.linalg.norm(scaled @ lost, axis=1))

    def scatter(self, residuals: Array) -> float:
        """Return s, the estimate of the residuals' standard deviation."""
        return math.sqrt(np.square(residuals).sum() / max(1, len(residuals) - self.rank))

    def step(self, residuals: Array) -> Array:
        """Return the Gauss-Newton step along the directions that are determined."""
        coordinates = residuals @ self._turn @ self._left / self._values
        return np.asarray(-self._directions[:, : self.rank] @ coordinates)


def _free_directions(basis: Array, normals: Array) -> Array:
    """Return orthonormal columns, in the coordinates of the basis, along which the normals hold."""
    if not len(normals := normals[normals.any(axis=1)]):
        return np.eye(len(basis))
    units = np.abs(basis).max(axis=0)
    normals = normals * units
    normals /= np.abs(normals).max(axis=1, keepdims=True)
    moves = null_space(normals, DEPENDENT)
    return np.asarray(np.linalg.qr(np.linalg.solve((basis / units).T, moves))[0])
