"""The Hessians at a finished run's answer, from the evaluations that it has already made.

This is weighted least squares, in the dual form, so that the terms which the points leave open stay
near a multiple of the identity. It works in coordinates in which the Hessian is nearly round: those
of the run's final check, or else those in which its nearest points lie evenly around the answer.
"""

import numpy as np

from metasimplex.core.arrays import Array

# Guards.
MOST_POINTS = 600  # a fit takes the cube of their number in time
SPANNED = 1e-10  # of the largest singular value; the points keep to an equality along a smaller one
SCATTER_ITERATIONS = 12  # each cuts the error of the shape severalfold
MEDIAN_ITERATIONS = 3  # more change the axes little
OUTLYING = 3.0  # times the median error
RIDGE = 1e-3  # of the largest spread; along a smaller one, a change is mostly of the next order
JITTER = 1e-9  # of the diagonal, so that points which nearly coincide do no harm


def hessians_at(offsets: Array, changes: Array, error: float, metric: Array | None) -> Array | None:
    """Return a Hessian for each column of `changes`, or None if the points are too few.

    The offsets from the answer are in scales, over which a function is taken to depart wholly from
    a quadratic. `error` is that of one value in the first column.
    """
    lengths = np.abs(offsets).max(axis=1)
    dim, usable = offsets.shape[1], np.flatnonzero((lengths > 0) & np.isfinite(changes).all(axis=1))
    if len(usable) < 2 * dim + 1:
        return None
    # The relative error of a second difference: by the third derivative, and by that of the values.
    deviations = np.hypot(lengths[usable], error / (np.abs(changes[usable, 0]) + error + 1e-300))
    kept = usable[
        np.argsort(deviations, kind="stable")[: min(2 * (dim + 1) * (dim + 2), MOST_POINTS)]
    ]
    whitener = _whitener(offsets[kept]) if metric is None else inverse_of(metric).T
    units = offsets[kept] @ whitener
    # Each function is taken to have the same error, as a share of its range.
    ranges = np.abs(changes[kept]).max(axis=0) + 1e-300
    if (found := _fit(units, changes[kept] / ranges, lengths[kept], error / ranges[0])) is None:
        return None
    return np.asarray(whitener @ found @ whitener.T * ranges[:, np.newaxis, np.newaxis])


def pooled_hessian(hessians: Array) -> Array:
    """Return the mean of those that are not far off, in the metric of their median.

    A run may leave a soft direction unmeasured, and its guess there would swamp the others.
    """
    sizes = np.sqrt(np.abs(hessians.diagonal(axis1=1, axis2=2)).max(axis=0)) + 1e-150
    scaled = hessians / np.outer(sizes, sizes)
    curvatures, axes = np.linalg.eigh(scaled.mean(axis=0))
    for _ in range(MEDIAN_ITERATIONS):  # of each entry, along the median's own axes
        curvatures, turn = np.linalg.eigh(np.median(axes.T @ scaled @ axes, axis=0))
        axes = axes @ turn
    axes /= np.sqrt(np.abs(curvatures) + SPANNED * np.abs(curvatures).max() + 1e-300)
    errors = np.linalg.norm(axes.T @ scaled @ axes - np.diag(np.sign(curvatures)), axis=(1, 2))
    return np.asarray(hessians[~(errors > max(1.0, OUTLYING * np.median(errors)))].mean(axis=0))


def inverse_of(metric: Array) -> Array:
    """Return the pseudo-inverse, whatever the units of the rows and the lengths of the columns."""
    rows = np.abs(metric).max(axis=1) + 1e-300
    columns = np.linalg.norm(metric / rows[:, np.newaxis], axis=0) + 1e-300
    return np.asarray(np.linalg.pinv(metric / np.outer(rows, columns)) / np.outer(columns, rows))


def secant_hessians(moves: Array, changes: Array) -> Array:
    """Return the symmetric H_i that best give the changes in each gradient i over these moves.

    With S the sum of s s' and B that of y s', least squares gives H S + S H = B + B'. The basis
    of S's eigenvectors makes that diagonal.
    """
    squares, axes = np.linalg.eigh(moves.T @ moves)
    products = np.einsum("kia,kb->iab", changes @ axes, moves @ axes)
    sums = np.add.outer(squares, squares) + RIDGE * squares[-1] + 1e-300
    return np.asarray(axes @ ((products + products.swapaxes(1, 2)) / sums) @ axes.T)


def _whitener(offsets: Array) -> Array:
    """Return columns that make the directions isotropic: the scatter matrix of Tyler (1987)."""
    whitener = np.eye(offsets.shape[1])
    for _ in range(SCATTER_ITERATIONS):
        units = offsets @ whitener
        units /= np.linalg.norm(units, axis=1, keepdims=True)
        _, sizes, axes = np.linalg.svd(units, full_matrices=False)
        is_spanned = sizes > SPANNED * sizes[0]
        # Half steps keep it finite where many points lie on one face, and its limit is singular.
        whitener = whitener @ (axes[is_spanned].T / np.sqrt(sizes[is_spanned] / sizes[0]))
    return whitener


def _fit(units: Array, changes: Array, lengths: Array, error: float) -> Array | None:
    """Each row is divided by its squared length, so that it measures a curvature."""
    squares = np.vecdot(units, units)
    directions, curvatures = units / np.sqrt(squares)[:, None], changes / squares[:, None]
    # The level, the slopes and the mean curvature are free.
    trend = np.column_stack([np.ones(len(units)), units, squares]) / squares[:, None]
    size = np.inf
    for _ in range(2):  # the first pass finds how large a curvature is, in the most curved function
        deviations = np.hypot(lengths, error / (size * squares + 1e-300))[:, None]
        size = np.abs(_least_squares(trend / deviations, curvatures / deviations)[-1]).max()
    deviations = np.hypot(lengths, error / (size * squares + 1e-300)).clip(max=1e8)
    kernel = np.square(directions @ directions.T) + np.diag(deviations**2 + JITTER)
    try:
        inverse_factor = np.linalg.inv(np.linalg.cholesky(kernel))
    except np.linalg.LinAlgError:
        return None
    free = _least_squares(inverse_factor @ trend, inverse_factor @ curvatures)
    weights = inverse_factor.T @ inverse_factor @ (curvatures - trend @ free)
    halves = np.einsum("pk,pi,pj->kij", weights, directions, directions, optimize=True)
    hessians = 2 * (halves + np.multiply.outer(free[-1], np.eye(units.shape[1])))
    return hessians if np.isfinite(hessians).all() else None


def _least_squares(matrix: Array, sides: Array) -> Array:
    norms = np.linalg.norm(matrix, axis=0) + 1e-300
    return np.asarray((np.linalg.lstsq(matrix / norms, sides)[0].T / norms).T)
