"""Changes the models as little as it takes to match new values.

This is the least Frobenius norm update of Powell (2004), written as Gaussian-process regression.
For offsets u and v in radii, the prior covariance of the change in a model is

    SLOPE (u.v) + (u.v)^2 + cubic (u.v)^3 + rescaling b(u) b(v),

where b is that model's own quadratic part, scaled to a Hessian of unit size. A value has noise of
variance ridge |u|^6. Powell has only the first two terms. The cubic one is not kept in the model:
it takes up what distant points would otherwise force into the Hessian.

Once the points are more than a quadratic needs, they can show that it fits nearly exactly. So the
fit is also made with `cubic` and `ridge` multiplied by `faint`, and the likelier one is kept.

All models share one Cholesky factor. The last term differs between them, and is added by the
Sherman-Morrison formula, at the cost of a second right-hand side for each.
"""

import math

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.compiler import compiled
from metasimplex.methods.trust_region.linear_algebra import (
    copy_into,
    frobenius_norm,
    order_statistic,
    solve_positive_definite,
)
from metasimplex.methods.trust_region.models import Quadratics
from metasimplex.methods.trust_region.settings import TrustRegionSettings

# Guards, which the compiled code needs as constants.
SLOPE = 1e6  # the gradient is all but free, yet keeps its value where there is no data
JITTER = 1e-13  # of the diagonal, so that the factor exists for points that nearly coincide
OUTLIER = 1e3  # a point that rises this many times more steeply than most would swamp them
STALE = 1e6  # a model that predicts this many times the real changes is past correcting


def refit(
    models: Quadratics, offsets: Array, changes: Array, radius: float, settings: TrustRegionSettings
) -> None:
    """Match `changes`, which has a column per model. If the fit breaks down, they are cleared."""
    priors = settings.cubic, settings.ridge, settings.faint, settings.rescaling
    if not _refit(offsets, changes, models.gradients, models.hessians, radius, *priors):
        models.gradients[:], models.hessians[:] = 0.0, 0.0


@compiled
def _refit(
    offsets: Array,
    changes: Array,
    gradients: Array,
    hessians: Array,
    radius: float,
    cubic: float,
    ridge: float,
    faint: float,
    rescaling: float,
) -> bool:
    count, dim = offsets.shape
    units = np.empty((count, dim))
    for point in range(count):
        for axis in range(dim):
            units[point, axis] = offsets[point, axis] / radius
    sides, sizes = _right_hand_sides(units, changes, gradients, hessians, radius)
    solved, deviance = _solve(_covariance(units, changes, cubic, ridge), sides, count - dim)
    if count > dim * (dim + 3) // 2:
        covariance = _covariance(units, changes, faint * cubic, faint * ridge)
        rival, rival_deviance = _solve(covariance, sides, count - dim)
        solved = rival if rival_deviance < deviance else solved
    return _update(units, sides, solved, sizes, gradients, hessians, radius, rescaling)


@compiled
def _solve(covariance: Array, sides: Array, freedom: int) -> tuple[Array, float]:
    """Return K^-1 times the sides, and -2 log likelihood of the misfits y, but for a constant.

    With each model's own variance fitted, it is the sum of freedom log(y' K^-1 y) + log det K
    (Rasmussen and Williams, 2006, equation 5.8). The free gradient takes N degrees of freedom.
    """
    solved, log_determinant, deviance = np.empty(sides.shape), 0.0, 0.0
    copy_into(solved, sides)
    solve_positive_definite(covariance, solved)
    for point in range(len(covariance)):
        log_determinant += 2 * math.log(covariance[point, point])
    for row in range(0, len(sides), 2):
        squares = 0.0
        for point in range(len(covariance)):
            squares += sides[row, point] * solved[row, point]
        if squares != 0:
            deviance += freedom * math.log(abs(squares)) + log_determinant
    return solved, deviance


