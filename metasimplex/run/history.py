"""The points of a run, kept as bytes because that is the cheapest copy."""

import numpy as np

from metasimplex.core.arrays import Array

LEAST_COMPACTED_DIM = 100  # guard: below it, the time matters more than the memory


class CompactPoints(list[bytes]):
    """Keeps only the changes, for a point that differs little from the last one kept whole.

    A first simplex would otherwise be held a second time.
    """

    _whole = np.empty(0)

    def append(self, data: bytes) -> None:
        point = np.frombuffer(data)
        changed = (
            np.flatnonzero(point != self._whole) if len(self._whole) else np.arange(len(point))
        )
        if 4 * len(changed) < len(point):
            data = changed.astype(np.float64).tobytes() + point[changed].tobytes()
        else:
            self._whole = point
        super().append(data)


def new_points(dim: int) -> list[bytes]:
    return CompactPoints() if dim >= LEAST_COMPACTED_DIM else []


def as_rows(points: list[bytes], dim: int) -> Array:
    if dim < LEAST_COMPACTED_DIM:
        return np.frombuffer(b"".join(points)).reshape(-1, dim)
    rows, whole = np.empty((len(points), dim)), np.empty(dim)
    for row, data in zip(rows, points, strict=True):
        numbers = np.frombuffer(data)
        whole = row[:] = numbers if len(numbers) == dim else whole
        if len(numbers) < dim:
            indices, values = numbers.reshape(2, -1)
            row[indices.astype(np.intp)] = values
    return rows
