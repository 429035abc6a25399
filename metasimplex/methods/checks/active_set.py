"""Feasible directions to probe along, at a point on any face or corner.

Each nearby constraint gets a direction that leaves it and keeps to the others. The remaining
directions span the null space of them all (Nocedal and Wright, 2006).
"""

from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array, Mask
from metasimplex.problem.half_spaces import (
    HalfSpaces,
    joined,
    multipliers,
    null_space_of,
    restoration,
)

INDEPENDENT = 1e-7  # guard: a normal this near the span of others is rounding away from it
BLOCKING = 1e-4  # guard: in scales; a face this near would cut a probe too short


class Directions(NamedTuple):
    """N independent rows. Those that leave a constraint come last, and are one-sided."""

    rows: Array
    is_one_sided: Mask
    is_equality: Mask


def feasible_directions(
    faces: HalfSpaces, tangents: HalfSpaces, is_equality: Mask, gradient: Array
) -> Directions:
    """Return the directions for these nearby linear faces and tangents of nonlinear constraints."""
    both = joined(tangents, faces)
    is_equality = np.append(is_equality, np.zeros(len(faces.gaps), dtype=bool))
    is_slack = multipliers(gradient, both, BLOCKING) == 0
    chosen = _independent(both.normals, np.lexsort((both.gaps, is_slack, ~is_equality)))
    normals, dim = both.normals[chosen], len(gradient)
    inward = _within(-np.linalg.pinv(normals).T.astype(float), faces.select(faces.gaps < BLOCKING))
    free = np.zeros(dim - len(chosen), dtype=bool)
    rows = np.vstack([null_space_of(normals).T, inward])
    return Directions(rows, np.arange(dim) >= len(free), np.append(free, is_equality[chosen]))


def _independent(normals: Array, order: np.ndarray) -> list[int]:
    """Return a maximal independent set, by Gram-Schmidt in this order."""
    chosen, basis = list[int](), normals[:0]
    for index in order:
        rest = normals[index] - (basis @ normals[index]) @ basis
        if (length := np.linalg.norm(rest)) > INDEPENDENT:
            chosen.append(int(index))
            basis = np.vstack([basis, rest / length])
    return chosen


def _within(directions: Array, faces: HalfSpaces) -> Array:
    """Tilt directions toward the interior, where more faces meet than are independent."""
    approach = directions @ faces.normals.T
    if not (approach > INDEPENDENT).any():
        return directions
    interior = restoration(faces._replace(gaps=-np.ones(len(faces.gaps))))
    retreat = -faces.normals @ interior
    shares = approach[:, retreat > 0.5] / retreat[retreat > 0.5]
    # Twice the least tilt keeps two directions from landing on the same edge.
    return np.asarray(directions + 2 * np.outer(shares.max(axis=1, initial=0.0), interior))
