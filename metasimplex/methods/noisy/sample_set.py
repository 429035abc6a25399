"""The points that the surrogates are fitted to, each with the mean of its replications."""

from dataclasses import dataclass

import numpy as np

from metasimplex.core.arrays import Array, Indices, Mask
from metasimplex.core.protocol import Evaluation


def as_table(evaluation: Evaluation, count: int) -> Array:
    """Return the responses by replication, point and kind: the objective, then the constraints."""
    responses = np.column_stack([evaluation.values, evaluation.constraints])
    return responses.reshape(-1, count, responses.shape[1])


@dataclass
class SampleSet:
    """A row per point, from the oldest on, and in the tables a column per response."""

    points: Array
    means: Array  # infinite where most replications failed
    counts: Array  # of the replications that gave a value
    blocks: Indices  # under common random numbers, the points of a block shared their streams
    fitted: Array  # by the last fit, and NaN before the first
    inflation: Array  # of the variance, where the last fit found an outlier

    @classmethod
    def of(cls, points: Array, table: Array, block: int | Indices) -> "SampleSet":
        is_finite = np.asarray(np.isfinite(table).all(axis=2))
        # A stream that fails at every point says nothing about any of them.
        if (works := is_finite.any(axis=1)).any():
            table, is_finite = table[works], is_finite[works]
        counts = is_finite.sum(axis=0).clip(1).astype(float)
        means = np.where(is_finite[..., np.newaxis], table, 0).sum(axis=0) / counts[:, np.newaxis]
        means[2 * is_finite.sum(axis=0) < len(table)] = np.inf
        blocks = np.zeros(len(points), np.intp) + block
        return cls(points.copy(), means, counts, blocks, np.nan + means, np.ones_like(means))

    @property
    def has_value(self) -> Mask:
        return np.asarray(self.means[:, 0] < np.inf)

    def __len__(self) -> int:
        return len(self.points)

    def __add__(self, other: "SampleSet") -> "SampleSet":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return SampleSet(*map(np.concatenate, pairs))

    def __getitem__(self, rows: Indices | Mask | slice) -> "SampleSet":
        return SampleSet(*(column[rows] for column in vars(self).values()))
