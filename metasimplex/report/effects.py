"""Each variable's effect on the value at the answer, from the calls that the run has made."""

from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.report.trace import Trace

STEP = 0.01  # of a variable's size
LEAST_SIZE = 0.1  # guard: of the range tried, for a variable that ends near 0
MOST_VARIABLES, MOST_POINTS = 30, 3000  # guards on the time of the regression
LARGEST_ERROR = 0.2  # guard: an error, as a share of the effect, past which none is shown
REACHES = (1, 0.1, 0.01, 0.001)  # in steps: the nearer, the more a rounding of the values tells
LEAST_FREEDOM = 0.01  # guard: a point that the fit must pass through shows no error
RANK = 1e-8  # guard: smaller singular values, relative to the largest, count as zero


class Effects(NamedTuple):
    """The change in the value for a step down and a step up; NaN where it cannot be told."""

    steps: Array
    down: Array
    up: Array


def effects(trace: Trace, x: Array) -> Effects:
    with np.errstate(all="ignore"):
        tried = np.ptp(trace.points, axis=0)
        steps = STEP * np.where(trace.is_log, x, np.maximum(np.abs(x), LEAST_SIZE * tried))
        if trace.increments is not None:
            steps = np.where(trace.increments > 0, trace.increments, steps)
        changes = np.full((2, len(x)), np.nan)
        is_free = (tried > 0) & np.isfinite(steps)
        if trace.estimate and np.isfinite(jac := trace.estimate.jac).all() and jac.size:
            is_free &= (moved := jac * steps).any(axis=0)
            # The linear model of the residuals: |r + d|^2 - |r|^2
            slopes, squares = 2 * trace.estimate.residuals @ moved, (moved**2).sum(axis=0)
            changes[:, is_free] = np.array([squares - slopes, squares + slopes])[:, is_free]
        elif 0 < is_free.sum() <= MOST_VARIABLES:
            offsets = (trace.points - x)[:, is_free] / steps[is_free]
            changes[:, is_free] = _by_regression(offsets, trace.values, trace.noisy)
    return Effects(steps, *changes)


def _by_regression(offsets: Array, values: Array, noisy: bool) -> Array:
    """Return each variable's changes from the regression that is surest of them, if any is."""
    dim, distances = offsets.shape[1], np.linalg.norm(offsets, axis=1)
    usable = np.flatnonzero(np.isfinite(values) & np.isfinite(distances))
    near = usable[np.argsort(distances[usable], kind="stable")[:MOST_POINTS]]
    changes, least = np.full((2, dim), np.nan), np.full(dim, LARGEST_ERROR)
    if len(near) <= dim + 1:
        return changes
    for reach in [max(1.0, float(np.median(distances[near])))] if noisy else REACHES:
        found, errors = _regression(offsets[near] / reach, values[near], 1 / reach)
        errors = errors.max(axis=0) / np.abs(found).max(axis=0)
        changes, least = np.where(errors < least, found, changes), np.fmin(errors, least)
    return changes


def _regression(offsets: Array, values: Array, step: float) -> tuple[Array, Array]:
    """Fit a quadratic, and return its changes a step along each axis, with their errors.

    Its error is taken to be even up to a distance of 1, and then to grow with the cube.
    """
    dim, cubes = offsets.shape[1], np.linalg.norm(offsets, axis=1) ** 3
    weights, unknown = 1 / np.maximum(1.0, cubes), np.full((2, dim), np.nan)
    design, targets = _terms(offsets) * weights[:, np.newaxis], (values - values[0]) * weights
    if not (np.isfinite(design).all() and np.isfinite(targets).all()):
        return unknown, unknown
    left, singular, right = np.linalg.svd(design, full_matrices=False)
    is_kept = singular > RANK * singular[0]
    left, singular, right = left[:, is_kept], singular[is_kept], right[is_kept]
    wanted = _terms(step * np.vstack([-np.eye(dim), np.eye(dim)])) - _terms(np.zeros((1, dim)))
    gains = (wanted @ right.T / singular) @ left.T  # of each change, per weighted value
    fitted = left @ (left.T @ targets)
    # At a kink, the nearest points suggest a curvature that those a step away refute.
    far = np.flatnonzero(cubes >= (step / 2) ** 3)[: dim + 1]
    is_refuted = len(far) and np.median(np.abs(fitted / targets - 1)[far]) > 1
    if is_refuted or len(values) - len(singular) < dim:
        return unknown, unknown
    # The largest studentized residual, since the errors are far from even or independent.
    freedoms = np.maximum(1 - (left**2).sum(axis=1), LEAST_FREEDOM)
    scatter = np.max(np.abs(targets - fitted) / np.sqrt(freedoms))
    errors = scatter * np.linalg.norm(gains, axis=1)
    missed = np.linalg.norm(wanted - wanted @ right.T @ right, axis=1)
    errors[missed > 1e-3 * np.linalg.norm(wanted, axis=1)] = np.nan  # no point lies that way
    return (gains @ targets).reshape(2, dim), errors.reshape(2, dim)


def _terms(offsets: Array) -> Array:
    first, second = np.triu_indices(offsets.shape[1])
    return np.column_stack([np.ones(len(offsets)), offsets, offsets[:, first] * offsets[:, second]])
