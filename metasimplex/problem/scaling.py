"""Guesses the scale of each variable in some linear rows.

The start alone is a poor guide: a 0 may have come out of a projection, or of an earlier run, as
1e-17. But the coefficients show how the variables of a row compare with each other.
"""

import numpy as np
from scipy.sparse import bmat, csr_array
from scipy.sparse.csgraph import connected_components

from metasimplex.core.arrays import Array
from metasimplex.problem.bounds import Box
from metasimplex.problem.forms import Rows

SWEEPS = 30  # guard on the time: the scales need only be roughly right


def variable_scales(point: Array, box: Box, rows: Rows) -> Array:
    row_units, units = _equilibrate(rows.matrix)
    limits = np.nan_to_num(np.abs([rows.lower, rows.upper]), posinf=0.0).max(axis=0) * row_units
    pattern, scales = csr_array(rows.matrix != 0), np.empty(len(point))
    _, groups = connected_components(bmat([[None, pattern.T], [pattern, None]]), directed=False)
    of_variables, of_rows = groups[: len(point)], groups[len(point) :]
    for group in np.unique(of_variables):  # of variables that rows link together
        members, given = of_variables == group, limits[(of_rows == group) & (limits > 0)]
        size = max(np.abs(point / units)[members].max(), given.min() if len(given) else 0.0)
        scales[members] = units[members] * (size if size > 1e-290 else 1 / units[members].max())
    return np.where(box.widths > 0, np.minimum(scales, box.widths), scales)


def _equilibrate(matrix: Array) -> tuple[Array, Array]:
    """Return factors for the rows and the columns that bring the entries nearest to 1, in logs."""
    is_entry = matrix != 0
    logs = np.log(np.abs(matrix), where=is_entry, out=np.zeros_like(matrix))
    columns = np.zeros(matrix.shape[1])
    for _ in range(SWEEPS):
        rows = -(logs.sum(axis=1) + is_entry @ columns) / np.maximum(is_entry.sum(axis=1), 1)
        columns = -(logs.sum(axis=0) + rows @ is_entry) / np.maximum(is_entry.sum(axis=0), 1)
    return np.exp(rows), np.exp(columns)
