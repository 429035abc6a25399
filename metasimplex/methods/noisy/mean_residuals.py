"""Measures the mean residuals at a point, and their central differences, by replication."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array, Mask
from metasimplex.core.protocol import Request, Search
from metasimplex.core.rounds import side_by_side
from metasimplex.methods.noisy.projection import within_kept
from metasimplex.problem.task import Task


class MeanResiduals(NamedTuple):
    """Derivatives have a row for each column of the basis, and are per unit of it."""

    centre: Array
    slopes: Array
    bends: Array  # second differences
    centre_noise: float  # the variance, summed over the residuals
    slope_noise: Array
    bend_noise: Array
    is_lopsided: Mask  # a point of the pair was moved onto a bound
    constraints: tuple[Array, Array, Array]  # their means, slopes and second differences

    def truncation(self, clear: float) -> Array:
        """Estimate each slope's relative error, from the bend that is `clear` of its noise.

        As for an exponential, it is b^2 / 6 for a central difference and b / 2 for a forward one,
        where b is the bend over the slope.
        """
        bends = (np.square(self.bends).sum(axis=1) - clear * self.bend_noise).clip(0)
        squares = bends / (np.square(self.slopes).sum(axis=1) + 1e-300)
        return np.asarray(
            np.where(self.is_lopsided, np.maximum(np.sqrt(squares) / 2, squares), squares / 6)
        )


def measure(
    task: Task, centre: Array, basis: Array, rounds: int, spare: int, streams: Iterator[int]
) -> Search[MeanResiduals | None]:
    """Return None unless each axis gave all three of its points in at least two rounds.

    Those three share a stream, so that common random numbers cancel in the differences. Up to
    `spare` further rounds make up for calls that fail.
    """
    dim, count = len(centre), task.nonlinear.count if task.nonlinear else 0
    ends = task.box.clip(centre + np.vstack([basis.T, -basis.T]))
    ahead, behind = np.split(within_kept(task, ends, basis), 2)
    points = np.vstack([np.tile(centre, (dim, 1)), ahead, behind])
    counts, sums, squares = np.zeros(dim), np.zeros((3, dim, 1)), np.zeros((3, dim))

    def replicate() -> Search[None]:
        nonlocal counts, sums, squares
        evaluation = yield Request(points, [next(streams) for _ in range(dim)] * 3)
        is_whole = np.isfinite(evaluation.values).reshape(3, dim).all(axis=0)
        responses = np.hstack([evaluation.constraints, evaluation.residuals])
        middle, up, down = responses.reshape(3, dim, -1)
        parts = np.stack([middle, (up - down) / 2, up + down - 2 * middle])
        parts[:, ~is_whole] = 0.0
        counts, sums = counts + is_whole, sums + parts
        squares = squares + np.square(parts[..., count:]).sum(axis=2)

    # A request of four rounds or more leaves few workers idle in its last one.
    together = 1 if task.batch == 1 else math.ceil(4 * task.batch / len(points))
    for done in range(0, rounds, together):
        yield from side_by_side([replicate() for _ in range(min(together, rounds - done))])
    for _ in range(spare):
        if counts.min() < 2:
            yield from replicate()
    if counts.min() < 2:
        return None
    means = sums / counts[:, np.newaxis]
    noise = (squares / counts - np.square(means[..., count:]).sum(axis=2)).clip(0) / (counts - 1)
    # A point that was moved onto a bound makes its pair shorter, and lopsided.
    spans, shifts = (
        np.linalg.solve(basis, each.T).T
        for each in ((ahead - behind) / 2, ahead + behind - 2 * centre)
    )
    inverse = np.linalg.pinv(spans)
    slopes = inverse @ means[1]
    slope_noise = np.square(inverse) @ noise[1]
    middle = sums[0].sum(axis=0) / counts.sum()
    noises = float(noise[0].mean()) / dim, slope_noise, noise[2]
    is_lopsided = ((ahead != centre + basis.T) | (behind != centre - basis.T)).any(axis=1)
    derivatives = middle, slopes, means[2] - shifts @ slopes
    (levels, middle), (rises, slopes), (curves, bends) = (
        np.split(each, [count], axis=-1) for each in derivatives
    )
    return MeanResiduals(middle, slopes, bends, *noises, is_lopsided, (levels, rises, curves))
