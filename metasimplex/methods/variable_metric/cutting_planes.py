"""The cutting-plane model of the bundle method: the highest of the recent tangent planes."""

import math
from collections import deque

import numpy as np
from scipy.optimize import nnls

from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Sample, Search, values_at
from metasimplex.methods.variable_metric.differences import Plane
from metasimplex.problem.half_spaces import HalfSpaces

# Guards of the least-distance form.
WEIGHT = 10.0  # it changes the proximal term, and so the step, by up to 1 / WEIGHT^2
ACCURATE = 1e-3  # it is accurate for a gain of at least this, in its units
RESCALINGS = 3  # each takes the last gain for its unit


class CuttingPlanes(deque[Plane]):
    """The oldest plane gives way to a new one."""

    @property
    def gradients(self) -> Array:
        return np.array([plane.gradient for plane in self])

    def linearization_errors(self, centre: Sample, basis: Array, locality: float) -> Array:
        """Return how far below the centre each plane is taken to pass.

        Where f is not convex, a plane may pass above the centre, and is put as far below. A
        distant one may pass near it by chance, so its distance sets a floor (Kiwiel, 1985).
        """
        offsets = centre.point - np.array([plane.point for plane in self])
        values = np.array([plane.value for plane in self])
        errors = np.abs(centre.value - values - np.vecdot(self.gradients, offsets))
        squares = np.square(np.linalg.solve(basis, offsets.T)).sum(axis=0)
        return np.asarray(np.maximum(errors, locality * squares))

    def drop_blends(self, resolution: float) -> Search[bool]:
        """Drop the planes that miss f amid their own differences. Return whether there were any.

        Differences across a kink blend two gradients, entry by entry, into one outside their hull.
        """
        planes = list(self)
        untested = [index for index, plane in enumerate(planes) if plane.error is None]
        values = yield from values_at(np.array([planes[index].centroid for index in untested]))
        for index, value in zip(untested, values.tolist(), strict=True):
            planes[index] = planes[index].tested(value)
        self.clear()
        self.extend(plane for plane in planes if plane.is_linear(resolution))
        return len(self) < len(planes)


def proximal_step(slopes: Array, errors: Array, faces: HalfSpaces) -> tuple[Array, float]:
    """Minimize max(slopes @ s - errors) + |s|^2 / 2 within the faces.

    Return the step and the planes' decrease.
    """
    count, gain = len(errors), float((np.vecdot(slopes, slopes) + errors).min())
    step = np.zeros(slopes.shape[1])
    for _ in range(RESCALINGS):
        if not (unit := gain) > 0:
            break
        of_planes, of_faces = np.split(_multipliers(slopes, errors, faces, unit), [count])
        step = -of_planes @ slopes - of_faces @ faces.normals
        gain = float(step @ step + of_planes @ errors + of_faces @ faces.gaps)
        if gain > ACCURATE * unit:
            break
    return step, gain


def _multipliers(slopes: Array, errors: Array, faces: HalfSpaces, unit: float) -> Array:
    """Solve the dual, in the least-distance form of Lawson and Hanson (1974, chapter 23)."""
    count, root = len(errors), math.sqrt(unit)
    rows = np.vstack([slopes / root, faces.normals])
    heights = np.append(np.full(count, WEIGHT), np.zeros(len(faces.gaps)))
    limits = np.append(WEIGHT**2 - errors / unit, -faces.gaps / root)
    norms = np.hypot(np.linalg.norm(rows, axis=1), heights)
    columns = np.vstack([-rows.T, heights, limits / WEIGHT]) / norms
    weights = nnls(columns, np.eye(len(columns))[-1], maxiter=30 * (len(rows) + 10))[0] / norms
    weights /= weights[:count].sum()
    weights[count:] *= root
    return np.asarray(weights)
