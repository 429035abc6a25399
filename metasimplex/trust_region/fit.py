"""Changes a quadratic as little as it takes to match new values.

This is Powell's least-change update, written as Gaussian-process regression. For
offsets u and v in radii, with b the old model's quadratic part scaled to a Hessian of
unit size, the prior covariance of the change is

    SLOPE (u.v) + (u.v)^2 + cubic (u.v)^3 + ISOTROPIC |u|^2 |v|^2 + rescaling b(u) b(v).

The cubic term is not kept. It soaks up what distant points would force into the Hessian.
"""

import math

import numpy as np
from scipy.linalg.lapack import dposv

from metasimplex.core.arrays import Array
from metasimplex.core.compiler import compiled, kernel
from metasimplex.trust_region.controls import Controls
from metasimplex.trust_region.quadratic import Quadratic

SLOPE = 1e6  # the gradient is all but free, yet keeps its value where there is no data
ISOTROPIC = 0.3
JITTER = 1e-13
OUTLIER = 1e3  # a point that rises this many times more steeply than most is discounted
# A model that predicts this many times the real rises was learned on a far steeper part,
# and correcting it would leave only rounding error.
STALE = 1e6

# The rows of the array that holds one number of each kind per point.
SQUARES, SHAPES, MISFITS, SLOPES = range(4)


def refit(
    model: Quadratic, offsets: Array, rises: Array, radius: float, controls: Controls
) -> tuple[Array, Array]:
    """Return the gradient and Hessian that match these rises, or zeros if the fit breaks down."""
    units = offsets / radius
    # In radii from here on.
    gradient, curvatures = model.gradient * radius, model.curvatures * radius**2
    features = np.empty((4, len(rises)))
    size = _describe(units, rises, gradient, curvatures, features)
    if size < 0:
        gradient[:], curvatures[:] = 0.0, 0.0
        size = _describe(units, rises, gradient, curvatures, features)
    columns = units.T.copy()  # NumPy's path for a product with its own transpose is slower
    covariance = units.dot(columns)
    _fill_covariance(covariance, features, controls.cubic, controls.rescaling, controls.ridge)
    _, weights, failed = dposv(covariance.T, features[MISFITS], overwrite_a=1)

    hessian = (columns * (2 * weights)).dot(units)
    isotropic, shape = features[:MISFITS].dot(weights).tolist()
    growth = controls.rescaling * shape / size if size > 0 else 0.0
    hessian.ravel()[:: len(hessian) + 1] += (1 + growth) * curvatures + 2 * ISOTROPIC * isotropic
    gradient += SLOPE * weights.dot(units)
    gradient /= radius
    hessian /= radius**2
    if failed or not math.isfinite(hessian.sum() + sum(gradient.tolist())):
        return np.zeros_like(gradient), np.zeros_like(hessian)
    return gradient, hessian


@compiled
def _describe(
    units: Array, rises: Array, gradient: Array, curvatures: Array, features: Array
) -> float:
    """Fill in the features, and return the Hessian's size, or -1 if the model is stale."""
    size, most_bend, most_rise = 0.0, 0.0, 0.0
    for curvature in curvatures:
        size = math.hypot(size, curvature / (2 * math.sqrt(len(curvatures))))
    for point in range(len(rises)):
        square, slope, bend = 0.0, 0.0, 0.0
        for axis in range(len(gradient)):
            square += units[point, axis] ** 2
            slope += gradient[axis] * units[point, axis]
            bend += 0.5 * curvatures[axis] * units[point, axis] ** 2
        features[SQUARES, point] = square
        features[SHAPES, point] = bend / size if size > 0 else 0.0
        features[MISFITS, point] = rises[point] - slope - bend
        features[SLOPES, point] = abs(rises[point]) / (square + math.sqrt(square))
        most_bend, most_rise = max(most_bend, abs(bend)), max(most_rise, abs(rises[point]))
    return -1.0 if most_bend > STALE * most_rise else size


@compiled
def _fill_covariance(
    products: Array, features: Array, cubic: float, rescaling: float, ridge: float
) -> None:
    """Turn the lower triangle of the products u.v into the covariance, with its noise."""
    squares, shapes, slopes = features[SQUARES], features[SHAPES], features[SLOPES]
    typical = _median(slopes)
    for row in range(len(products)):
        isotropic, shape = ISOTROPIC * squares[row], rescaling * shapes[row]
        for column in range(row + 1):
            product = products[row, column]
            polynomial = product * (SLOPE + product * (1 + cubic * product))
            products[row, column] = (
                polynomial + isotropic * squares[column] + shape * shapes[column]
            )
        # A point on a penalty or far up an exponential would swamp all the others.
        excess = min(slopes[row] / (OUTLIER * typical), 1e60) if typical > 0 else 0.0
        noise = ridge * squares[row] ** 3 + excess**3 * squares[row] ** 2
        products[row, row] += JITTER * products[row, row] + noise


@kernel
def _median(numbers: Array) -> float:
    """Count instead of sorting: no slower than the covariance, and far quicker to compile."""
    median = -np.inf
    for candidate in numbers:
        if candidate > median:
            below = 0
            for index in range(len(numbers)):
                below += numbers[index] < candidate
            if below <= len(numbers) // 2:
                median = candidate
    return median
