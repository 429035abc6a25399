"""Whether f repeats its value at a point, and how much it scatters around it."""

import math

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Sample, Search, values_at
from metasimplex.core.stop import Stop
from metasimplex.methods.checks.kinks import generic_direction
from metasimplex.methods.checks.settings import PROBES
from metasimplex.problem.bounds import Box
from metasimplex.problem.termination import ROUNDING, Termination

# Guards of the search for a jump.
SPAN = (0.01, 0.05)  # in scales from the point: far enough for f to cross a coarse step
LEAST_JUMP = (
    0.01  # of the tolerance; a larger jump can spoil a check's probes along a soft direction
)
HALVINGS = 12  # leave a line on which the curvature hides no such jump


def repeat(sample: Sample, box: Box, termination: Termination) -> Search[tuple[Stop | None, float]]:
    """Evaluate again at the point, and a tiny step to either side of it.

    Return a stop reason if the value is too unsteady for a minimum, and else the jitter: how much
    it changes for no real change in x, as in an adaptive solver.
    """
    step = PROBES.jitter_step * termination.scale(sample.point)
    points = box.clip(sample.point + np.outer([0, 1, -1], step))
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
    """Return the range of a solver's errors in f, or 0 if f is continuous beside the point.

    An iteration that stops at a tolerance is smooth between jumps, so one is sought by bisection.
    Of three overlapping halves of a line, the one with the least second difference is kept. In
    the end, a jump or noise gives second differences of both signs, and a kink of only one.
    """
    scale, least = termination.scale(sample.point), LEAST_JUMP * termination.gain(sample.value)
    way = box.fit_steps(sample.point, SPAN[1] * scale * generic_direction(len(scale), rng))
    way = (box.clip(sample.point + way) - sample.point) / SPAN[1]

    def values_along(distances: Array) -> Search[Array]:
        return values_at(box.clip(sample.point + np.outer(distances, way)))

    distances, values, spreads = np.linspace(*SPAN, 5), np.empty(5), list[float]()
    values[::2] = yield from values_along(distances[::2])
    for _ in range(HALVINGS):
        values[1::2] = yield from values_along(distances[1::2])
        seconds = np.diff(values, 2)
        spreads.append(float(np.ptp(seconds)))
        if not np.isfinite(seconds).all() or max(spreads[-3:]) <= least:
            return 0.0
        if len(spreads) < HALVINGS:
            first = int(seconds.argmin())
            distances = np.linspace(distances[first], distances[first + 2], 5)
            values[::2] = values[first : first + 3].copy()
    # A jump in an outermost interval shows its second sign only past that end.
    before, after = yield from values_along(2 * distances[[0, -1]] - distances[[1, -2]])
    seconds = np.diff([before, *values, after], 2)
    return (
        float(max(0.0, min(seconds.max(), -seconds.min()))) if np.isfinite(seconds).all() else 0.0
    )
