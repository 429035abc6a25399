"""The check at convergence: look around a point before calling it a minimum."""

from typing import NamedTuple

import numpy as np

from metasimplex.checks import hidden_constraints as walls
from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Sample, Search, best_of, values_at
from metasimplex.core.stop import Finish, Stop
from metasimplex.problem.bounds import Box
from metasimplex.problem.task import Task
from metasimplex.simplex.initial_design import InitialDesign
from metasimplex.simplex.tolerance import ROUNDING, Tolerance, make_tolerance

# Distances are in scales: the larger of a variable's magnitude and its first step.
PROBE_DISTANCE, LONGEST_PROBE = 1e-5, 1e-3
JITTER_DISTANCE = 1e-13
FARTHEST = 30.0
# A plateau this narrow, whose edge rises by so small a share of the descent and the value,
# only shows how many digits the objective has.
NARROW_PLATEAU, FINE_RESOLUTION = 1e-2, 1e-4
EDGE_BISECTIONS = 14
ROUNDINGS_PER_REAL_RISE = 1e3
# Two values at one point may differ by these shares of the descent and of the value.
NOISE_IN_DESCENTS, NOISE_IN_VALUES = 1e-14, 1e-7


class Survey(NamedTuple):
    """What the probes around a point found."""

    best: Sample
    points: Array  # the nearest probes: along each direction, then against each
    rises: Array  # of those over the centre; 0 where a bound left no room
    plateau: float  # the farthest that a level value was found, in scales
    idle: int  # how many directions there are in which nothing ever changed
    stop: Stop  # the verdict, if no probe improved on the centre

    def finish(self) -> Finish:
        return Finish(self.stop, self.best, self.idle if self.stop is Stop.CONVERGED else 0)


