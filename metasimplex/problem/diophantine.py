"""The whole solutions of linear equations, in exact arithmetic."""

import math
from fractions import Fraction
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metasimplex.core.arrays import Array

# Guards. Few irrational numbers are this close to a fraction with so small a denominator.
LARGEST_DENOMINATOR, MISMATCH = 10**5, 1e-12
OFF_WHOLE = 1e-6  # more than the rounding of a total

Whole = NDArray[Any]  # of Python's integers, which cannot overflow


def whole_solutions(slopes: Array, free: Array, dependent: Array) -> tuple[Array, Array]:
    """Return the whole y for which dependent + slopes @ (y - free) is whole too.

    They are an origin near `free`, plus the whole combinations of the rows of a short basis.
    """
    count, size = len(free), len(free) + len(dependent)
    near = np.round(np.append(free, dependent))
    offsets = dependent - near[count:] + slopes @ (near[:count] - free)
    # The unknowns are the changes from `near`, in all the variables.
    origin, basis = np.zeros(size, dtype=object), list(np.eye(size, dtype=int).astype(object))
    for index, (row, offset) in enumerate(zip(slopes, offsets, strict=True)):
        fractions = list(map(_as_fraction, row))
        unit = math.lcm(*(each.denominator for each in fractions))
        equation = np.zeros(size, dtype=object)
        equation[:count], equation[count + index] = [-int(each * unit) for each in fractions], unit
        pivot = _isolate(equation, basis)
        times, left = divmod(round(offset * unit) - equation @ origin, equation @ pivot)
        if left or abs(offset * unit - round(offset * unit)) > OFF_WHOLE:
            raise ValueError("no multiples of the increments satisfy the equality constraints")
        origin = origin + times * pivot
        _shorten(basis)
        origin = _nearest_to_zero(origin, basis)
    return near[:count] + origin[:count].astype(float), np.array(basis, dtype=float)[:, :count]


def _as_fraction(slope: float) -> Fraction:
    fraction = Fraction(slope).limit_denominator(LARGEST_DENOMINATOR)
    if abs(float(fraction) - slope) > MISMATCH * max(1.0, abs(slope)):
        raise ValueError(
            "an equality among variables with increments needs weights in ratios of whole numbers "
            f"up to {LARGEST_DENOMINATOR}; round the weights, or allow a band around the total"
        )
    return fraction


def _isolate(equation: Whole, basis: list[Whole]) -> Whole:
    """Euclid's algorithm: combine the vectors until only one changes the equation, and pop that."""
    while True:
        effects = {row: effect for row, each in enumerate(basis) if (effect := equation @ each)}
        pivot = min(effects, key=lambda row: abs(effects[row]))
        if len(effects) == 1:
            return basis.pop(pivot)
        for row in effects.keys() - {pivot}:
            basis[row] = basis[row] - effects[row] // effects[pivot] * basis[pivot]


def _shorten(basis: list[Whole]) -> None:
    """Lagrange's reduction of each pair of vectors, until none gets shorter."""
    has_changed = True
    while has_changed:
        has_changed = False
        for row, other in permutations(range(len(basis)), 2):
            overlap, length = int(basis[row] @ basis[other]), int(basis[other] @ basis[other])
            if times := round(Fraction(overlap, length)):
                basis[row], has_changed = basis[row] - times * basis[other], True


def _nearest_to_zero(origin: Whole, basis: list[Whole]) -> Whole:
    shares = np.linalg.lstsq(np.array(basis, dtype=float).T, origin.astype(float))[0]
    return origin - sum(round(share) * each for share, each in zip(shares, basis, strict=True))
