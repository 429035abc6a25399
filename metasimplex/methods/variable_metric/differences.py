"""Gradients by forward differences along the columns of a metric's basis."""

from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Sample, Search, values_at
from metasimplex.problem.bounds import Box
from metasimplex.problem.half_spaces import half_spaces_within, restoration
from metasimplex.problem.termination import ROUNDING

LEAST_DIFFERENCE = 100 * ROUNDING  # guard: of x, so that rounding leaves the directions independent
# Guard: multiples of a failed difference. The first avoids a wall, and the others bad luck.
RETRIES = (-1.0, 0.9, -0.9, 0.8, -0.8)
BLEND = 1e-3  # guard: of the rises; curvature over so short a difference gives far less


class Plane(NamedTuple):
    """The tangent plane of f at a point."""

    point: Array
    value: float
    gradient: Array
    centroid: Array  # of the points that it was measured at
    rises: Array  # of f at those
    error: float | None = None  # relative, once it has been tested

    @property
    def rounding(self) -> float:
        """The change in f from the rounding of x."""
        return ROUNDING * float(np.abs(self.gradient) @ np.abs(self.point))

    def miss(self, at_centroid: float) -> float:
        return float(abs(at_centroid - self.value - self.rises.mean()))

    def tested(self, at_centroid: float) -> "Plane":
        return self._replace(error=self.miss(at_centroid) / (np.abs(self.rises).mean() + 1e-300))

    def is_linear(self, resolution: float) -> bool:
        """Return whether the test found no more error than rounding accounts for."""
        assert self.error is not None
        rise = np.abs(self.rises).mean() + 1e-300
        return bool(self.error <= BLEND + (resolution + self.rounding) / rise)


def difference_points(point: Array, directions: Array, box: Box) -> tuple[Array, Array, Array]:
    """Return where the differences start, their ends, and the directions as they are taken.

    Near a face, they start from a point just far enough inside for all of them.
    """
    lost = (LEAST_DIFFERENCE * np.abs(point) / np.abs(directions).max(axis=0)).max()
    directions = directions * max(1.0, lost)
    if box.is_bounded and len((faces := half_spaces_within(box, point, directions.T, 1.0)).gaps):
        margins = faces.normals.max(axis=1).clip(0.0)
        point = box.clip(
            point + restoration(faces._replace(gaps=faces.gaps - margins)) @ directions
        )
    return point, box.clip(point + directions), directions


def tangent_plane(at: Sample, directions: Array, box: Box) -> Search[Plane | None]:
    """Return the plane from one difference per row of `directions`, or None if f fails there."""
    point, points, directions = difference_points(at.point, directions, box)
    if (point != at.point).any():
        values = yield from values_at(np.vstack([point, points]))
        value, values = values[0], values[1:]
    else:
        value, values = at.value, (yield from values_at(points))
    for multiple in RETRIES:
        if (failed := np.isinf(values)).any():
            points[failed] = box.clip(point + multiple * directions[failed])
            values[failed] = yield from values_at(points[failed])
    try:
        gradient = np.linalg.solve(points - point, values - value).astype(float)
    except np.linalg.LinAlgError:
        return None
    centroid = box.clip(point + (points - point).mean(axis=0))
    return (
        Plane(point, value, gradient, centroid, values - value)
        if np.isfinite(gradient).all()
        else None
    )
