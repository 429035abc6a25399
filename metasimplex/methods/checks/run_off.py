"""Tells whether a search has followed a valley that leads to infinity.

It then stops only for the rounding there, at a point that passes for a minimum. The probes of
`plateau.py` see one variable that has lost its effect. This reads the search's path instead, and so
sees variables that run off together.
"""

import numpy as np

from metasimplex.core.arrays import Mask
from metasimplex.core.protocol import Sample, Search, values_at
from metasimplex.problem.task import Task
from metasimplex.problem.termination import DEFAULTS, Termination

GROWTH = 10.0  # guard: a last such growth of x must gain more than a level valley does


def run_off(
    origin: Task, trail: list[Sample], best: Sample, termination: Termination
) -> Search[str]:
    """Return a note if x has grown far past its first scale, with f all but level at the end."""
    start, box = origin.start, origin.box
    way, first_scale = (
        best.point - start.point,
        np.maximum(np.abs(start.point), np.abs(start.steps)),
    )
    is_open = np.where(way > 0, box.upper, -box.lower) == np.inf
    level = DEFAULTS.coarsest * termination.reference(best.value)
    is_far = is_open & (np.abs(best.point) > GROWTH**2 * first_scale)
    nearer = [point for point, value in trail if abs(value - best.value) < level]
    if any((GROWTH * np.abs(each) < np.abs(best.point))[is_far].any() for each in nearer):
        return _note(is_far)
    if origin.decades is None or not (is_far := is_open & (np.abs(way) > 2 * origin.decades)).any():
        return ""
    # In logarithms one step may cross the level stretch, so the path is probed a decade back.
    ways = [point - best.point for point in [start.point, *(each.point for each in trail)]]
    lengths = [(np.abs(each) / origin.decades)[is_far].max() for each in ways]
    back = [each / length for each, length in zip(ways, lengths, strict=True) if length > 1][-1]
    (value,) = yield from values_at(box.clip(best.point + back)[np.newaxis])
    return _note(is_far) if abs(value - best.value) < level else ""


def _note(is_far: Mask) -> str:
    together = ", so only a ratio or a product of some variables is determined" * (
        int(is_far.sum()) > 1
    )
    return f"x has run off along a valley{together}. Give it bounds, or start nearer the answer."
