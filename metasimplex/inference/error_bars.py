"""The error bars of the user's variables, and the words for those that have none."""

import math
from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array, Mask
from metasimplex.inference.covariance import covariance
from metasimplex.inference.differences import Jacobian
from metasimplex.problem.task import Task
from metasimplex.problem.variables import Variables

NEGLIGIBLE = 1e-7  # guard: of the largest term in a constraint, about the error of a difference


class ErrorBars(NamedTuple):
    """The Jacobian by all the variables, their covariance, and what the message says of it."""

    jac: Array
    covariance: Array
    remarks: list[str]


class _Held(NamedTuple):
    """The constraints that the answer is on, and the variables in the inequalities among them."""

    normals: Array
    is_on_bound: Mask
    is_on_constraint: Mask


@np.errstate(all="ignore")
def error_bars(
    task: Task,
    variables: Variables,
    x: Array,
    residuals: Array,
    jacobian: Jacobian,
    active: list[str],
    absolute_sigma: bool,
) -> ErrorBars:
    """Follow `scipy.optimize.curve_fit`, but hold each variable that a limit has stopped."""
    slopes = variables.reduction.all_slopes
    stretch = variables.logarithms.slopes(x[variables.free]) if variables.logarithms else 1.0
    sizes = np.maximum(np.abs(x[variables.free]), np.abs(task.steps) * stretch)
    held = _held(task, variables, jacobian, active, slopes, sizes)
    is_discrete = variables.grid.is_discrete if variables.grid else np.zeros(len(x), dtype=bool)
    is_discrete = is_discrete & slopes.any(axis=1)
    normals = np.vstack([held.normals, slopes[is_discrete]])
    found = covariance(jacobian.residuals, jacobian.errors, sizes, normals, slopes)
    freedom, matrix = len(residuals) - found.rank, found.matrix
    is_held = held.is_on_bound | held.is_on_constraint | is_discrete
    is_infinite = found.is_undetermined & ~is_held
    groups = {
        "at a bound": held.is_on_bound & ~is_discrete,
        "in an active constraint": held.is_on_constraint & ~held.is_on_bound & ~is_discrete,
        "kept to increments": is_discrete,
    }
    jac = _by_all_variables(jacobian.residuals, variables)
    remarks = _undetermined(variables, is_infinite, jac) + [
        f"No error bar for {variables.listed(chosen)}: {why}."
        for why, chosen in groups.items()
        if chosen.any()
    ]
    if not absolute_sigma and freedom > 0:
        matrix = matrix * (np.square(residuals).sum() / freedom)
    elif not absolute_sigma:
        is_infinite = slopes.any(axis=1) & ~is_held
        remarks.append(
            "There are too few residuals to estimate their scatter, so error bars need "
            "absolute_sigma=True."
        )
    matrix[is_infinite | is_held] = matrix[:, is_infinite | is_held] = math.nan
    matrix[is_infinite, is_infinite] = math.inf
    return ErrorBars(jac, matrix, remarks)


def _held(
    task: Task,
    variables: Variables,
    jacobian: Jacobian,
    active: list[str],
    slopes: Array,
    sizes: Array,
) -> _Held:
    can_move, names, rows = np.asarray(slopes.any(axis=1)), set(active), variables.rows
    is_on_bound = can_move & [f"bounds[{axis}]" in names for axis in range(len(slopes))]
    matrix = rows.matrix[np.array([name in names for name in rows.names], dtype=bool)]
    # An equality has been eliminated, and is constant along the free variables.
    terms = np.abs(matrix) @ np.abs(slopes)
    matrix = matrix[(np.abs(matrix @ slopes) > NEGLIGIBLE * terms).any(axis=1)]
    normals, is_on_constraint = [slopes[is_on_bound], matrix @ slopes], matrix.any(axis=0)
    if task.nonlinear and (is_on := np.isin(task.nonlinear.names, active)).any():
        if jacobian.constraints is None:  # any variable may be in them
            return _Held(np.eye(len(sizes)), is_on_bound, can_move)
        normals.append(jacobian.constraints[is_on])
        terms = np.abs(jacobian.constraints[is_on & ~task.nonlinear.is_equality]) * sizes
        is_in = terms > NEGLIGIBLE * terms.max(axis=1, keepdims=True, initial=0.0)
        is_on_constraint[variables.free] |= is_in.any(axis=0)
    return _Held(np.vstack(normals), is_on_bound, is_on_constraint & can_move)


def _undetermined(variables: Variables, chosen: Mask, jac: Array) -> list[str]:
    is_traded = chosen & jac.any(axis=0)
    is_traded &= is_traded.sum() > 1
    remarks = []
    if is_traded.any():
        listed = variables.listed(is_traded)
        remarks.append(f"The data cannot tell {listed} apart, so their errors are infinite.")
    if (is_idle := chosen & ~is_traded).any():
        whose = "their errors are" if is_idle.sum() > 1 else "its error is"
        remarks.append(
            f"The data do not determine {variables.listed(is_idle)}, so {whose} infinite."
        )
    return remarks


def _by_all_variables(jacobian: Array, variables: Variables) -> Array:
    """Return the least Jacobian that is right along every direction that the equalities allow."""
    if variables.reduction.slopes is not None:
        return np.asarray(jacobian @ np.linalg.pinv(variables.reduction.slopes))
    full = np.zeros((len(jacobian), len(variables.free)))
    full[:, variables.free] = jacobian
    return full
