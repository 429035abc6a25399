"""Tells whether a search has followed a valley that leads to infinity.

It then stops only for the rounding there, at a point that passes for a minimum. The probes of
`plateau.py` see one variable that has lost its effect. This reads the search's path instead, and so
sees variables that run off together.
"""

import numpy as np

from metasimplex.core.protocol import Sample
from metasimplex.problem.task import Task
from metasimplex.problem.termination import DEFAULTS, Termination

GROWTH = 10.0  # guard: a last such growth of x must gain more than a level valley does
RUN_OFF = "x has run off along a valley. Give it bounds, or start nearer the answer."


def has_run_off(origin: Task, trail: list[Sample], best: Sample, termination: Termination) -> bool:
    """Return whether x has grown far past its first scale, with f all but level at the end."""
    first_scale = np.maximum(np.abs(origin.start.point), np.abs(origin.start.steps))
    room = np.where(best.point > 0, origin.box.upper, -origin.box.lower)
    is_far = (np.abs(best.point) > GROWTH**2 * first_scale) & (room == np.inf)
    level = DEFAULTS.coarsest * termination.reference(best.value)
    nearer = [point for point, value in trail if abs(value - best.value) < level]
    return any((GROWTH * np.abs(each) < np.abs(best.point))[is_far].any() for each in nearer)
