"""Recognizes a linear constraint that was written as a function, as in SciPy's dicts."""

import warnings
from collections.abc import Callable

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.problem.bounds import Box

# Probes go this many scales each way, to meet the kinks of abs, min and max as well.
DISTANCES = (0.3, 3.0, 30.0, 1e4, 1e8)
PROBES_PER_DISTANCE = 3
MISMATCH = 1e-11  # of the size of the terms
MOST_VARIABLES = 1000


def as_affine(
    function: Callable[[Array], Array], start: Array, box: Box
) -> tuple[Array, Array] | None:
    """Return the matrix and constant, or None as soon as a probe within the bounds shows a bend."""
    if len(start) > MOST_VARIABLES:
        return None
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            return _probe(function, start, box)
    except (ArithmeticError, ValueError):  # as from math.sqrt; a linear function has no domain
        return None


def _probe(
    function: Callable[[Array], Array], start: Array, box: Box
) -> tuple[Array, Array] | None:
    rng, scale = np.random.default_rng(0), np.maximum(np.abs(start), 1.0)
    first, way = function(start), box.fit_steps(start, scale * rng.uniform(0.1, 0.3, len(start)))
    middle, end = function(box.clip(start + way / 2)), function(box.clip(start + way))
    if not (
        np.abs(first + end - 2 * middle) <= 1e-9 * (np.abs(first) + np.abs(end) + np.abs(middle))
    ).all():
        return None
    points = box.clip(start + np.diag(box.fit_steps(start, scale)))
    steps = points.diagonal() - start
    matrix = np.array([function(point) - first for point in points]).T / np.where(
        steps, steps, np.inf
    )
    if not matrix.any(axis=1).all():  # more likely a hinge that has not been reached
        return None
    constant = first - matrix @ start
    for distance in np.repeat(DISTANCES, PROBES_PER_DISTANCE):
        way = distance * scale * rng.standard_normal(len(start))
        for point in box.clip(np.array([start + way, start - way])):
            terms = np.abs(matrix) @ (np.abs(point) + scale) + (1 + distance) * np.abs(first)
            if not (np.abs(function(point) - matrix @ point - constant) <= MISMATCH * terms).all():
                return None
    return matrix, constant
