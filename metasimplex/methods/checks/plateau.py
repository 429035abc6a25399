"""Probes along the axes, which tell a minimum from a plateau or a wall."""

from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array, Mask
from metasimplex.core.protocol import Sample, Search, best_of, values_at
from metasimplex.core.solution import Solution
from metasimplex.core.stop import Stop
from metasimplex.methods.checks.hidden_constraints import hits_a_wall, is_slanted
from metasimplex.methods.checks.settings import PROBES
from metasimplex.methods.simplex.initial_design import InitialDesign
from metasimplex.problem.bounds import Box
from metasimplex.problem.half_spaces import half_spaces_within
from metasimplex.problem.task import Task
from metasimplex.problem.termination import ROUNDING, Termination

LEVEL = "Try a larger step or another start."
LOST_EFFECT = (
    "A variable has run off to where it has no effect. Give it bounds, or start nearer the answer."
)


class Poll(NamedTuple):
    """What the probes around a point found."""

    best: Sample
    stop: Stop  # the verdict, if no probe improved on the centre
    plateau: float = 0.0  # the farthest that a level value was found, in scales
    idle: int = 0  # how many variables never changed the value
    is_walled: bool = False  # a probe met NaN or a penalty
    is_open_ended: bool = False  # a variable has run off, and no longer has an effect

    def solution(self) -> Solution:
        if self.stop is Stop.FLAT:
            return Solution(
                *self.best, self.stop, note=LOST_EFFECT if self.is_open_ended else LEVEL
            )
        idle = self.idle if self.stop is Stop.CONVERGED else 0
        return Solution(*self.best, self.stop, idle_directions=idle)


