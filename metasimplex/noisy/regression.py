"""A quadratic fitted to noisy values, by weighted least squares with a prior.

Each replication has an intercept of its own, so whatever common random numbers cancel drops
out. A first fit shows where the noise is larger and which values are outliers, and a second
one weighs them down. Places are in units of the sampled region, whose radius is 1.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf, dpotri
from scipy.special import chdtri

from metasimplex.core.arrays import Array
from metasimplex.core.compiler import compiled, kernel
from metasimplex.noisy.weights import reweigh

# Past this many variables the cross terms leave the solve, whose cost would grow as N^4.
MOST_SOLVED_DIM = 12
# How far the prior lets slopes and curvatures stray from the last fit, in typical curvatures.
SLOPE_PRIOR, CURVATURE_PRIOR = 20.0, 2.2
# Of all cubic terms, only u |u|^2 biases the slopes in a spherical design, so it is fitted too.
CUBIC_PRIOR = 0.16
# Values are cut off at this many typical deviations, and a failed one counts as a high one.
CUT_OFF, FAILED = 7.0, 3.0
CHANCE = 0.01
CENTRAL = 0.35
TYPICAL_OF_NORMAL = 0.53  # the geometric mean of |z|


class Window(NamedTuple):
    """The samples near the centre."""

    places: Array
    values: Array  # less the median of their block; infinite where they failed
    blocks: NDArray[np.int64]  # numbered from 0
    nearness: Array  # from 1 down to 0


class Surface(NamedTuple):
    gradient: Array
    hessian: Array
    slope_error: float  # the standard error of one entry, on average
    curvature_error: float
    misfit: float  # at the centre, in standard errors: a narrow well or pole shows here
    stands_out: bool  # noise alone would hardly give this much slope and curvature
    samples: float  # weighted by nearness


def fit(
    window: Window, prior: Array, noise: float, typical_curvature: float, is_robust: bool = True
) -> Surface:
    """Fit the values, given the last Hessian and the noise of one replication."""
    dim, count = len(prior), float(window.nearness.sum())
    predicted = 0.5 * np.einsum("ij,ij->i", window.places @ prior, window.places)
    # From here on, values are in this unit.
    terms, unit = _terms(window, predicted, count, 0.0 if is_robust else noise)
    firmness = (
        _firmness(dim, terms.shape[1] - 1) / min(max(typical_curvature / unit, 0.3), 1e8) ** 2
    )
    weights, deviation = window.nearness.copy(), min(max(noise / unit, 0.1), 1.0)
    for is_last in (False, True) if is_robust else (True,):
        rows, leverages = _centred(terms, weights, window.blocks)
        ridge = firmness * deviation**2 + 1e-10 * count
        solution, covariance = _solve(rows.T @ rows, ridge)
        residuals = (rows[:, -1] - rows[:, :-1] @ solution) / np.sqrt(weights)
        if not is_last:
            fitted = len(ridge) - float(covariance.diagonal() @ ridge)
            deviation = reweigh(
                window.places, window.nearness, residuals, leverages, fitted, weights
            )
    if not is_robust:
        freedom = weights @ (1 - leverages) + 1e-9
        deviation = max(noise / unit, math.sqrt(weights @ residuals**2 / freedom))
    hessian = prior + unit * _hessian(solution, dim)
    if dim > MOST_SOLVED_DIM:
        hessian += unit * _cross_terms(window.places, weights, residuals, ridge[dim])
    explained = rows[:, :-1] @ solution
    explained += _centred(predicted[:, np.newaxis] / unit, weights, window.blocks)[0][:, 0]
    stands_out = explained @ explained > deviation**2 * chdtri(len(ridge) - dim, CHANCE)
    parts = np.split(np.abs(covariance.diagonal()[:-dim]), [dim])
    errors = [unit * deviation * math.sqrt(part.mean()) for part in parts]
    central = weights * (np.einsum("ij,ij->i", window.places, window.places) < CENTRAL**2)
    misfit = abs(central @ residuals) / (deviation * math.sqrt(central.sum() + 1e-9))
    return Surface(unit * solution[:dim], hessian, errors[0], errors[1], misfit, stands_out, count)


def _firmness(dim: int, terms: int) -> Array:
    firmness = np.full(terms, 2 / CURVATURE_PRIOR**2)
    firmness[:dim], firmness[dim : 2 * dim] = SLOPE_PRIOR**-2, CURVATURE_PRIOR**-2
    firmness[-dim:] = CUBIC_PRIOR**-2
    return firmness


def _solve(gram: Array, ridge: Array) -> tuple[Array, Array]:
    """Return the coefficients, and their covariance for a noise of 1."""
    factor, _ = dpotrf(gram[:-1, :-1] + np.diag(ridge))
    upper, _ = dpotri(factor)
    covariance = upper + upper.T - np.diag(upper.diagonal())
    return covariance @ gram[-1, :-1], covariance


def _cross_terms(places: Array, weights: Array, residuals: Array, ridge: float) -> Array:
    """Estimate each cross term on its own, as a spherical design nearly allows."""
    dim, fourths = places.shape[1], weights * np.einsum("ij,ij->i", places, places) ** 2
    moments = (places.T * (weights * residuals)) @ places
    np.fill_diagonal(moments, 0.0)
    # The last part keeps one sample from being explained many times over.
    return np.asarray(moments / (fourths.sum() / dim / (dim + 2) + 2 * ridge + fourths.mean() / 2))


@compiled
def _terms(window: Window, predicted: Array, count: float, spikes: float) -> tuple[Array, float]:
    """Return a row per sample, which ends in its surprise, and the unit of the surprises.

    `spikes` is the deviation of noise whose outliers must count, or 0.
    """
    size, dim = window.places.shape
    crosses = dim * (dim - 1) // 2 if dim <= MOST_SOLVED_DIM else 0
    terms, surprises = np.empty((size, 3 * dim + crosses + 1)), _surprises(window, predicted)
    unit = max(spikes, _typical(surprises, window.nearness))
    for row in range(size):
        squares, column = 0.0, 2 * dim
        for axis in range(dim):
            place = window.places[row, axis]
            terms[row, axis], terms[row, dim + axis] = place, 0.5 * place**2
            squares += place**2
            for other in range(axis if crosses else 0):
                terms[row, column] = place * window.places[row, other]
                column += 1
        for axis in range(dim):
            terms[row, column + axis] = squares * window.places[row, axis]
        # The limit rises with the count, so that in the end the mean is what is fitted.
        limit = CUT_OFF * max(1.0, squares) * (1 + (0.5 if spikes else 0.05) * math.sqrt(count))
        cut = max(-limit, min(limit, surprises[row] / unit))
        terms[row, column + dim] = cut if window.values[row] < np.inf else FAILED
    return terms, unit


@compiled
def _surprises(window: Window, predicted: Array) -> Array:
    totals = np.zeros((_block_count(window.blocks), 2))
    for row, block in enumerate(window.blocks):
        totals[block, 0] += window.nearness[row] * predicted[row]
        totals[block, 1] += window.nearness[row]
    surprises = np.empty(len(predicted))
    for row, block in enumerate(window.blocks):
        surprises[row] = window.values[row] - predicted[row] + totals[block, 0] / totals[block, 1]
    return surprises


@kernel
def _typical(values: Array, weights: Array) -> float:
    """Return a deviation from the geometric mean of the sizes, which no wild value can sway."""
    logs, total = 0.0, 0.0
    for row in range(len(values)):
        if 0 < abs(values[row]) < np.inf:
            logs += weights[row] * math.log(abs(values[row]))
            total += weights[row]
    return math.exp(logs / total) / TYPICAL_OF_NORMAL if total else 1e-150


@kernel
def _block_count(blocks: NDArray[np.int64]) -> int:
    last = 0
    for block in blocks:
        last = max(last, block)
    return last + 1


@compiled
def _centred(terms: Array, weights: Array, blocks: NDArray[np.int64]) -> tuple[Array, Array]:
    """Return the weighted rows less their block's mean, and each row's share of its block."""
    size, width = terms.shape
    sums, totals = np.zeros((_block_count(blocks), width)), np.zeros(_block_count(blocks))
    for row, block in enumerate(blocks):
        totals[block] += weights[row]
        for column in range(width):
            sums[block, column] += weights[row] * terms[row, column]
    rows, shares = np.empty((size, width)), np.empty(size)
    for row, block in enumerate(blocks):
        root, inverse = math.sqrt(weights[row]), 1 / totals[block]
        shares[row] = weights[row] * inverse
        for column in range(width):
            rows[row, column] = root * (terms[row, column] - sums[block, column] * inverse)
    return rows, shares


@compiled
def _hessian(solution: Array, dim: int) -> Array:
    hessian, column = np.zeros((dim, dim)), 2 * dim
    for axis in range(dim):
        hessian[axis, axis] = solution[dim + axis]
        for other in range(axis if len(solution) > 3 * dim else 0):
            hessian[axis, other] = hessian[other, axis] = solution[column]
            column += 1
    return hessian
