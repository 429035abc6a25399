"""Hidden constraints (Le Digabel and Wild, 2024): walls where f turns NaN or into a penalty.

Many stand in for bounds that the user did not declare, as when a square root meets a negative
parameter. Once located, they can be treated as bounds, which a search handles far better.
"""

from dataclasses import replace

import numpy as np

from metasimplex.core.arrays import Array, Mask
from metasimplex.core.protocol import Sample, Search, values_at
from metasimplex.methods.checks.settings import PROBES
from metasimplex.problem.bounds import Box
from metasimplex.problem.termination import Termination

BACKING_OFF = 100  # guard: in probes, so that a slight slant shows
STEEP = 100.0  # guard: in tolerances; an ordinary slope rises far less over the error in a wall


def hits_a_wall(rises: Array, value: float, start_value: float) -> Mask:
    """Return which of the probes along, and then against, some directions are past a wall."""
    opposite = np.abs(np.roll(rises, len(rises) // 2))
    is_huge = rises > PROBES.wall_share * (abs(start_value - value) + abs(value))
    is_jump = is_huge & (rises > PROBES.wall_over_opposite * opposite) & (opposite > 0)
    return np.asarray(np.isinf(rises) | is_jump)


def is_slanted(centre: Sample, outward: Array, rises: Array, box: Box) -> Search[bool]:
    """Return whether the walls that these axis probes hit differ from bounds.

    The way down may then run along a wall, where no probe goes. A wall across one axis
    stays in the way when the other blocked variables back off; a slanted one does not.
    """
    if len(outward) < 2:
        return False
    backed_off = centre.point + outward - BACKING_OFF * (outward.sum(axis=0) - outward)
    again = (yield from values_at(box.clip(backed_off))) - centre.value
    is_pinched = np.count_nonzero(outward.sum(axis=0)) < len(outward)
    return bool(is_pinched or (again < rises / 2).any())


def is_clear_of(cut: Box, box: Box, centre: Sample, termination: Termination) -> bool:
    """Return whether no bound that stands for a wall is within a probe's reach."""
    reach = PROBES.longest * termination.scale(centre.point)
    return not _inward(cut, box, centre.point, reach).any()


def _inward(cut: Box, box: Box, point: Array, reach: Array) -> Array:
    """Return a step of this reach away from each wall that lies within it."""
    at_lower = (cut.lower > box.lower) & (point - reach < cut.lower)
    at_upper = (cut.upper < box.upper) & (point + reach > cut.upper)
    return np.asarray(reach * at_lower - reach * at_upper)


def is_level_at(cut: Box, box: Box, centre: Sample, termination: Termination) -> Search[bool]:
    """Return whether f gains nothing over the error with which the walls were located.

    It does gain at a pole, as that of log x, and then no bound can stand in for the wall.
    """
    error = PROBES.longest * 0.5**PROBES.wall_bisections * termination.scale(centre.point)
    if not (inward := _inward(cut, box, centre.point, error)).any():
        return True
    (value,) = yield from values_at(cut.clip(centre.point + inward)[np.newaxis])
    return termination.is_negligible(value - centre.value, inward, centre, STEEP)


def hidden_bounds(centre: Sample, box: Box, termination: Termination) -> Search[Box | None]:
    """Return the box cut back to the walls beside the centre, or None if they are not bounds."""
    scale = termination.scale(centre.point)
    reach = np.diag(PROBES.longest * scale)
    outside = box.clip(centre.point + np.vstack([reach, -reach]))
    rises = (yield from values_at(outside)) - centre.value
    hit = hits_a_wall(rises, centre.value, termination.start_value)
    outside, rises = outside[hit], rises[hit]
    if not hit.any() or (yield from is_slanted(centre, outside - centre.point, rises, box)):
        return None
    inside = np.tile(centre.point, (len(outside), 1))
    for _ in range(PROBES.wall_bisections):
        middle = (inside + outside) / 2
        found = (yield from values_at(middle)) - centre.value
        is_wall = found >= rises / 2
        if (~is_wall & (found > rises / 10)).any():  # a steep ramp, which has no one edge
            return None
        outside[is_wall], inside[~is_wall] = middle[is_wall], middle[~is_wall]
    limits, rows = np.concatenate([box.upper, box.lower]), np.flatnonzero(hit)
    limits[rows] = inside[np.arange(len(rows)), rows % len(scale)]
    cut = replace(box, lower=limits[len(scale) :], upper=limits[: len(scale)])
    return cut if (cut.widths > PROBES.longest * scale).all() else None
