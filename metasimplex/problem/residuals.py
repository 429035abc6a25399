"""Reads the residuals that an objective returns, within the limits of size."""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from metasimplex.core.arrays import Array

# Guards on memory. A journal's line of 4 MiB holds one vector, and a search a few Jacobians.
MAX_RESIDUALS, MAX_VARIABLES = 250_000, 2000
MAX_NUMBERS = 5_000_000  # residuals times (N + 1)
MAX_KNOWN_NUMBERS = 10_000_000  # of an earlier path, that a search is told

NONE = np.empty(0)


class Residuals(Protocol):
    """One call's residuals: an array, or their place in a journal. A failed call has none."""

    def __array__(self) -> Array: ...

    def __len__(self) -> int: ...


def read_residuals(returned: Any) -> tuple[float, Array]:
    """Return the sum of squares and a flat copy, or no residuals if any is not finite."""
    try:
        given = np.asarray(returned)
        if given.dtype.kind not in "iufO" or returned is None or not given.size:
            raise TypeError
        residuals = np.array(given, dtype=np.float64).ravel()
    except (TypeError, ValueError, OverflowError):
        raise ValueError(
            "with residuals=True it must return a vector of real numbers, or NaN for a failure"
        ) from None
    if np.ma.is_masked(returned):
        return math.nan, NONE
    with np.errstate(over="ignore", under="ignore"):
        value = float(np.square(residuals).sum())
    return value, residuals if value < math.inf else NONE


def check_count(count: int, earlier: int, dim: int) -> None:
    if earlier and count != earlier:
        raise ValueError(
            f"that is {count} residual{'s' * (count > 1)}, where earlier calls gave {earlier}; "
            "the number must stay the same, so return NaN for a call that failed"
        )
    if count > (most := min(MAX_RESIDUALS, MAX_NUMBERS // (dim + 1))):
        raise ValueError(
            f"that is {count} residuals, and the limit for {dim} variable{'s' * (dim != 1)} is "
            f"{most}; thin out the data, or average it in bins"
        )


def stacked(rows: Sequence[Residuals], count: int) -> Array:
    """Return a row for each call, of NaN for those that failed."""
    matrix = np.empty((len(rows), count))
    for row, residuals in zip(matrix, rows, strict=True):
        row[:] = np.asarray(residuals) if len(residuals) else np.nan
    return matrix