class Poller(NamedTuple):
    """Polls points of one search."""

    box: Box
    termination: Termination
    xatol: float
    idle_at_start: int  # any more variables without effect have lost it, and are not spare

    @classmethod
    def after(cls, design: InitialDesign, task: Task) -> "Poller":
        finite = np.isfinite(design.values)
        values = design.values[finite] if finite.any() else np.zeros(1)
        changes = np.abs(values - values[0])
        first_change = float(changes[changes > 0].min()) if changes.any() else 0.0
        start = Sample(design.vertices[finite.argmax()].copy(), float(values[0]))
        termination = Termination(task, design.steps, start, first_change, design.origin)
        xatol = np.inf if task.xatol is None and task.fatol is not None else task.xatol or 0.0
        return cls(task.box, termination, xatol, int(np.count_nonzero(changes[1:] == 0)))

    def lengths(self, point: Array) -> Array:
        """Return a distance per variable that is near the tolerance and well past rounding."""
        scale = self.termination.scale(point)
        lengths = np.clip(self.xatol, PROBES.shortest * scale, PROBES.longest * scale)
        return np.asarray(np.maximum(lengths, 4 * ROUNDING * np.abs(point)))

    def poll(self, centre: Sample, reach: float = 1.0) -> Search[Poll]:
        """Probe both ways along every axis, at `reach` times the usual distance."""
        directions = np.diag(reach * self.lengths(centre.point))
        return self.poll_along(centre, directions, ROUNDING * abs(centre.value))

    def poll_along(self, centre: Sample, directions: Array, level: float) -> Search[Poll]:
        """Probe both ways along each row, and on outward while f changes by at most `level`."""
        offsets = np.vstack([directions, -directions])
        points, values = self.box.clip(centre.point + offsets), np.full(len(offsets), centre.value)
        has_room = self._has_room(points - centre.point, offsets, centre.point)
        values[has_room] = yield from values_at(points[has_room])
        hit = hits_a_wall(values - centre.value, centre.value, self.termination.start_value)
        if (
            yield from is_slanted(
                centre, points[hit] - centre.point, values[hit] - centre.value, self.box
            )
        ):
            return Poll(
                min(centre, best_of(points, values), key=lambda each: each.value),
                Stop.EDGE,
                is_walled=True,
            )
        widths = yield from self._cross_plateau(centre, offsets, points, values, has_room, level)
        best, rises = (
            best_of(points, values) if values.min() < centre.value else centre,
            values - centre.value,
        )
        idle = (np.abs(rises) <= level).reshape(2, -1).all(axis=0) & has_room.reshape(2, -1).any(
            axis=0
        )
        widths[np.tile(idle, 2)] = 0.0
        lost = int(idle.sum())
        if self.idle_at_start < lost < len(centre.point):
            ties, lowest = yield from self._ties(centre, points[np.tile(idle, 2)], level)
            lost, best = lost - ties, min(best, lowest, key=lambda each: each.value)
        is_flat = lost > min(self.idle_at_start, len(centre.point) - 1)
        if not is_flat and self._hides_the_minimum(rises, widths, centre.value):
            edge = widths > 0
            is_flat = rises.min() < -level or not (
                yield from self._is_a_basin_floor(centre, points[edge], rises[edge], level)
            )
        stop = Stop.FLAT if is_flat else Stop.CONVERGED
        is_level = (-max(level, self.termination.fine_gain(centre.value)) <= rises) & (
            rises <= level
        )
        is_open = is_flat and bool((has_room & is_level).any())
        is_open &= self.idle_at_start < len(centre.point)
        return Poll(best, stop, float(widths.max()), int(idle.sum()), bool(hit.any()), is_open)

    def _ties(self, centre: Sample, ends: Array, level: float) -> Search[tuple[int, Sample]]:
        """Count the level stretches with these ends that are level only on the boundary.

        Such a variable has not lost its effect. It ties along an edge, as in a linear program.
        """
        basis = np.diag(PROBES.longest * self.termination.scale(centre.point))
        normals = half_spaces_within(self.box, centre.point, basis, PROBES.longest).normals
        if not len(normals):
            return 0, centre
        points = self.box.clip(ends - basis @ normals.sum(axis=0))
        values = yield from values_at(points)
        ahead, behind = np.split(values, 2)
        return int(np.count_nonzero(np.abs(ahead - behind) > 2 * level)), best_of(points, values)

    def _has_room(self, moves: Array, offsets: Array, point: Array) -> Mask:
        """Projection into a corner may bring a probe all the way back, but for rounding."""
        scale = self.termination.scale(point)
        wanted = np.abs(offsets / scale).max(axis=1)
        return np.asarray(np.abs(moves / scale).max(axis=1) > PROBES.longest * wanted)

    def _cross_plateau(
        self,
        centre: Sample,
        offsets: Array,
        points: Array,
        values: Array,
        moving: Mask,
        level: float,
    ) -> Search[Array]:
        """Move the level probes outward, in place, and return how far each stayed level."""
        scale, widths = self.termination.scale(centre.point), np.zeros(len(offsets))
        # Finite bounds tell the range of a variable, however small its start was.
        ahead = np.where(offsets > 0, self.box.upper, self.box.lower)
        is_closed = (np.isfinite(ahead) | (offsets == 0)).all(axis=1)
        while (moving := moving & (np.abs(values - centre.value) <= level)).any():
            widths[moving] = (np.abs(points[moving] - centre.point) / scale).max(axis=1)
            lowest = best_of(points, values)  # a negligible gain must not cut the others short
            if lowest.value < centre.value - level and self.termination.is_progress(centre, lowest):
                break
            # Creep where a lower plateau might be stepped over, and stride elsewhere.
            growth = np.select(
                [widths < PROBES.longest, widths < PROBES.farthest], [10.0, 2.0], 1e3
            )
            offsets[moving] *= growth[moving, np.newaxis]
            farther = self.box.clip(centre.point + offsets)
            moving &= (widths < PROBES.farthest) | is_closed
            moving &= self._has_room(farther - points, points - centre.point, centre.point)
            points[moving] = farther[moving]
            values[moving] = yield from values_at(points[moving])
        return widths

    def _is_a_basin_floor(
        self, centre: Sample, beyond: Array, rises: Array, level: float
    ) -> Search[bool]:
        """Return whether the level stretch slopes up at every end, where a stair would jump.

        Then all of it is the minimum, as for the median of an even sample.
        """
        if not (rises > level).all():
            return False
        inside, last = np.tile(centre.point, (len(beyond), 1)), rises.copy()
        for _ in range(PROBES.bisections):
            if (last < np.maximum(0.01 * rises, 4 * level)).all():
                return True
            middle = (inside + beyond) / 2
            found = (yield from values_at(middle)) - centre.value
            if found.min() < -level:
                break
            up = found > level
            beyond[up], last[up], inside[~up] = middle[up], found[up], middle[~up]
        return False

    def _hides_the_minimum(self, rises: Array, widths: Array, value: float) -> bool:
        """Return whether the level stretches are more than the objective's last digit."""
        rounding = ROUNDING * abs(value)
        ended = rises > rounding
        real = (widths > 0) & ~(ended & (rises <= 1e3 * rounding))
        if not real.any():
            return False
        is_fine = self.termination.is_fine(rises[ended].min(initial=np.inf), value)
        return bool(widths[real].max() > PROBES.narrow_plateau or not is_fine)
