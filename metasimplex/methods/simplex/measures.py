"""Value spread and size of a simplex, for use between iterations."""

from metasimplex.core.arrays import Array
from metasimplex.core.compiler import kernel
from metasimplex.methods.simplex.step import Simplex


@kernel
def best_value(simplex: Simplex) -> float:
    return float(simplex.values[simplex.order[0]])


@kernel
def worst_value(simplex: Simplex) -> float:
    return float(simplex.values[simplex.order[len(simplex.trial)]])


@kernel
def mean_value(simplex: Simplex) -> float:
    total = 0.0
    for value in simplex.values:
        total += value
    return total / len(simplex.values)


@kernel
def deviation_below(simplex: Simplex, tolerance: float) -> bool:
    """Return whether the sample standard deviation of the values is below `tolerance`."""
    limit = len(simplex.trial) * tolerance**2
    # The two extremes alone add range^2 / 2 to the sum of squares, which settles most calls.
    if (worst_value(simplex) - best_value(simplex)) ** 2 > 2 * limit:
        return False
    mean, squares = mean_value(simplex), 0.0
    for value in simplex.values:
        squares += (value - mean) ** 2
    return squares < limit


@kernel
def size_within(simplex: Simplex, absolute: Array, relative: float) -> bool:
    """Return whether all vertices are within absolute + relative |best| of the best, per axis.

    The worst vertex is tried first and usually decides, so this seldom costs O(N^2).
    """
    dim = len(simplex.trial)
    for rank in range(dim, 0, -1):
        for axis in range(dim):
            best = simplex.vertices[simplex.order[0], axis]
            distance = abs(simplex.vertices[simplex.order[rank], axis] - best)
            if not distance <= absolute[axis] + relative * abs(best):
                return False
    return True
