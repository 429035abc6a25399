"""The region that is sampled: the points centre + basis u, for places u of length about 1."""

import math

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.methods.noisy.settings import SurrogateSettings
from metasimplex.problem.half_spaces import HalfSpaces, half_spaces_within
from metasimplex.problem.task import Task

MOST_PROJECTIONS = 20  # guard: the box is enforced again on the points themselves


class Region:
    """An ellipsoid, which serves as the trust region and as the surrogates' coordinates."""

    def __init__(self, task: Task, centre: Array, steps: Array, settings: SurrogateSettings):
        self.centre, self.steps, self._task, self._settings = centre, np.abs(steps), task, settings
        self.basis = np.diag(self.steps)
        self.is_widest = False  # along a variable with no bound, it may grow no more

    @property
    def extents(self) -> Array:
        return np.asarray(self.steps * np.linalg.norm(self.basis.T / self.steps, axis=0))

    @property
    def variables(self) -> Array:
        """The unit directions, in columns, along which a place gives each variable."""
        return np.asarray(self.basis.T / self.extents)

    def places(self, points: Array) -> Array:
        in_steps = self.basis / self.steps[:, np.newaxis]
        return np.asarray(((points - self.centre) / self.steps) @ np.linalg.inv(in_steps).T)

    def points(self, places: Array) -> Array:
        return self._task.box.clip(self.centre + places @ self.basis.T)

    def half_spaces(self, place: Array, radius: float) -> HalfSpaces:
        """Return the bounds and linear constraints within a radius, as seen from a place."""
        return half_spaces_within(self._task.box, self.points(place), self.basis, radius)

    def inside(self, place: Array, moves: Array) -> Array:
        """Project moves from a place, so that none goes the whole way to a bound.

        A cost such as 1 / x shoots up there, and samples on the bound would show only that.
        """
        share = self._settings.boundary_share
        normals, gaps = self.half_spaces(place, np.linalg.norm(moves, axis=-1).max() / share)
        for _ in range(min(MOST_PROJECTIONS, 3 * len(gaps))):
            excess = moves @ normals.T - share * gaps
            if excess.max() < 1e-6:
                break
            moves = moves - excess.max(axis=-1, keepdims=True).clip(0) * normals[excess.argmax(-1)]
        return moves

    def move(self, place: Array, change: Array) -> Array:
        """Go to a place, and multiply the basis by `change` within limits. Return what it was."""
        task, settings, self.centre = self._task, self._settings, self.points(place)
        scales = np.maximum(self.steps, np.abs(self.centre))
        open_ended = settings.most_extent * np.maximum(
            self.steps, np.abs(self.centre - task.start.point)
        )
        most = np.minimum(
            open_ended + np.abs(task.start.point), settings.boundary_share * task.box.widths
        )
        # The samples of a discrete variable must not all round to one value.
        least = task.grid.increments * math.sqrt(len(place)) if task.grid else 0.0
        least = np.maximum(least, settings.least_extent * scales)
        self.is_widest = bool((np.isinf(task.box.widths) & (2 * self.extents > most)).any())
        for row, low, high in zip(self.basis, least, most, strict=True):
            extent = math.hypot(*row @ change)
            change = stretched(change, row, max(low, min(extent, high)) / extent)
        # No axis may vanish beside the others, or the basis could not be inverted.
        _, lengths, right = np.linalg.svd(self.basis / self.steps[:, np.newaxis] @ change)
        floor = np.maximum(1.0, settings.least_extent * lengths[0] / lengths)
        change = change @ (right.T * floor) @ right
        self.basis = self.basis @ change
        return np.asarray(change)


def stretched(change: Array, normal: Array, factor: float) -> Array:
    """Return the change of basis, followed by a stretch of the region across a plane."""
    if factor == 1:
        return change
    across = normal @ change
    across = across / math.hypot(*across)
    return np.asarray(change + (factor - 1) * np.outer(change @ across, across))
