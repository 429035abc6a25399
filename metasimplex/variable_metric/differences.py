"""Gradients by forward differences along the columns of a metric's basis."""

from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Sample, Search, values_at
from metasimplex.problem.bounds import Box
from metasimplex.problem.half_spaces import half_spaces_within, restoration
from metasimplex.problem.termination import ROUNDING

LEAST_DIFFERENCE = 100 * ROUNDING  # guard: of x, so that rounding leaves the directions independent


class Plane(NamedTuple):
    """The tangent plane of f at a point."""

    point: Array
    value: float
    gradient: Array


def tangent_plane(at: Sample, directions: Array, box: Box) -> Search[Plane | None]:
    """Return the plane from one difference per row of `directions`, or None if f fails there.

    Near a face, the differences start from a point just far enough inside for all of them.
    """
    point, value = at
    lost = (LEAST_DIFFERENCE * np.abs(point) / np.abs(directions).max(axis=0)).max()
    directions = directions * max(1.0, lost)
    if box.is_bounded and len((faces := half_spaces_within(box, point, directions.T, 1.0)).gaps):
        margins = faces.normals.max(axis=1).clip(0.0)
        point = box.clip(point + restoration(faces._replace(gaps=faces.gaps - margins)) @ directions)
    points = box.clip(point + directions)
    if (point != at.point).any():
        values = yield from values_at(np.vstack([point, points]))
        value, values = values[0], values[1:]
    else:
        values = yield from values_at(points)
    if (failed := np.isinf(values)).any():  # a hidden constraint: try the other side
        points[failed] = box.clip(point - directions[failed])
        values[failed] = yield from values_at(points[failed])
    try:
        gradient = np.linalg.solve(points - point, values - value)
    except np.linalg.LinAlgError:
        return None
    return Plane(point, value, gradient) if np.isfinite(gradient).all() else None