@compiled
def _right_hand_sides(
    units: Array, changes: Array, gradients: Array, hessians: Array, radius: float
) -> tuple[Array, Array]:
    """Return each model's misfits and its b at the points, in turn, and its Hessian's size."""
    (count, dim), models = units.shape, len(gradients)
    sides, sizes = np.empty((2 * models, count)), np.empty(models)
    for model in range(models):
        products, most_bend, most_change = np.dot(units, hessians[model]), 0.0, 0.0
        size = frobenius_norm(hessians[model]) * radius * radius / (2 * math.sqrt(dim))
        for point in range(count):
            slope, bend = 0.0, 0.0
            for axis in range(dim):
                slope += gradients[model, axis] * units[point, axis]
                bend += products[point, axis] * units[point, axis]
            bend = 0.5 * bend * radius * radius
            sides[2 * model, point] = changes[point, model] - slope * radius - bend
            sides[2 * model + 1, point] = bend / size if size > 0 else 0.0
            most_bend = max(most_bend, abs(bend))
            most_change = max(most_change, abs(changes[point, model]))
        sizes[model] = size
        if most_bend > STALE * most_change:  # it was learned on a far steeper part
            sizes[model] = -1.0
            for point in range(count):
                sides[2 * model, point], sides[2 * model + 1, point] = changes[point, model], 0.0
    return sides, sizes


@compiled
def _covariance(units: Array, changes: Array, cubic: float, ridge: float) -> Array:
    """Return the shared part of the prior covariance, with the noise, in the upper triangle."""
    covariance, count = np.dot(units, units.T), len(units)
    squares, slopes = np.empty(count), np.empty(count)
    for point in range(count):
        square = squares[point] = covariance[point, point]
        slopes[point] = abs(changes[point, 0]) / (square + math.sqrt(square))
    typical = order_statistic(slopes, count // 2)
    for point in range(count):
        row, square = covariance[point, point:], squares[point]
        for column in range(len(row)):
            row[column] *= SLOPE + row[column] * (1 + cubic * row[column])
        excess = min(slopes[point] / (OUTLIER * typical), 1e60) if typical > 0 else 0.0
        row[0] += JITTER * row[0] + (ridge * square + excess**3) * square**2
    return covariance  # type: ignore[no-any-return]


@compiled
def _update(
    units: Array,
    sides: Array,
    solved: Array,
    sizes: Array,
    gradients: Array,
    hessians: Array,
    radius: float,
    rescaling: float,
) -> bool:
    """Add the posterior mean's linear and quadratic parts. Return whether they are finite."""
    (count, dim), total = units.shape, 0.0
    weighted, slopes = np.empty((count, dim)), np.empty(dim)
    for model in range(len(gradients)):
        with_misfits, with_itself = 0.0, 0.0
        for point in range(count):
            with_misfits += sides[2 * model + 1, point] * solved[2 * model, point]
            with_itself += sides[2 * model + 1, point] * solved[2 * model + 1, point]
        growth = rescaling * with_misfits / (1 + rescaling * with_itself)
        for axis in range(dim):
            slopes[axis] = 0.0
        for point in range(count):
            weight = solved[2 * model, point] - growth * solved[2 * model + 1, point]
            for axis in range(dim):
                weighted[point, axis] = weight * units[point, axis]
                slopes[axis] += weighted[point, axis]
        change, size = np.dot(weighted.T, units), sizes[model]
        kept = 1 + growth / size if size > 0 else 0.0
        for axis in range(dim):
            old = gradients[model, axis] if size >= 0 else 0.0
            gradients[model, axis] = old + SLOPE * slopes[axis] / radius
            # No value shows an antisymmetric part, so its rounding would outlast a steep start.
            for other in range(axis + 1):
                new = (
                    kept * hessians[model, axis, other] + 2 * change[axis, other] / radius / radius
                )
                hessians[model, axis, other] = hessians[model, other, axis] = new
                total += new
            total += gradients[model, axis]
    return math.isfinite(total)
