"""The composite step of Byrd and Omojokun (Nocedal and Wright, 2006, page 549).

A normal step lowers the violation within a smaller ball. A tangential step then lowers the
objective without giving that back. The constraints keep their quadratic models in both, where the
textbook has their tangents, so a step needs no second-order correction.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import qr
from scipy.optimize import minimize

from metasimplex.core.arrays import Array, Indices, Mask
from metasimplex.methods.trust_region.models import Quadratics
from metasimplex.problem.half_spaces import HalfSpaces, joined, linearized, restoration

# Guards. Each model is scaled to change by about 1 over the ball.
NEWTON_STEPS = 4  # on the constraints; they converge quadratically, or not at all
MET = 1e-7  # a constraint that is violated by less is met
USABLE = 1e-4  # an answer of SLSQP that violates one by more is dropped
INDEPENDENT = 1e-6  # a smaller pivot marks an equality that repeats the others

Constraint = dict[str, Any]  # in SciPy's form


def composite_step(
    models: Quadratics, is_equality: Mask, faces: HalfSpaces, radius: float, normal_share: float
) -> Array:
    """Return a step in the ball and the faces, which violates no constraint more than it must."""
    gradients, hessians = radius * models.gradients, radius**2 * models.hessians
    sizes = np.linalg.norm(gradients, axis=1) + np.linalg.norm(hessians, axis=(1, 2)) + 1e-300
    values = np.append(0.0, models.values[1:])
    scaled = Quadratics(values / sizes, gradients / sizes[:, None], hessians / sizes[:, None, None])
    problem = _Subproblem(scaled, is_equality, faces._replace(gaps=faces.gaps / radius))
    return radius * problem.tangential_step(problem.normal_step(normal_share))


class _Subproblem:
    """The models in the unit ball."""

    def __init__(self, models: Quadratics, is_equality: Mask, faces: HalfSpaces) -> None:
        self._models, self._is_equality, self._faces = models, is_equality, faces

    def normal_step(self, radius: float) -> Array:
        """Try Newton's method on the constraints, and else minimize the squared violation."""
        models, origin = self._models, np.zeros(self._models.gradients.shape[1])
        step, first = origin, self._violations(origin)
        for _ in range(NEWTON_STEPS if first.any() else 0):
            tangents = linearized(
                models.at(step)[1:], models.gradients_at(step)[1:], self._is_equality
            )
            step = step + restoration(joined(self._faces.seen_from(step), tangents[0]), 1.0)
        is_inside = step @ step <= radius**2 and (self._faces.seen_from(step).gaps > -1e-12).all()
        if not first.any() or (is_inside and np.abs(self._violations(step)).max() <= MET):
            return step
        size = min(first @ first, np.sqrt(first @ first))  # far from feasible, they change less

        def squares(step: Array) -> tuple[float, Array]:
            violations = self._violations(step)
            gradient = 2 * violations @ models.gradients_at(step)[1:]
            return violations @ violations / size, gradient / size

        return _slsqp(squares, origin, [self._region(radius)])

    def tangential_step(self, normal: Array) -> Array:
        models, violations = self._models, self._violations(normal)
        allowed = np.where(np.abs(violations) > MET, violations, 0.0)
        equalities = np.flatnonzero(self._is_equality)
        equalities = equalities[_independent(models.gradients_at(normal)[1 + equalities])]
        kinds = {"eq": equalities, "ineq": np.flatnonzero(~self._is_equality)}
        constraints = [
            {
                "type": kind,
                "fun": lambda step, rows=rows: allowed[rows] - models.at(step)[1 + rows],
                "jac": lambda step, rows=rows: -models.gradients_at(step)[1 + rows],
            }
            for kind, rows in kinds.items()
            if len(rows)
        ]
        step = _slsqp(
            lambda step: (models.at(step)[0], models.gradients_at(step)[0]),
            normal,
            [self._region(1.0), *constraints],
        )
        is_kept = (np.abs(self._violations(step)) <= np.abs(allowed) + USABLE).all()
        return step if is_kept else normal

    def _violations(self, step: Array) -> Array:
        values = self._models.at(step)[1:]
        return np.where(self._is_equality, values, np.maximum(values, 0.0))

    def _region(self, radius: float) -> Constraint:
        normals, gaps = self._faces
        return {
            "type": "ineq",
            "fun": lambda step: np.append(gaps - normals @ step, (radius**2 - step @ step) / 2),
            "jac": lambda step: -np.vstack([normals, step]),
        }


def _independent(rows: Array) -> Indices:
    """SLSQP fails on equalities that repeat each other."""
    if not len(rows):
        return np.arange(0)
    triangle, order = qr(rows.T, mode="r", pivoting=True)
    return np.sort(order[: np.count_nonzero(np.abs(triangle.diagonal()) > INDEPENDENT)])


def _slsqp(
    objective: Callable[[Array], tuple[Any, Array]], start: Array, constraints: list[Constraint]
) -> Array:
    """Return SLSQP's answer, or the start if that is not usable."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        options = {"ftol": 1e-13, "maxiter": 60}
        found = minimize(
            objective, start, jac=True, method="SLSQP", constraints=constraints, options=options
        )
    misses = [
        np.abs(each["fun"](found.x)) if each["type"] == "eq" else -each["fun"](found.x)
        for each in constraints
    ]
    is_usable = np.concatenate(misses).max() < USABLE
    return np.asarray(found.x) if is_usable and found.fun <= objective(start)[0] + MET else start
