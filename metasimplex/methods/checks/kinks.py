"""Tells a kink from a smooth minimum, by how a second difference grows with its length."""

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Sample, Search, values_at
from metasimplex.problem.bounds import Box

# Guard: over FAR times the length, a second difference grows FAR^2-fold if f is quadratic and
# FAR-fold across a kink. Below LEAST_GROWTH, a kink makes up a third of it or more.
FAR, LEAST_GROWTH = 4.0, 12.0
MOST_GROWTH = 2 * FAR**2  # past it, f is of a higher order, or a kink lies between the probes
MULTIPLES = np.array([1.0, -1.0, FAR, -FAR])  # of an offset, at which to evaluate


def growth(changes: Array, least_resolved: float) -> float:
    """Return that factor, from the changes in f at `MULTIPLES`. It is 0 beside a wall."""
    near, far = changes[0] + changes[1], changes[2] + changes[3]
    if not np.isfinite(changes).all():
        return 0.0
    return float(far / near) if abs(near) > least_resolved else FAR**2


def probe(centre: Sample, offset: Array, box: Box) -> Search[Array]:
    """Return the changes in f at `MULTIPLES` of the offset, where the bounds allow it."""
    offset = offset * box.holds(centre.point + np.outer(MULTIPLES, offset)).all(axis=0)
    if not offset.any():
        return np.zeros(len(MULTIPLES))
    return (
        yield from values_at(box.clip(centre.point + np.outer(MULTIPLES, offset)))
    ) - centre.value


def is_of_higher_order(changes: Array, least_resolved: float) -> bool:
    """Return whether f grows faster than a quadratic, as it does at a singular minimum.

    It also does with a kink between the near and the far probes, but then the near ones lie on a
    slope, so that their difference is far larger than their sum.
    """
    is_sloping = abs(changes[0] - changes[1]) > FAR * abs(changes[0] + changes[1])
    return growth(changes, least_resolved) > MOST_GROWTH and not is_sloping


def generic_direction(count: int, rng: np.random.Generator) -> Array:
    """Return a random unit vector with no small entry, so that it crosses every kink."""
    entries = rng.uniform(0.5, 1.0, count) * rng.choice([-1.0, 1.0], count)
    return np.asarray(entries / np.linalg.norm(entries))
