"""How finely an objective's values are resolved: by printed digits, or by a short float."""

import math
from collections.abc import Iterable

# Guard: a check in one variable may see no more. All are multiples of 2 by chance once in 32 times.
LEAST_VALUES = 5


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
