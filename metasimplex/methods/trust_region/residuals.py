"""A sum of squares, modelled through its residuals (Zhang, Conn and Scheinberg, 2010)."""

import numpy as np
from scipy.linalg.lapack import dsyevd

from metasimplex.core.arrays import Array
from metasimplex.methods.trust_region.models import Quadratics
from metasimplex.methods.trust_region.subproblem import solve_subproblem
from metasimplex.problem.half_spaces import HalfSpaces

# Guards.
MOST_ITERATIONS = 30  # on the models, which cost no evaluation
SETTLED = 1e-3  # an iteration that adds less than this share to the gain is the last
SHORTEST_SHARE = 1e-3  # of an iteration's step; a shorter one is lost to the models' errors
IN_THE_SPAN = 1e-14  # of a vector; what two passes of Gram-Schmidt leave by rounding


def derivatives_of_the_sum(residuals: Quadratics) -> tuple[Array, Array]:
    """Return the gradient 2 J' r and the Hessian 2 (J' J + sum r_i H_i) of the sum of squares."""
    values, jacobian = residuals.values, residuals.gradients
    second_order = values.dot(residuals.hessians.reshape(len(values), -1))
    gauss_newton = jacobian.T.dot(jacobian)
    return 2 * values.dot(jacobian), 2 * (gauss_newton + second_order.reshape(gauss_newton.shape))


def least_squares_step(
    residuals: Quadratics, radius: float, faces: HalfSpaces
) -> tuple[Array, float]:
    """Minimize the sum of the squared models in the ball. Return the step and its gain.

    The sum is a quartic, so the step bends with a curved valley, as in the tensor-Newton method
    of Gould, Rees and Scott (2019). It is found by Newton's method with a line search.
    """
    step, gain = np.zeros(residuals.gradients.shape[1]), 0.0
    for iteration in range(MOST_ITERATIONS):
        here = Quadratics(residuals.at(step), residuals.gradients_at(step), residuals.hessians)
        gradient, hessian = derivatives_of_the_sum(here)
        curvatures, axes, _ = dsyevd(hessian)
        if iteration % 2 == 0 or not curvatures[0] > 0:  # Gauss-Newton is the safer from afar
            hessian = 2 * here.gradients.T.dot(here.gradients)
            curvatures, axes, _ = dsyevd(hessian)
        turned = faces._replace(normals=faces.normals.dot(axes))
        slopes = (gradient - hessian.dot(step)).dot(axes)
        way = axes.dot(solve_subproblem(slopes, curvatures, radius, turned)) - step
        added, share = _gain(here, way), 1.0
        while not added > 0 and share > SHORTEST_SHARE:
            share /= 3
            added = _gain(here, share * way)
        if added > 0:
            step, gain = step + share * way, gain + added
        if not added > SETTLED * min(gain, here.values.dot(here.values)) and iteration % 2:
            break
    return step, gain


def _gain(residuals: Quadratics, step: Array) -> float:
    changes = residuals.changes(step)
    return -float(changes.dot(2 * residuals.values + changes))


class Subspace:
    """An orthonormal basis for long vectors of residuals, in which they have few coordinates.

    Lengths are the same in both, so a fit needs only one model for each coordinate.
    """

    def __init__(self, length: int, size: int) -> None:
        self._basis, self._used = np.zeros((size, length)), 0

    @property
    def is_full(self) -> bool:
        return self._used == len(self._basis)

    def coordinates(self, vector: Array) -> Array:
        """Add the vector's new part to the basis, which must not be full."""
        basis, found = self._basis[: self._used], np.zeros(len(self._basis))
        rest, size = vector.copy(), np.linalg.norm(vector)
        for _ in range(2):
            parts = basis @ rest
            rest -= parts @ basis
            found[: self._used] += parts
        if (length := np.linalg.norm(rest)) > IN_THE_SPAN * size:
            self._basis[self._used], found[self._used] = rest / length, length
            self._used += 1
        return found

    def projected(self, columns: Array) -> Array:
        """Return the coordinates of these vectors. Their main parts may take half the free room."""
        room = (len(self._basis) - self._used) // 2
        for vector in np.linalg.svd(columns, full_matrices=False)[0].T[:room]:
            self.coordinates(vector)
        return np.asarray(self._basis @ columns)

    def compress(self, coordinates: Array, centre: Array) -> Array:
        """Keep the centre, and the principal components of the other rows' differences from it.

        Half of the basis is freed. Return the rows' new coordinates.
        """
        changes = coordinates - centre
        changes /= np.linalg.norm(changes, axis=1, keepdims=True) + 1e-300
        components = np.linalg.svd(changes, full_matrices=False)[2][: len(self._basis) // 2]
        kept = np.linalg.qr(np.vstack([centre, components]).T).Q
        self._used = kept.shape[1]
        self._basis[: self._used] = kept.T @ self._basis
        return np.pad(coordinates @ kept, [(0, 0), (0, len(self._basis) - self._used)])
