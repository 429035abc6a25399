"""What passes between a method and its driver.

A method is a generator. It yields a `Request`, is sent the `Evaluation` of its points, and at
last returns. It never calls the objective, sees only the free variables, and always minimizes.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from metasimplex.core.arrays import Array

Answer = TypeVar("Answer")


@dataclass(slots=True)
class Request:
    """Points that may be evaluated at once, one per row.

    A method may yield one request again with another point in it. It may then be sent the same
    `Evaluation`, refilled.
    """

    points: Array
    streams: Sequence[int] | NDArray[np.int64] | None = None  # each point's replication
    size: int | None = None  # of the simulations, if the method sets it


@dataclass(slots=True)
class Evaluation:
    """All that the points of a request gave, one row per point."""

    values: Array  # infinite where a call failed
    constraints: Array  # c(x) of the nonlinear constraints c(x) <= 0 and c(x) = 0
    # If the value is a sum of squares: all NaN where a call failed, and without columns until a
    # first call has succeeded. Otherwise there are never any columns.
    residuals: Array

    @classmethod
    def of(cls, values: Sequence[float] | Array) -> "Evaluation":
        """Return the evaluation of an objective that gives nothing but its value."""
        none = np.empty((len(values), 0))
        return cls(np.asarray(values, dtype=np.float64), none, none)

    def __getitem__(self, rows: slice | NDArray[np.intp] | NDArray[np.bool_]) -> "Evaluation":
        return Evaluation(self.values[rows], self.constraints[rows], self.residuals[rows])


def concatenated(parts: Sequence[Evaluation]) -> Evaluation:
    """Return the evaluations one after another."""
    width = max(part.residuals.shape[1] for part in parts)
    residuals = [
        part.residuals if part.residuals.shape[1] else np.full((len(part.values), width), np.nan)
        for part in parts
    ]
    return Evaluation(
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.constraints for part in parts]),
        np.concatenate(residuals),
    )


Search = Generator[Request, Evaluation, Answer]


class Sample(NamedTuple):
    """A point and its value."""

    point: Array
    value: float


def values_at(points: Array) -> Search[Array]:
    """Ask for these points, and return the objective's values alone."""
    return (yield Request(points)).values if len(points) else np.empty(0)


def best_of(points: Array, values: list[float] | Array) -> Sample:
    index = int(np.argmin(values))
    return Sample(points[index].copy(), float(values[index]))
