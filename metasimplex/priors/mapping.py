"""Carries a prior from the user's variables to a method's coordinates."""

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.journal.history import places_by_name
from metasimplex.methods.simplex.initial_design import DEFAULT_FIRST_STEP
from metasimplex.problem.task import Task
from metasimplex.problem.variables import Variables
from metasimplex.problem.warm_start import WarmStart
from metasimplex.tables.prior import Prior


@np.errstate(all="ignore")
def warm_start(prior: Prior, variables: Variables, task: Task) -> WarmStart | None:
    """Return the prior in the method's coordinates, or None if there is nothing to search."""
    order = np.array(places_by_name("variables", variables.names, prior.names, "the prior"))
    if not task.dim:
        return None
    x, is_log = np.array(prior.centre)[order], np.array(prior.log)[order]
    inside = variables.box.clip(np.where(variables.is_log & (x <= 0), variables.start, x))
    centre = task.box.clip(variables.contract(inside))
    # The slopes of the prior's coordinates, in its own order, by the method's.
    slopes = variables.slopes(inside) / np.where(is_log, x, 1.0)[:, np.newaxis]
    slopes, free = slopes[np.argsort(order)], order[variables.free]
    own = slopes[free, np.arange(len(free))]
    covariance = np.array(prior.covariance or np.zeros((len(x), len(x))))[np.ix_(free, free)]
    covariance *= (1 + 1 / prior.runs) / np.outer(own, own)  # the mean has its own error too
    hessians = np.zeros((1 + (task.nonlinear.count if task.nonlinear else 0), len(own), len(own)))
    known = prior.hessians if len(prior.hessians) == len(hessians) else prior.hessians[:1]
    hessians[: len(known)] = slopes.T @ np.reshape(known, (-1, len(x), len(x))) @ slopes
    jacobian = np.array(prior.jacobian) @ slopes if prior.jacobian and task.residuals else None
    bends = slopes.T @ prior.residual_hessians @ slopes if prior.residual_hessians else None
    start = WarmStart(
        centre,
        task.start.steps,
        covariance,
        hessians,
        jacobian,
        bends,
        prior.resolution,
        prior.noise,
    )
    start = start._replace(steps=task.box.fit_steps(centre, _steps(start, task, prior.descent)))
    squares = np.outer(start.steps, start.steps)
    parts = [*start, hessians * squares, covariance / squares]
    if not all(np.isfinite(each).all() for each in parts if each is not None):
        raise ValueError("the prior's numbers are too large or too small to work with")
    return start


def _steps(start: WarmStart, task: Task, descent: float) -> Array:
    """A variable near 0 takes its scale from the distance over which f rose by the descent."""
    if not task.start.are_guessed:
        return task.start.steps
    reach = np.sqrt(2 * descent / np.abs(start.hessians[0].diagonal()))
    at_zero = np.fmin(reach, np.maximum(np.abs(task.start.steps), DEFAULT_FIRST_STEP))
    lengths = np.max(
        [DEFAULT_FIRST_STEP * np.abs(start.centre), np.sqrt(start.covariance.diagonal()), at_zero],
        axis=0,
    )
    lengths = np.minimum(
        np.where(lengths > 0, lengths, np.abs(task.start.steps)), task.box.widths / 3
    )
    return np.copysign(
        np.maximum(lengths, 2 * task.grid.increments if task.grid else 0), start.centre
    )
