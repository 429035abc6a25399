"""The region that a regression search samples: the points centre + basis u, with |u| <= 1."""

import math

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.compiler import compiled, kernel
from metasimplex.problem.half_spaces import HalfSpaces, half_spaces_within
from metasimplex.problem.task import Task

INNER_RADIUS = 0.62
MOST_BOUNCES = 20
# The centre keeps this many radii, over sqrt(N), from every wall. A cost such as 1 / x shoots
# up in a layer too thin for the samples to see, and a fit would lead straight into it.
STANDOFF = 0.33
MOST_STRETCH = 1e10  # of one axis against another, in first steps; more is lost to rounding
# Along a variable that has no effect, the region stops growing at this many first steps,
# or at this many times the way travelled plus the start's magnitude. With two bounds, it stops at
# this share of the distance between them.
MOST_STEPS, MOST_TRAVELS, MOST_WIDTH = 15.0, 5.0, 0.9


class Ellipsoid:
    def __init__(self, centre: Array, basis: Array, task: Task) -> None:
        self.centre, self.basis, self.box = centre, basis, task.box
        self.pairs, self.standoff = max(2, len(centre)), STANDOFF / math.sqrt(len(centre))
        self.is_limited = False  # it has grown about as far as it may, where there is no bound
        self.most_extents = np.full(len(centre), np.inf)
        self._start, self._steps, self._grid = task.start, np.abs(task.steps), task.grid

    @property
    def extents(self) -> Array:
        return np.asarray(self._steps * np.linalg.norm(self._in_steps(), axis=1))

    def inverse(self) -> Array:
        return np.asarray(np.linalg.inv(self._in_steps()) / self._steps)

    def widths_across(self, normals: Array) -> Array:
        """Return the radius across walls with these unit normals, in first steps."""
        return np.asarray(
            1 / np.linalg.norm(np.linalg.solve(self._in_steps().T, normals.T), axis=0)
        )

    def walls(self) -> HalfSpaces:
        walls = half_spaces_within(self.box, self.centre, self.basis, 1.0 + self.standoff)
        return HalfSpaces(np.ascontiguousarray(walls.normals), walls.gaps)

    def stand_off(self) -> HalfSpaces:
        """Move the centre away from any wall that is too near, and return the walls."""
        normals, gaps = walls = self.walls()
        if not (gaps < self.standoff).any():
            return walls
        place = np.zeros(len(self.centre))
        _bounce(place, normals, gaps - self.standoff, 1.0)
        self.centre = self.points(place * min(1.0, 0.5 / math.hypot(*place, 1e-300)))
        return self.walls()

    def points(self, places: Array) -> Array:
        return self.box.clip(self.centre + places @ self.basis.T)

    def snapped(self, points: Array) -> Array:
        return self._grid.snap(points) if self._grid else points

    def design(
        self, blocks: int, pairs: int, turn: int, walls: HalfSpaces, rng: np.random.Generator
    ) -> Array:
        """Return the places of blocks: the centre, then mirrored pairs on axes turned at random.

        A pair's difference measures the slope whatever the curvature. Every other pair lies
        on an inner shell, to tell the curvature from the block's intercept.
        """
        directions = rng.standard_normal((blocks, pairs, len(self.centre)))
        return _design(directions, turn, *walls)

    def reshape(self, change: Array) -> Array:
        """Multiply the basis by `change`, as far as the limits allow. Return what was applied."""
        travel = np.abs(self.centre - self._start)
        reach = np.maximum(MOST_STEPS * self._steps, MOST_TRAVELS * travel + np.abs(self._start))
        is_open = np.isinf(self.box.widths)
        limits = np.where(is_open, reach, MOST_WIDTH * self.box.widths)
        limits = np.minimum(limits, self.most_extents) / self._steps
        rows = self._in_steps() @ change
        too_long = np.flatnonzero(np.linalg.norm(rows, axis=1) > limits)
        self.is_limited = bool((is_open & (self.extents > reach / 2)).any())
        for axis in too_long:
            row = self._in_steps()[axis] @ change
            length = math.sqrt(row @ row)
            change = narrowed(change, row / length, min(1.0, limits[axis] / length))
        change = self._spanning_the_grid(change)
        lengths = np.linalg.norm(self._in_steps() @ change, axis=0)
        change = change * np.maximum(1.0, lengths.max() / MOST_STRETCH / lengths)
        self.basis = self.basis @ change
        return np.asarray(change)

    def _spanning_the_grid(self, change: Array) -> Array:
        """Keep a discrete variable's samples from all rounding to one value."""
        for axis in np.flatnonzero(self._grid.is_discrete) if self._grid else ():
            assert self._grid
            row = self.basis[axis] @ change
            least = self._grid.increments[axis] * math.sqrt(len(row))
            if (length := math.sqrt(row @ row)) < least:
                change = narrowed(change, row / length, least / length)
        return change

    def _in_steps(self) -> Array:
        return self.basis / self._steps[:, np.newaxis]


def narrowed(change: Array, direction: Array, share: float) -> Array:
    """Return the change, followed by a squeeze to this share along a unit direction."""
    return np.asarray(change - (1 - share) * np.outer(change @ direction, direction))


@compiled
def _design(directions: Array, turn: int, normals: Array, gaps: Array) -> Array:
    blocks, pairs, dim = directions.shape
    places = np.zeros((blocks * (2 * pairs + 1), dim))
    for block in range(blocks):
        for pair in range(pairs):
            _orthonormalize(directions[block], pair)
            radius = INNER_RADIUS if (pair + turn + block) % 2 else 1.0
            row = block * (2 * pairs + 1) + 2 * pair + 1
            for axis in range(dim):
                places[row, axis] = radius * directions[block, pair, axis]
                places[row + 1, axis] = -places[row, axis]
    for row in range(len(places)):
        _bounce(places[row], normals, gaps, 2.0)  # clipping would pile samples on a bound
    return places


@kernel
def _orthonormalize(rows: Array, last: int) -> None:
    for earlier in range(last if rows.shape[1] > 1 else 0):
        _subtract(rows[last], _dot(rows[last], rows[earlier]), rows[earlier])
    length = math.sqrt(_dot(rows[last], rows[last]))
    for axis in range(rows.shape[1]):
        rows[last, axis] /= length


@kernel
def _bounce(place: Array, normals: Array, gaps: Array, rebound: float) -> None:
    """Bring a place back from the walls that it is past: 1 projects it, and 2 mirrors it."""
    for _ in range(MOST_BOUNCES):
        is_inside = True
        for wall in range(len(gaps)):
            excess = _dot(place, normals[wall]) - gaps[wall]
            if excess > 1e-12:
                _subtract(place, rebound * excess, normals[wall])
                is_inside = False
        if is_inside:
            return


@kernel
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for axis in range(len(first)):
        total += first[axis] * second[axis]
    return total


@kernel
def _subtract(vector: Array, amount: float, other: Array) -> None:
    for axis in range(len(vector)):
        vector[axis] -= amount * other[axis]
