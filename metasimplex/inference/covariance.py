"""The covariance of a least-squares estimate, (J' J)^-1, where J may lack full rank.

The columns of J are scaled to length 1, so that the units of the parameters have no say in which
directions count as undetermined. A quantity has a variance only if it has no part along those: it
is then estimable, in the sense of the theory of linear models.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from metasimplex.core.arrays import Array, Mask

# Guards. The least singular value among NIST's regressions is 3e-5, in Bennett5.
LEAST_SINGULAR_VALUE = 1e-6  # well above the error of differences in double precision
ERROR_MARGIN = 2.0  # by which a singular value must exceed the measured error of J
NO_EFFECT = 1e-12  # of the largest effect of a variable: what rounding leaves of none
LOST = 0.5  # a column with this error is all rounding
LARGEST_LEAK = 0.01  # of an estimable quantity, into the undetermined directions
DEPENDENT = 1e-6  # a smaller singular value shows a redundant constraint


class Covariance(NamedTuple):
    """For residuals of variance 1."""

    matrix: Array
    is_undetermined: Mask
    rank: int


def covariance(
    jacobian: Array, errors: Array, sizes: Array, normals: Array, quantities: Array
) -> Covariance:
    """Return the covariance of quantities @ x, given that normals @ x is held.

    `errors` are those of the columns, as shares of their lengths, and `sizes` are rough scales
    of the variables.
    """
    jacobian = jacobian * sizes  # which keeps the squares below from overflowing
    lengths = np.linalg.norm(jacobian, axis=0)
    longest = lengths.max(initial=0.0) or 1.0
    is_felt = (lengths > NO_EFFECT * longest) & (errors < LOST)
    lengths = np.where(is_felt, lengths, longest)
    jacobian *= is_felt / lengths
    normals, quantities = normals * sizes / lengths, quantities * sizes / lengths
    normals = normals[normals.any(axis=1)]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    along = null_space(normals, DEPENDENT) if len(normals) else np.eye(len(sizes))
    _, values, right = np.linalg.svd(np.linalg.qr(jacobian, mode="r") @ along)
    directions, values = along @ right.T, np.append(values, np.zeros(len(right) - len(values)))
    doubts = np.linalg.norm(np.where(is_felt, errors, 0.0) * directions.T, axis=1)
    least = np.maximum(LEAST_SINGULAR_VALUE, ERROR_MARGIN * doubts)
    is_seen = values > least
    # An error in J turns a singular vector by about its size over the gap to the next value.
    turn = least[~is_seen].max(initial=0.0) / values[is_seen].min(initial=1.0)
    parts = quantities @ directions
    leaks = np.linalg.norm(parts[:, ~is_seen], axis=1)
    is_undetermined = leaks > min(turn, LARGEST_LEAK) * np.linalg.norm(quantities, axis=1)
    factor = parts[:, is_seen] / values[is_seen]
    return Covariance(factor @ factor.T, is_undetermined, int(is_seen.sum()))
