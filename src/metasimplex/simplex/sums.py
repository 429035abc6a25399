"""Sums that compiled code in several layers needs."""

from metasimplex.simplex.compiler import kernel
from metasimplex.simplex.step import Array


@kernel
def sum_of_squares(point: Array) -> float:
    total = 0.0
    for coordinate in point:
        total += coordinate**2
    return total
