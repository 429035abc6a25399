"""A compiled order statistic. Numba takes seconds to compile a sort."""

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.compiler import kernel


@kernel
def order_statistic(numbers: Array, rank: int) -> float:
    """Return the number that has `rank` others below it, by counting and with no sort."""
    found, above = -np.inf, np.inf
    for candidate in numbers:
        if found < candidate < above:
            below = 0
            for index in range(len(numbers)):
                below += numbers[index] < candidate
            if below <= rank:
                found = candidate
            else:
                above = candidate
    return found