class Prober(NamedTuple):
    """What a run's checks go by."""

    box: Box
    steps: Array  # the first ones
    tolerance: Tolerance
    idle_at_start: int  # any more directions without effect are a plateau, not spare variables

    @classmethod
    def after(cls, opening: InitialDesign, task: Task) -> "Prober":
        height, steps = task.earlier or (-np.inf, opening.steps)
        tolerance = make_tolerance(task, steps, opening.values)
        tolerance = tolerance._replace(start_value=max(tolerance.start_value, height))
        idle = int(np.count_nonzero(opening.values[1:] == opening.values[0]))
        return cls(task.box, steps, tolerance, idle)

    def scale(self, point: Array) -> Array:
        return np.minimum(np.maximum(np.abs(point), np.abs(self.steps)), self.box.widths)

    def lengths(self, point: Array) -> Array:
        """Return a distance per variable that is near the tolerance and well past rounding."""
        scale = self.scale(point)
        lengths = np.clip(self.tolerance.size, PROBE_DISTANCE * scale, LONGEST_PROBE * scale)
        return np.asarray(np.maximum(lengths, 4 * ROUNDING * np.abs(point)))

    def survey_axes(self, centre: Sample, reach: float = 1.0) -> Search[Survey]:
        survey = yield from self.survey(centre, np.diag(reach * self.lengths(centre.point)))
        hit = walls.blocked(survey.rises, centre.value, self.tolerance.start_value)
        outward = survey.points[hit] - centre.point
        if (yield from walls.is_slanted(centre, outward, survey.rises[hit], self.box)):
            return survey._replace(stop=Stop.EDGE)
        return survey

    def survey(self, centre: Sample, directions: Array) -> Search[Survey]:
        """Probe both ways along each direction, and on outward while the value stays level."""
        offsets = np.vstack([directions, -directions])
        points = self.box.clip(centre.point + offsets)
        has_room = (points != centre.point).any(axis=1)
        values = np.full(len(offsets), centre.value)
        values[has_room] = yield from values_at(points[has_room])
        nearest = points.copy(), values - centre.value
        if values.min() > centre.value + ROUNDING * abs(centre.value):  # the usual case
            return Survey(centre, *nearest, 0.0, 0, Stop.CONVERGED)
        widths = yield from self._cross_plateau(centre, offsets, points, values)

        best = best_of(points, values) if values.min() < centre.value else centre
        rises = values - centre.value
        idle = (np.abs(rises) <= ROUNDING * abs(centre.value)).reshape(2, -1).all(axis=0)
        widths[np.tile(idle, 2)] = 0.0
        is_saturated = idle.all() or idle.sum() > self.idle_at_start
        is_flat = is_saturated or self._hides_the_minimum(rises, widths, centre.value)
        if is_flat and best is centre and not is_saturated:
            edge = widths > 0
            is_flat = not (yield from self._is_a_basin_floor(centre, points[edge], rises[edge]))
        stop = Stop.FLAT if is_flat else Stop.CONVERGED
        return Survey(best, *nearest, float(widths.max()), int(idle.sum()), stop)

    def steadiness(self, sample: Sample) -> Search[tuple[Stop | None, float]]:
        """Evaluate again at the point, and a hair to either side of it.

        Return the verdict if the value is too unsteady for a minimum, and else the jitter:
        how much it changes for no real change in x, as in an adaptive solver.
        """
        nudge, tolerance = JITTER_DISTANCE * self.scale(sample.point), self.tolerance
        points = self.box.clip(sample.point + np.outer([0, 1, -1], nudge))
        again, *sides = np.abs((yield from values_at(points)) - sample.value)
        descent, size = abs(tolerance.start_value - sample.value), abs(sample.value)
        accepted = tolerance.spread if np.isfinite(tolerance.spread) else 0.0
        if again > max(NOISE_IN_DESCENTS * descent + NOISE_IN_VALUES * size, accepted):
            return Stop.NOISY, 0.0
        # The smaller side, since the other may be a jump or a wall.
        jitter = float(min(sides)) if np.isfinite(min(sides)) else 0.0
        if jitter > max(FINE_RESOLUTION * (descent + size + tolerance.first_change), accepted):
            # Beside a wall that means a singularity, as of log(x) at 0.
            return (Stop.NOISY if np.isfinite(max(sides)) else Stop.UNBOUNDED), 0.0
        return None, jitter

    def _cross_plateau(
        self, centre: Sample, offsets: Array, points: Array, values: Array
    ) -> Search[Array]:
        """Move the level probes outward, in place, and return how far each stayed level."""
        scale, rounding = self.scale(centre.point), ROUNDING * abs(centre.value)
        level, widths = (points != centre.point).any(axis=1), np.zeros(len(offsets))
        # Finite bounds tell the range of a variable, however small its start was.
        ahead = np.where(offsets > 0, self.box.upper, self.box.lower)
        is_closed = (np.isfinite(ahead) | (offsets == 0)).all(axis=1)
        while level.any() and values.min() >= centre.value - rounding:
            level &= values <= centre.value + rounding
            widths[level] = (np.abs(points[level] - centre.point) / scale).max(axis=1, initial=0)
            # Creep where a lower plateau might be stepped over, and stride elsewhere.
            growth = np.select([widths < NARROW_PLATEAU / 10, widths < FARTHEST], [10.0, 2.0], 1e3)
            offsets[level] *= growth[level, np.newaxis]
            farther = self.box.clip(centre.point + offsets)
            level &= ((widths < FARTHEST) | is_closed) & (farther != points).any(axis=1)
            points[level] = farther[level]
            values[level] = yield from values_at(points[level])
        return widths

    def _is_a_basin_floor(self, centre: Sample, beyond: Array, rises: Array) -> Search[bool]:
        """Return whether the level stretch slopes up at every end, where a stair would jump.

        Then all of it is the minimum, as for the median of an even sample.
        """
        rounding = ROUNDING * abs(centre.value)
        if not (rises > rounding).all():
            return False
        level, last = np.tile(centre.point, (len(beyond), 1)), rises.copy()
        for _ in range(EDGE_BISECTIONS):
            middle = (level + beyond) / 2
            found = (yield from values_at(middle)) - centre.value
            if found.min() < -rounding:
                return False
            up = found > rounding
            beyond[up], last[up], level[~up] = middle[up], found[up], middle[~up]
        return bool((last < 0.01 * rises).all())

    def _hides_the_minimum(self, rises: Array, widths: Array, value: float) -> bool:
        """Return whether the level stretches are more than the objective's last digit."""
        rounding = ROUNDING * abs(value)
        ended = rises > rounding
        real = (widths > 0) & ~(ended & (rises <= ROUNDINGS_PER_REAL_RISE * rounding))
        if not real.any():
            return False
        fine = FINE_RESOLUTION * (abs(self.tolerance.start_value - value) + abs(value))
        return bool(widths[real].max() > NARROW_PLATEAU or rises[ended].min(initial=np.inf) > fine)
