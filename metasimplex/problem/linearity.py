"""Recognizes a linear constraint that was written as a function, as in SciPy's dicts."""

import warnings
from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.problem.bounds import Box

# Guards. The first four bound the calls that probing may cost.
DISTANCES = (0.3, 3.0, 30.0, 1e4, 1e8)  # in scales of the start
PROBES_PER_DISTANCE = 2
CORNER_VARIABLES = 6  # up to this many, every corner is probed; past it, as many at random
MOST_VARIABLES = 1000
MISMATCH = 1e-11  # of the size of the terms: more than their rounding


class Affine(NamedTuple):
    """matrix @ x + constant, which rounding may have put off by errors @ [|x|, 1]."""

    matrix: Array
    constant: Array
    errors: Array


def as_affine(function: Callable[[Array], Array], start: Array, box: Box) -> Affine | None:
    """Return the function's coefficients, or None once a probe within the bounds refutes them."""
    if len(start) > MOST_VARIABLES:
        return None
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            return _probe(function, start, box)
    except (ArithmeticError, ValueError):  # as from math.sqrt; a linear function has no domain
        return None


def _probe(function: Callable[[Array], Array], start: Array, box: Box) -> Affine | None:
    rng, scale = np.random.default_rng(0), np.maximum(np.abs(start), 1.0)
    first, way = function(start), box.fit_steps(start, scale * rng.uniform(0.1, 0.3, len(start)))
    middle, end = function(box.clip(start + way / 2)), function(box.clip(start + way))
    if not (
        np.abs(first + end - 2 * middle) <= 1e-9 * (np.abs(first) + np.abs(end) + np.abs(middle))
    ).all():
        return None
    points = box.clip(start + np.diag(box.fit_steps(start, scale)))
    steps = np.where(points.diagonal() == start, np.inf, points.diagonal() - start)
    matrix = np.array([function(point) - first for point in points]).T / steps
    if not matrix.any(axis=1).all():  # more likely a hinge that has not been reached
        return None
    constant = first - matrix @ start
    for way in _ways(matrix, rng):
        for point in box.clip(np.array([start + scale * way, start - scale * way])):
            distance = np.abs((point - start) / steps).max()
            terms = np.abs(matrix) @ (np.abs(point) + scale) + (1 + distance) * np.abs(first)
            if not (np.abs(function(point) - matrix @ point - constant) <= MISMATCH * terms).all():
                return None
    return Affine(matrix, constant, _errors(matrix, constant, start, steps))


def _ways(matrix: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Yield the directions to probe, in scales. Each is taken both ways.

    A convex or concave function, such as max, min or abs of linear ones, departs most from its
    tangent at a corner of the region. Where there are too many corners, the likeliest go first:
    all variables together, each by itself, and those where a row is highest and lowest.
    """
    dim = matrix.shape[1]
    special = np.vstack([np.ones(dim), np.unique(np.sign(matrix), axis=0)[: 2**CORNER_VARIABLES]])
    for distance in DISTANCES:
        yield from distance * rng.standard_normal((PROBES_PER_DISTANCE, dim))
        yield distance * special[0]
    if dim <= CORNER_VARIABLES:
        corners = np.array([(1, *signs) for signs in product((1, -1), repeat=dim - 1)])
    else:
        corners = rng.choice((1, -1), (2 ** (CORNER_VARIABLES - 1), dim))
    yield from DISTANCES[-1] * np.vstack([special[1:], np.eye(dim), corners])


def _errors(matrix: Array, constant: Array, start: Array, steps: Array) -> Array:
    """A sum of k terms is rarely off by over sqrt(k) roundings (Higham 2002, section 2.8)."""
    share = (2 + np.sqrt(np.count_nonzero(matrix, axis=1))) * np.finfo(float).eps
    terms = np.abs(matrix) @ np.abs(start) + np.abs(constant)
    slopes = (matrix != 0) * (terms[:, np.newaxis] / np.abs(steps) + np.abs(matrix))
    return np.asarray(
        share[:, np.newaxis] * np.column_stack([slopes, terms + slopes @ np.abs(start)])
    )
