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
from scipy.linalg.lapack import dposv

from metasimplex.core.arrays import Array
from metasimplex.core.compiler import compiled
from metasimplex.methods.trust_region.models import Quadratics
from metasimplex.methods.trust_region.sample_set import order_statistic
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
    (count, dim), units = offsets.shape, offsets / radius
    sides, sizes = np.empty((2 * len(models.values), count)), np.empty(len(models.values))
    products, slopes = units @ models.hessians, models.gradients.dot(offsets.T)
    _fill_sides(sides, sizes, units, changes, slopes, products, models.hessians, radius)
    gram, cubic, ridge = units.dot(units.T), settings.cubic, settings.ridge
    solved, deviance = _solve(_covariance(gram, changes, cubic, ridge), sides, count - dim)
    if count > dim * (dim + 3) // 2:
        covariance = _covariance(gram, changes, settings.faint * cubic, settings.faint * ridge)
        rival, rival_deviance = _solve(covariance, sides, count - dim)
        solved = rival if rival_deviance < deviance else solved
    weighted = products  # whose room is free by now
    _weigh(
        weighted,
        models.gradients,
        models.hessians,
        units,
        sides,
        solved,
        sizes,
        radius,
        settings.rescaling,
    )
    change = units.T @ weighted / radius / radius
    # No value shows an antisymmetric part, so its rounding would outlast a steep start.
    change += 0.5 * models.hessians
    np.add(change, change.transpose(0, 2, 1), out=models.hessians)
    if not math.isfinite(models.hessians.sum() + models.gradients.sum()):
        models.gradients[:], models.hessians[:] = 0.0, 0.0


def _solve(covariance: Array, sides: Array, freedom: int) -> tuple[Array, float]:
    """Return K^-1 times the sides, and -2 log likelihood of the misfits y, but for a constant.

    With each model's own variance fitted, it is the sum of freedom log(y' K^-1 y) + log det K
    (Rasmussen and Williams, 2006, equation 5.8). The free gradient takes N degrees of freedom.
    """
    factor, solved, failure = dposv(covariance.T, sides.T, 1, 1)
    if failure:
        return np.full(sides.shape, np.nan), math.nan
    return solved.T, _deviance(factor, sides, solved.T, freedom)


@compiled
def _deviance(factor: Array, sides: Array, solved: Array, freedom: int) -> float:
    log_determinant, deviance = 0.0, 0.0
    for point in range(len(factor)):
        log_determinant += 2 * math.log(factor[point, point])
    for row in range(0, len(sides), 2):
        squares = 0.0
        for point in range(len(factor)):
            squares += sides[row, point] * solved[row, point]
        if squares != 0:
            deviance += freedom * math.log(abs(squares)) + log_determinant
    return deviance


@compiled
def _fill_sides(
    sides: Array,
    sizes: Array,
    units: Array,
    changes: Array,
    slopes: Array,
    products: Array,
    hessians: Array,
    radius: float,
) -> None:
    """Fill in each model's misfits and its b at the points, in turn, and its Hessian's size."""
    count, dim = units.shape
    for model in range(len(sizes)):
        size, most_bend, most_change = 0.0, 0.0, 0.0
        for axis in range(dim):
            for other in range(dim):
                size = math.hypot(size, hessians[model, axis, other])  # squares may overflow
        size = size * radius * radius / (2 * math.sqrt(dim))
        for point in range(count):
            bend = 0.0
            for axis in range(dim):
                bend += products[model, point, axis] * units[point, axis]
            bend = 0.5 * bend * radius * radius
            sides[2 * model, point] = changes[point, model] - slopes[model, point] - bend
            sides[2 * model + 1, point] = bend / size if size > 0 else 0.0
            most_bend = max(most_bend, abs(bend))
            most_change = max(most_change, abs(changes[point, model]))
        sizes[model] = size
        if most_bend > STALE * most_change:  # it was learned on a far steeper part
            sizes[model] = -1.0
            for point in range(count):
                sides[2 * model, point], sides[2 * model + 1, point] = changes[point, model], 0.0


@compiled
def _covariance(gram: Array, changes: Array, cubic: float, ridge: float) -> Array:
    """Return the shared part of the prior covariance, with the noise, in the upper triangle."""
    count = len(gram)
    covariance, slopes = np.empty((count, count)), np.empty(count)
    for point in range(count):
        slopes[point] = abs(changes[point, 0]) / (
            gram[point, point] + math.sqrt(gram[point, point])
        )
    typical = order_statistic(slopes, count // 2)
    for point in range(count):
        for column in range(point, count):
            product = gram[point, column]
            covariance[point, column] = product * (SLOPE + product * (1 + cubic * product))
        excess = min(slopes[point] / (OUTLIER * typical), 1e60) if typical > 0 else 0.0
        square, jitter = gram[point, point], JITTER * covariance[point, point]
        covariance[point, point] += jitter + (ridge * square + excess**3) * square**2
    return covariance


@compiled
def _weigh(
    weighted: Array,
    gradients: Array,
    hessians: Array,
    units: Array,
    sides: Array,
    solved: Array,
    sizes: Array,
    radius: float,
    rescaling: float,
) -> None:
    """Fill in each model's points times their weights, add its slope, and rescale its Hessian."""
    count, dim = units.shape
    for model in range(len(gradients)):
        with_misfits, with_itself, size = 0.0, 0.0, sizes[model]
        for point in range(count):
            with_misfits += sides[2 * model + 1, point] * solved[2 * model, point]
            with_itself += sides[2 * model + 1, point] * solved[2 * model + 1, point]
        growth = rescaling * with_misfits / (1 + rescaling * with_itself)
        for axis in range(dim):
            slope = 0.0
            for point in range(count):
                weight = solved[2 * model, point] - growth * solved[2 * model + 1, point]
                weighted[model, point, axis] = weight * units[point, axis]
                slope += weighted[model, point, axis]
            old = gradients[model, axis] if size >= 0 else 0.0
            gradients[model, axis] = old + SLOPE * slope / radius
            for other in range(dim):
                hessians[model, axis, other] *= 1 + growth / size if size > 0 else 0.0
