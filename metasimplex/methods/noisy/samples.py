"""Replications at a point, and the analysis of variance between points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import fdtri

from metasimplex.core.arrays import Array


@dataclass(eq=False)
class Cell:
    """The values seen at one point. The one at index k came from replication k."""

    point: Array
    values: list[float] = field(default_factory=list)

    @property
    def mean(self) -> float:
        """Return the mean of the replications that gave a value, or infinity if most failed."""
        total = sum(self.values)
        if total < math.inf:
            return total / len(self.values)
        finite = [value for value in self.values if value < math.inf]
        return sum(finite) / len(finite) if 2 * len(finite) >= len(self.values) else math.inf


class Variation(NamedTuple):
    """A one-way analysis of variance."""

    between: float  # the sum of squares between the points
    variance: float  # of one replication, less what pairing cancels
    freedom: int  # the degrees of freedom of that variance


def analyse(cells: Sequence[Cell], paired: bool) -> Variation:
    """Split the variation of the values. With pairing, each replication is a block."""
    if paired:
        depth = min(len(cell.values) for cell in cells)
        table = np.array([cell.values[:depth] for cell in cells])
        table = table[:, np.isfinite(table).any(axis=0)]  # a stream may fail at every point
        depth = table.shape[1]
        table -= table.mean(axis=0)
        means = table.sum(axis=1, keepdims=True) / max(1, depth)
        between, within = depth * (means**2).sum(), ((table - means) ** 2).sum()
        freedom = (len(cells) - 1) * (depth - 1)
    else:
        kept = [
            [value for value in cell.values if value < math.inf] or [math.inf] for cell in cells
        ]
        counts, values = np.array([len(each) for each in kept]), np.concatenate(kept)
        values -= values.mean()
        means = np.add.reduceat(values, counts.cumsum() - counts) / counts
        between, within = counts @ means**2, ((values - means.repeat(counts)) ** 2).sum()
        freedom = len(values) - len(cells)
    return Variation(float(between), float(within / freedom) if freedom > 0 else math.nan, freedom)


def is_noise_dominant(cells: Sequence[Cell], level: float, paired: bool) -> bool:
    """Return whether an F-test at this level fails to tell the points apart."""
    between, variance, freedom = analyse(cells, paired)
    dim = len(cells) - 1
    return bool(between / dim < variance * fdtri(dim, freedom, 1 - level))


def relative_edges(cells: Sequence[Cell]) -> Array:
    """Return each vertex's distance from the best, as Dennis and Woods (1987) scale it."""
    points = np.array([cell.point for cell in cells])
    distances = np.linalg.norm(points[1:] - points[0], axis=1)
    return np.asarray(distances / max(1.0, float(np.linalg.norm(points[0]))))
