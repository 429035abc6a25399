"""Sums that compiled code in several layers needs."""

from metasimplex.core.arrays import Array
from metasimplex.core.compiler import kernel


@kernel
def sum_of_squares(point: Array) -> float:
    total = 0.0
    for coordinate in point:
        total += coordinate**2
    return total
