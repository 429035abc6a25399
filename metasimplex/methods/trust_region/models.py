"""Quadratic models of the objective and the constraints, in coordinates that learn their shape."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsyevd

from metasimplex.core.arrays import Array
from metasimplex.core.compiler import compiled
from metasimplex.problem.bounds import Box
from metasimplex.problem.half_spaces import HalfSpaces, half_spaces_within

MOST_LOG_RATIO = math.log(10.0)  # guard: one poor fit must not stretch the basis without limit


class LocalModel(NamedTuple):
    """What a method believes at its best point, as it is handed to a check."""

    inverse_basis: Array  # takes a step to the coordinates in which the Hessian is diagonal
    curvatures: Array  # that diagonal, for the Lagrangian
    gradients: Array  # of the objective and of each nonlinear constraint, in rows

    def second_differences(self, steps: Array) -> Array:
        return np.asarray(np.square(steps @ self.inverse_basis.T) @ self.curvatures)


@dataclass
class Quadratics:
    """m_i(s) = values[i] + gradients[i] . s + s . hessians[i] s / 2. The objective's is first."""

    values: Array
    gradients: Array
    hessians: Array

    def changes(self, step: Array) -> Array:
        return np.asarray((self.gradients + 0.5 * self.hessians.dot(step)).dot(step))

    def at(self, step: Array) -> Array:
        return self.values + self.changes(step)

    def gradients_at(self, step: Array) -> Array:
        return np.asarray(self.gradients + self.hessians.dot(step))


@dataclass
class Models(Quadratics):
    """Quadratics of s, for the point centre + basis @ s. The trust region is a ball in s.

    They are those of the objective, the constraints and then any residuals. The basis is kept
    turned so that the Hessian of the Lagrangian is diagonal, with `curvatures` as its entries. It
    drifts toward making those equal, so that a narrow valley becomes round.
    """

    centre: Array
    basis: Array
    inverse: Array
    curvatures: Array
    weights: Array  # of the objective and each constraint in the Lagrangian
    extents: Array  # of each variable in the first basis

    @classmethod
    def blank(cls, centre: Array, data: Array, row_size: int, basis: Array) -> "Models":
        """Return constant models. A singular basis gives way to its diagonal extents."""
        count, dim, extents = len(data), len(centre), np.abs(basis).max(axis=1)
        try:
            inverse = np.linalg.inv(basis / extents[:, np.newaxis]) / extents
        except np.linalg.LinAlgError:
            basis, inverse = np.diag(extents), np.diag(1 / extents)
        derivatives = np.zeros((count, dim)), np.zeros((count, dim, dim))
        coordinates = centre, basis.copy(order="C"), np.ascontiguousarray(inverse)
        return cls(data, *derivatives, *coordinates, np.zeros(dim), np.eye(row_size)[0], extents)

    @property
    def functions(self) -> Quadratics:
        """The models of the objective and the constraints."""
        return self._part(slice(len(self.weights)))

    @property
    def residuals(self) -> Quadratics:
        return self._part(slice(len(self.weights), None))

    def move_to(self, centre: Array, data: Array) -> None:
        if centre is not self.centre:
            self.gradients += self.hessians.dot(self.inverse.dot(centre - self.centre))
            self.centre, self.values = centre, data

    def faces(self, box: Box, radius: float) -> HalfSpaces:
        """Return the bounds and linear constraints that lie within a radius of the centre."""
        return half_spaces_within(box, self.centre, self.basis, radius)

    def lagrangian_hessian(self) -> Array:
        if len(self.weights) == 1:
            return np.asarray(self.hessians[0])
        return np.tensordot(self.weights, self.functions.hessians, 1)

    def reshape(
        self, free: Array | None, offsets: Array, least: float, rate: float, most_condition: float
    ) -> None:
        """Shorten the basis where the Lagrangian is curved, and stretch it where it is not.

        Only directions among the orthonormal columns of `free` change, since no recent point
        lies off the active face. Curvatures count as at least `least`. The rows of `offsets` are
        put in the new coordinates.
        """
        if free is not None and free.shape[1] > 1:
            curvatures, axes, _ = dsyevd(free.T @ self.lagrangian_hessian() @ free)
            axes, stretches = free @ axes, _stretches(curvatures, least, rate / free.shape[1])
            forward, backward = (
                np.eye(len(free)) + (axes * (stretches**way - 1)) @ axes.T for way in (1, -1)
            )
            self._change_basis(forward, backward, offsets, most_condition)
        self.curvatures, axes, _ = dsyevd(self.lagrangian_hessian())
        stretches = _stretches(self.curvatures, least, rate / len(axes) if free is None else 0.0)
        if self._change_basis(axes * stretches, (axes / stretches).T, offsets, most_condition):
            self.curvatures *= stretches * stretches
        else:  # it can bear only the turn
            self._change_basis(axes, axes.T, offsets, math.inf)

    def _change_basis(self, forward: Array, backward: Array, offsets: Array, most: float) -> bool:
        """Substitute forward @ s for s, unless the basis's condition would pass `most`."""
        basis, inverse = self.basis.dot(forward), backward.dot(self.inverse)
        # Frobenius norms, against the first basis.
        rows, columns = (basis.T / self.extents).ravel("K"), (inverse * self.extents).ravel()
        if math.sqrt(rows.dot(rows) * columns.dot(columns)) > most * len(basis):
            return False
        self.basis, self.inverse, self.gradients = basis, inverse, self.gradients.dot(forward)
        self.hessians, offsets[:] = forward.T @ (self.hessians @ forward), offsets.dot(backward.T)
        return True

    def _part(self, rows: slice) -> Quadratics:
        return Quadratics(self.values[rows], self.gradients[rows], self.hessians[rows])


@compiled
def _stretches(curvatures: Array, least: float, rate: float) -> Array:
    """Return (curvature / geometric mean) ^ (-rate / 2) for each axis. Their product is 1."""
    dim = len(curvatures)
    logs, mean, clipped_mean = np.empty(dim), 0.0, 0.0
    for axis in range(dim):
        logs[axis] = math.log(abs(curvatures[axis]) + least + 1e-300)
        mean += logs[axis] / dim
    for axis in range(dim):
        logs[axis] = min(max(logs[axis] - mean, -MOST_LOG_RATIO), MOST_LOG_RATIO)
        clipped_mean += logs[axis] / dim
    for axis in range(dim):
        logs[axis] = math.exp(-0.5 * rate * (logs[axis] - clipped_mean)) if rate else 1.0
    return logs
