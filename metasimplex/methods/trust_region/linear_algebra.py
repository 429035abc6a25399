"""Small compiled routines. On matrices this small, a call of NumPy costs more than its work."""

import math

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


@kernel
def copy_into(target: Array, source: Array) -> None:
    """Numba takes seconds to compile an assignment to a slice."""
    for row in range(len(source)):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@kernel
def frobenius_norm(matrix: Array) -> float:
    """The squares of the entries may overflow."""
    largest, total = 1e-300, 0.0
    for row in range(len(matrix)):
        for entry in matrix[row]:
            largest = max(largest, abs(entry))
    for row in range(len(matrix)):
        for entry in matrix[row]:
            total += (entry / largest) ** 2
    return largest * math.sqrt(total)


@kernel
def solve_positive_definite(matrix: Array, sides: Array) -> None:
    """Replace the rows of `sides` by the solutions, or by NaN if the matrix is not definite.

    The upper triangle of the matrix becomes its Cholesky factor U, with U' U the matrix.
    """
    size = len(matrix)
    for index in range(size):
        row = matrix[index, index:]
        for first in range(0, index - 3, 4):  # four rows at once halve the traffic to memory
            a, b = matrix[first, index:], matrix[first + 1, index:]
            c, d = matrix[first + 2, index:], matrix[first + 3, index:]
            at_a, at_b, at_c, at_d = a[0], b[0], c[0], d[0]
            for column in range(len(row)):
                row[column] -= (
                    at_a * a[column] + at_b * b[column] + at_c * c[column] + at_d * d[column]
                )
        for earlier in range(index - index % 4, index):
            _subtract(row, matrix[earlier, index], matrix[earlier, index:])
        factor = 1 / math.sqrt(row[0])
        for column in range(len(row)):
            row[column] *= factor
    for which in range(len(sides)):
        side = sides[which]
        for index in range(size):
            side[index] /= matrix[index, index]
            _subtract(side[index + 1 :], side[index], matrix[index, index + 1 :])
        for index in range(size - 1, -1, -1):
            solved = side[index] = side[index] / matrix[index, index]
            for earlier in range(index):
                side[earlier] -= solved * matrix[earlier, index]


@kernel
def _subtract(vector: Array, multiple: float, other: Array) -> None:
    for index in range(len(vector)):
        vector[index] -= multiple * other[index]
