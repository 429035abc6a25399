"""Discrete variables, whose values are the multiples of an increment."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from metasimplex.core.arrays import Array
from metasimplex.problem.bounds import Box

SLACK = 1e-9  # guard, in increments: 0.3 / 0.1 is a little under 3


@dataclass(frozen=True)
class Grid:
    """The points whose discrete variables are multiples of their increments.

    Equalities among such variables may leave only some of these points. Counted in increments,
    they are then `origin` plus the whole combinations of the rows of `basis`.
    """

    increments: Array  # 0 for a continuous variable
    origin: Array | None = None  # these two have a column for each discrete variable
    basis: Array | None = None

    @property
    def is_discrete(self) -> NDArray[np.bool_]:
        return self.increments > 0

    def snap(self, points: Array) -> Array:
        counts = points / self._units
        if self.basis is not None and self.origin is not None:  # Babai's rounding
            offsets = counts[..., self.is_discrete] - self.origin
            combination = np.round(offsets @ np.linalg.inv(self.basis))
            counts[..., self.is_discrete] = self.origin + combination @ self.basis
        return self._to_multiples(points, np.round(counts))

    def moves(self) -> Array:
        """Return, in rows, the moves whose whole combinations lead to every other grid point."""
        axes = np.diag(self.increments)[self.is_discrete]
        return axes if self.basis is None else self.basis @ axes

    def tighten(self, box: Box) -> Box:
        """Return the box with its bounds moved in to the grid."""
        lower = self._to_multiples(box.lower, np.ceil(box.lower / self._units - SLACK))
        upper = self._to_multiples(box.upper, np.floor(box.upper / self._units + SLACK))
        if (lower > upper).any():
            index = int(np.argmax(lower > upper))
            raise ValueError(
                f"no multiple of {self.increments[index]:g} is within the bounds of x[{index}]"
            )
        return Box(np.maximum(lower, box.lower), np.minimum(upper, box.upper))

    @property
    def _units(self) -> Array:
        return np.where(self.is_discrete, self.increments, 1.0)

    def _to_multiples(self, points: Array, counts: Array) -> Array:
        # Dividing by 10 gives 0.3, where multiplying by 0.1 gives 0.30000000000000004.
        per_unit = 1 / self._units
        multiples = np.where(
            per_unit == np.round(per_unit), counts / per_unit, counts * self._units
        )
        return np.where(self.is_discrete, multiples + 0.0, points)  # adding 0 turns -0 into 0
