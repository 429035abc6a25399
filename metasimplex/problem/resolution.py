"""How finely an objective's values are resolved: by printed digits, or by a short float."""

import math
from collections.abc import Iterable

import numpy as np

from metasimplex.core.arrays import Array

# Guard: a check in one variable may see no more. All are multiples of 2 by chance once in 32 times.
LEAST_VALUES = 5
# Guards: a difference is a multiple if it is this near one, which rounding allows up to so many.
NEARLY_WHOLE, MOST_MULTIPLE = 1e-4, 1e10
LEAST_GAPS = 3  # guard: between values; in one variable, the fourth may already be at the limit
MOST_PARTS = 300  # guard: into which the least difference is divided; more only cost time


def quantum(values: Iterable[float]) -> float:
    """Return the largest power of ten or of two that all these values are multiples of.

    >>> quantum([1.25, 1.31, 1.38, 2.4, 7.77, 9.02])
    0.01

    It is 0 if there are too few distinct values to tell.
    """
    distinct = {value for value in values if value and math.isfinite(value)}
    if len(distinct) < LEAST_VALUES:
        return 0.0
    return max(min(map(_last_decimal, distinct)), min(map(_last_bit, distinct)))


def spacing(values: Array) -> float | None:
    """Return the quantum of values that were rounded and then shifted or scaled, or else 0.

    >>> round(spacing(np.array([1.25, 1.31, 1.38, 2.4, 7.77]) / 8 - np.pi), 9)
    0.00125

    It is None if there are too few distinct values to tell.
    """
    if len(gaps := np.sort(np.diff(np.unique(values[np.isfinite(values)])))) < LEAST_GAPS:
        return None
    # Gaps span few quanta only near the end. Before that, only a round quantum can be found.
    ends = np.log(np.array([gaps[-1] / MOST_MULTIPLE, gaps[0] * (1 + NEARLY_WHOLE)]) + 1e-300)
    powers = [base ** np.arange(*np.ceil(ends / math.log(base))) for base in (2.0, 10.0)]
    common = np.concatenate([*powers, gaps[0] / np.arange(1, MOST_PARTS)])
    common = common[common * MOST_MULTIPLE > gaps[-1]]
    for gap in gaps[::-1]:
        if not len(common := common[np.abs((gap / common + 0.5) % 1 - 0.5) < NEARLY_WHOLE]):
            return 0.0
    return float(common.max())


def last_place(value: float) -> float:
    """Return the largest quantum that this value is a multiple of."""
    is_telling = value and math.isfinite(value)
    return max(_last_decimal(value), _last_bit(value)) if is_telling else math.inf


def _last_decimal(value: float) -> float:
    mantissa, _, exponent = repr(value).partition("e")
    whole, _, decimals = mantissa.partition(".")
    digits = whole + decimals
    return float(f"1e{int(exponent or 0) - len(decimals) + len(digits) - len(digits.rstrip('0'))}")


def _last_bit(value: float) -> float:
    numerator, denominator = value.as_integer_ratio()
    return (numerator & -numerator) / denominator
