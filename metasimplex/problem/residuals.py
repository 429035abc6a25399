"""Reads the residuals that an objective returns, within the limits of size."""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from metasimplex.core.arrays import Array, Mask

# Guards on memory. A journal's line of 4 MiB holds one vector, and a search a few Jacobians.
MAX_RESIDUALS, MAX_VARIABLES = 250_000, 2000
MAX_NUMBERS = 5_000_000  # residuals times (N + 1)
MAX_KNOWN_NUMBERS = 10_000_000  # of an earlier path, that a search is told

NAN_POLICIES = ("propagate", "omit", "raise")  # as in SciPy
NONE = np.empty(0)


class Residuals(Protocol):
    """One call's residuals: an array, or their place in a journal. A failed call has none.

    A row that the call left out is NaN.
    """

    def __array__(self) -> Array: ...

    def __len__(self) -> int: ...


def read_residuals(returned: Any, nan_policy: str = "propagate") -> tuple[float, Array]:
    """Return the sum of squares and a flat copy, or no residuals if the call has failed.

    Masked rows are left out of the sum, and so are those of NaN under the policy "omit".
    """
    if _ends_in_outputs(returned):
        raise ValueError(
            "numbers after the vector need output_bounds; to fit them too, return a list"
        )
    try:
        residuals, is_left_out = _flattened(returned)
        if returned is None or not len(residuals):
            raise TypeError
    except (TypeError, ValueError, OverflowError, RecursionError):
        raise ValueError(
            "with residuals=True it must return a vector of numbers or a list of vectors, or NaN "
            "for a failure"
        ) from None
    is_nan = np.isnan(residuals) & ~is_left_out
    if nan_policy == "raise" and is_nan.any():
        raise ValueError(f"residual {is_nan.argmax()} is NaN, and nan_policy is 'raise'")
    if nan_policy == "omit":
        is_left_out |= is_nan
    if is_left_out.all():
        return math.nan, NONE
    residuals[is_left_out] = math.nan
    with np.errstate(over="ignore", under="ignore"):
        value = float(np.square(residuals[~is_left_out]).sum())
    return value, residuals if value < math.inf else NONE


def _flattened(returned: Any) -> tuple[Array, Mask]:
    """Return the real numbers in order, and which are masked. A complex number gives two."""
    if _holds_arrays(returned):
        numbers, masks = zip(*map(_flattened, returned), strict=True)
        return np.concatenate(numbers), np.concatenate(masks)
    given = np.asarray(returned)
    if given.dtype.kind not in "iufcO":
        raise TypeError
    is_masked = np.zeros(given.size, dtype=bool)
    if isinstance(returned, np.ma.MaskedArray):
        is_masked |= np.ma.getmaskarray(returned).ravel()
    if given.dtype.kind != "c":
        return np.array(given, dtype=np.float64).ravel(), is_masked
    pairs = np.array(given, dtype=np.complex128).ravel()
    pairs[np.isnan(pairs)] = complex(math.nan, math.nan)
    return pairs.view(np.float64), is_masked.repeat(2)


def _holds_arrays(returned: Any) -> bool:
    """Return whether these are parts to be joined, of which NumPy would lose the masks."""
    is_boxed = isinstance(returned, np.ndarray) and returned.dtype == object and returned.ndim
    if not (is_boxed or isinstance(returned, list | tuple)):
        return False
    kinds = set(map(type, returned))
    are_arrays = [hasattr(kind, "__len__") and not issubclass(kind, str | bytes) for kind in kinds]
    return any(are_arrays)


def _ends_in_outputs(returned: Any) -> bool:
    """Return whether this is `return residuals, stress`, whose stress must not be fitted."""
    if not isinstance(returned, tuple) or len(returned) < 2:
        return False
    is_vector = isinstance(returned[0], list | tuple) or np.ndim(returned[0]) > 0
    return is_vector and all(map(np.isscalar, returned[1:]))


def omitted_rows(residuals: Array) -> int:
    """Return the rows that a call left out, as the bits of a number: a set that takes no room."""
    bits = np.packbits(np.isnan(residuals), bitorder="little")
    return int.from_bytes(bits.tobytes(), "little")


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


def rows_used(residuals: Residuals) -> Array:
    """Return the residuals that count in a call's sum."""
    numbers = np.asarray(residuals)
    return numbers[~np.isnan(numbers)]


def stacked(rows: Sequence[Residuals], count: int) -> Array:
    """Return a row of the `count` residuals in use for each call, of NaN for those that failed."""
    matrix = np.empty((len(rows), count))
    for row, residuals in zip(matrix, rows, strict=True):
        used = rows_used(residuals)
        row[:] = used if len(used) == count else np.nan
    return matrix
