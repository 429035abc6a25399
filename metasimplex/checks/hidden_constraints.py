"""Walls: where the objective turns NaN, infinite or into a penalty.

Many stand in for bounds that the user did not declare, as when a square root meets a
negative parameter. Once found, they can be treated as bounds, which a search handles
far better.
"""

import numpy as np
from numpy.typing import NDArray

from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Sample, Search, values_at
from metasimplex.problem.bounds import Box

# A finite rise is a wall if it is this share of the descent and the value, and also
# dwarfs the change on the opposite side.
SHARE_OF_DESCENT, OVER_OPPOSITE = 0.03, 1e3
FENCE_REACH = 1e-3  # in scales
BISECTIONS = 24


def blocked(rises: Array, value: float, start_value: float) -> NDArray[np.bool_]:
    """Return which of the probes along, and then against, some directions hit a wall."""
    opposite = np.abs(np.roll(rises, len(rises) // 2))
    is_huge = rises > SHARE_OF_DESCENT * (abs(start_value - value) + abs(value))
    return np.asarray(
        np.isinf(rises) | (is_huge & (rises > OVER_OPPOSITE * opposite) & (opposite > 0))
    )


def is_slanted(centre: Sample, outward: Array, rises: Array, box: Box) -> Search[bool]:
    """Return whether the walls that these axis probes hit differ from bounds.

    The way down may then run along a wall, where no probe goes. A wall across one axis
    stays in the way when the other blocked variables back off; a slanted one does not.
    """
    if len(outward) < 2:
        return False
    backed_off = centre.point + outward - 100 * (outward.sum(axis=0) - outward)
    again = (yield from values_at(box.clip(backed_off))) - centre.value
    is_pinched = np.count_nonzero(outward.sum(axis=0)) < len(outward)
    return bool(is_pinched or (again < rises / 2).any())


def fence(centre: Sample, scale: Array, box: Box, start_value: float) -> Search[Box | None]:
    """Return the box cut back to the walls beside the centre, or None if they are not bounds."""
    reach = np.diag(FENCE_REACH * scale)
    outside = box.clip(centre.point + np.vstack([reach, -reach]))
    rises = (yield from values_at(outside)) - centre.value
    hit = blocked(rises, centre.value, start_value)
    outside, rises = outside[hit], rises[hit]
    if not hit.any() or (yield from is_slanted(centre, outside - centre.point, rises, box)):
        return None
    inside = np.tile(centre.point, (len(outside), 1))
    for _ in range(BISECTIONS):
        middle = (inside + outside) / 2
        is_wall = (yield from values_at(middle)) - centre.value >= rises / 2
        outside[is_wall], inside[~is_wall] = middle[is_wall], middle[~is_wall]
    limits, rows = np.concatenate([box.upper, box.lower]), np.flatnonzero(hit)
    limits[rows] = inside[np.arange(len(rows)), rows % len(scale)]
    fenced = Box(limits[len(scale) :], limits[: len(scale)])
    return fenced if (fenced.widths > FENCE_REACH * scale).all() else None
