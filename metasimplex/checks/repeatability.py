"""Whether f repeats its value at a point, and how much it scatters around it."""

import math

import numpy as np

from metasimplex.checks.kinks import generic_direction
from metasimplex.checks.settings import PROBES
from metasimplex.core.protocol import Sample, Search, values_at
from metasimplex.core.stop import Stop
from metasimplex.problem.bounds import Box
from metasimplex.problem.termination import ROUNDING, Termination

SCATTER_POINTS = 8  # published: Moré and Wild (2011)


def repeat(sample: Sample, box: Box, termination: Termination) -> Search[tuple[Stop | None, float]]:
    """Evaluate again at the point, and a hair to either side of it.

    Return a stop reason if the value is too unsteady for a minimum, and else the jitter: how much
    it changes for no real change in x, as in an adaptive solver.
    """
    hair = PROBES.hair * termination.scale(sample.point)
    points = box.clip(sample.point + np.outer([0, 1, -1], hair))
    again, *sides = np.abs((yield from values_at(points)) - sample.value)
    descent, fatol = abs(termination.start_value - sample.value), termination.fatol or 0.0
    accepted = fatol if fatol < math.inf else 0.0
    if again > max(10 * ROUNDING * descent + PROBES.repeatable * abs(sample.value), accepted):
        return Stop.NOISY, 0.0
    # The smaller side, since the other may be a jump or a wall.
    jitter = float(min(sides)) if np.isfinite(min(sides)) else 0.0
    if jitter > accepted and not termination.is_fine(jitter, sample.value):
        # Beside a wall that means a singularity, as of log(x) at 0.
        return (Stop.NOISY if np.isfinite(max(sides)) else Stop.UNBOUNDED), 0.0
    return None, jitter


def scatter(
    sample: Sample, box: Box, termination: Termination, rng: np.random.Generator
) -> Search[float]:
    """Return the range of a solver's errors in f, or 0 if f is smooth beside the point.

    As in Moré and Wild (2011), it shows in third differences along a short line, and makes their
    signs alternate. The line begins well off the point, where a kink is likely to be.
    """
    scale = termination.scale(sample.point)
    way = box.fit_steps(
        sample.point, 2 * PROBES.longest * scale * generic_direction(len(scale), rng)
    )
    first = box.clip(sample.point + way) - sample.point
    shares = 0.5 + PROBES.shortest / PROBES.longest * np.arange(SCATTER_POINTS)
    thirds = np.diff((yield from values_at(box.clip(sample.point + np.outer(shares, first)))), 3)
    if not np.isfinite(thirds).all() or np.count_nonzero(np.diff(np.sign(thirds))) < 2:
        return 0.0
    # A third difference has sqrt(20) deviations, so its median size is three of them. A kink
    # on the line spoils three differences, and the two smallest are free of it.
    return float(2 * np.sort(np.abs(thirds))[1])
