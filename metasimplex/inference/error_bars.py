"""The error bars of the user's variables, and the words for those that have none."""

import math
from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array, Mask
from metasimplex.inference.covariance import Estimate
from metasimplex.inference.jacobian import Jacobian
from metasimplex.inference.limits import Answer, Held, held_at
from metasimplex.problem.variables import Variables

# Guards.
UNSURE = 0.1  # the share by which an error bar may be off before the message says so
WIDEST_LOGARITHM = 100.0  # an error of more factors of e than this is as good as infinite
COARSE = "the residuals are too coarse or too curved for their slopes to be measured well"
CUT_SHORT = "the budget left too few calls to check the slopes"


class ErrorBars(NamedTuple):
    """The Jacobian by all the variables, their errors, and what the message says of them."""

    jac: Array
    covariance: Array
    errors: Array
    remarks: list[str]
    active: list[str]  # the limits that the answer is on, as judged by these errors


@np.errstate(all="ignore")
def error_bars(answer: Answer, jacobian: Jacobian, absolute_sigma: bool) -> ErrorBars:
    """Follow `scipy.optimize.curve_fit`, but hold each variable that a limit has stopped."""
    variables, slopes = answer.variables, answer.variables.reduction.all_slopes
    held = held_at(answer, jacobian, absolute_sigma)
    estimate = Estimate(jacobian, held.normals)
    spread = estimate.spread(slopes)
    deviation = 1.0 if absolute_sigma else estimate.scatter(answer.residuals)
    factor = deviation * spread.factor
    errors = np.linalg.norm(factor, axis=1)
    # The errors of a logarithm are stretched last, since their squares might overflow.
    stretch = np.ones(len(errors))
    stretch[variables.free] = answer.stretch
    has_bar = slopes.any(axis=1) & ~held.variables
    is_boundless = variables.is_log & (errors * stretch > WIDEST_LOGARITHM * np.abs(answer.x))
    is_infinite = (spread.is_undetermined | is_boundless) & has_bar
    jac = _by_all_variables(jacobian.matrix / answer.stretch, variables)
    remarks = _undetermined(variables, is_infinite, jac) + _about_limits(variables, held)
    if not absolute_sigma and len(answer.residuals) <= estimate.rank:
        is_infinite = has_bar
        remarks.append(
            "There are too few residuals to estimate their scatter, so error bars need "
            "absolute_sigma=True."
        )
    # A direction that coarse slopes have lost may be determined after all, and add to any error.
    is_all_unsure = jacobian.is_cut_short or (jacobian.is_coarse and spread.is_undetermined.any())
    is_unsure = has_bar & (is_all_unsure | (~is_infinite & (spread.doubts > UNSURE)))
    if is_unsure.any():
        why = CUT_SHORT if jacobian.is_cut_short else COARSE
        remarks.append(f"The error bars are unsure for {variables.listed(is_unsure)}, since {why}.")
    factor = factor * stretch[:, np.newaxis]
    matrix, errors, is_void = factor @ factor.T, errors * stretch, is_infinite | held.variables
    matrix[is_void] = matrix[:, is_void] = errors[is_void] = math.nan
    matrix[is_infinite, is_infinite] = errors[is_infinite] = math.inf
    return ErrorBars(jac, matrix, errors, remarks, held.names)


def _about_limits(variables: Variables, held: Held) -> list[str]:
    groups = {
        "at a bound": held.is_on_bound & ~held.is_discrete,
        "in an active constraint": held.is_on_constraint & ~held.is_on_bound & ~held.is_discrete,
        "kept to increments": held.is_discrete,
    }
    return [
        f"No error bar for {variables.listed(chosen)}: {why}."
        for why, chosen in groups.items()
        if chosen.any()
    ]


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
