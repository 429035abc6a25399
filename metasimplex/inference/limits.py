"""Which bounds and constraints hold the answer of a fit, as judged by its own standard errors."""

from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array, Mask
from metasimplex.inference.covariance import Estimate
from metasimplex.inference.jacobian import Jacobian
from metasimplex.problem.task import Task
from metasimplex.problem.variables import Variables

# Guards.
NEAR = 0.01  # standard errors; a search places x far more closely than that
ROUNDING = 1e-14  # of the terms of a constraint
NEGLIGIBLE = 1e-7  # of the largest term in a constraint, about the error of a difference


class Answer(NamedTuple):
    """A fit's problem, its best point in the user's variables, and what that point gave."""

    task: Task
    variables: Variables
    x: Array
    residuals: Array
    constraints: Array
    active: list[str]  # as judged by the size of x

    @property
    def sizes(self) -> Array:
        """Rough scales of a method's coordinates."""
        return self.task.box.scale_at(self.variables.contract(self.x), self.task.start.steps)

    @property
    def stretch(self) -> Array:
        """The slopes of the free variables by a method's coordinates."""
        free, logarithms = self.x[self.variables.free], self.variables.logarithms
        return logarithms.slopes(free) if logarithms else np.ones(len(free))


class Held(NamedTuple):
    """The limits that the answer is on, and the variables that they leave without an error."""

    normals: Array  # in a method's coordinates
    names: list[str]
    is_on_bound: Mask
    is_on_constraint: Mask
    is_discrete: Mask

    @property
    def variables(self) -> Mask:
        return self.is_on_bound | self.is_on_constraint | self.is_discrete


class _Limit(NamedTuple):
    """One side of an inequality: normal @ move <= slack, for a move from the answer."""

    name: str
    normal: Array
    slack: float
    involves: Mask  # of the user's variables


def held_at(answer: Answer, jacobian: Jacobian, absolute_sigma: bool) -> Held:
    variables, nonlinear = answer.variables, answer.task.nonlinear
    slopes = variables.reduction.all_slopes
    can_move = np.asarray(slopes.any(axis=1))
    is_discrete = can_move & (variables.grid.is_discrete if variables.grid else False)
    always = [slopes[is_discrete]]
    bounds, others = _bounds(answer, can_move & ~is_discrete), _linear(answer)
    if nonlinear and jacobian.constraints is not None:
        always.append(jacobian.constraints[nonlinear.is_equality])
        others += _nonlinear(answer, jacobian.constraints)
    elif nonlinear and np.isin(nonlinear.names, answer.active).any():  # of any of the variables
        none = np.zeros_like(can_move)
        return Held(np.eye(slopes.shape[1]), answer.active, none, can_move, is_discrete)
    limits = bounds + others
    on = _binding(limits, answer, jacobian, np.vstack(always), absolute_sigma)
    judged, names = {each.name for each in limits}, [each.name for each in on]
    names = [name for name in answer.active if name not in judged or name in names] + names
    is_on = np.zeros((2, len(can_move)), dtype=bool)
    for limit in on:
        is_on[int(not limit.name.startswith("bounds"))] |= limit.involves & can_move
    normals = np.vstack([*always, *(each.normal for each in on)])
    return Held(normals, list(dict.fromkeys(names)), is_on[0], is_on[1], is_discrete)


def _binding(
    limits: list[_Limit], answer: Answer, jacobian: Jacobian, held: Array, absolute_sigma: bool
) -> list[_Limit]:
    """Return the limits that show two of three signs, each of which can mislead alone.

    The answer is near the limit in its own errors; it is near by the size of x; and the fit
    without limits would cross it.
    """
    if not limits:
        return []
    estimate, normals = Estimate(jacobian, held), np.array([each.normal for each in limits])
    deviation = 1.0 if absolute_sigma else estimate.scatter(answer.residuals)
    errors = deviation * np.linalg.norm(estimate.spread(normals).factor, axis=1)
    slacks, listed = np.array([each.slack for each in limits]), set(answer.active)
    rounding = ROUNDING * np.abs(normals) @ answer.sizes
    signs = [
        slacks <= NEAR * errors + rounding,
        np.array([each.name in listed for each in limits]),
        slacks < normals @ estimate.step(answer.residuals),
    ]
    return [each for each, count in zip(limits, np.sum(signs, axis=0), strict=True) if count >= 2]


def _bounds(answer: Answer, chosen: Mask) -> list[_Limit]:
    variables, x, limits = answer.variables, answer.x, []
    slopes, stretch = variables.reduction.all_slopes, np.ones(len(x))
    stretch[variables.free] = answer.stretch
    for sign, ends in ((-1, variables.box.lower), (1, variables.box.upper)):
        slacks = sign * (ends - x) / stretch
        limits += [
            _Limit(f"bounds[{axis}]", sign * slopes[axis], slacks[axis], np.arange(len(x)) == axis)
            for axis in np.flatnonzero(chosen & np.isfinite(ends))
        ]
    return limits


def _linear(answer: Answer) -> list[_Limit]:
    rows, slopes, limits = answer.variables.rows, answer.variables.reduction.all_slopes, []
    normals, terms = rows.matrix @ slopes, np.abs(rows.matrix) @ np.abs(slopes)
    # An equality has been eliminated, and is constant along the free variables.
    is_inequality = (np.abs(normals) > NEGLIGIBLE * terms).any(axis=1)
    for place, (row, lower, upper, name) in enumerate(zip(*rows, strict=True)):
        normal, value = normals[place], row @ answer.x
        if is_inequality[place]:
            limits += [
                _Limit(name, sign * normal * answer.stretch, sign * (end - value), row != 0)
                for sign, end in ((-1, lower), (1, upper))
                if np.isfinite(end)
            ]
    return limits


def _nonlinear(answer: Answer, normals: Array) -> list[_Limit]:
    task, variables, limits = answer.task, answer.variables, []
    assert task.nonlinear
    sizes = answer.sizes
    for index in np.flatnonzero(~task.nonlinear.is_equality):
        terms, involves = np.abs(normals[index]) * sizes, np.zeros(len(answer.x), dtype=bool)
        involves[variables.free] = terms > NEGLIGIBLE * terms.max(initial=0.0)
        slack = -answer.constraints[index]
        limits.append(_Limit(task.nonlinear.names[index], normals[index], slack, involves))
    return limits
