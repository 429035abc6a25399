"""A Jacobian that knows its own error, and how it is fitted to differences along any directions."""

from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array

# Guards.
LEAST_ERROR = 1e-7  # of a difference: a smaller second difference may be luck
ASSUMED_ERROR = 1e-6  # where none was measured; the search's check allows this much
CLEAR = 30.0  # times its error: a slope that need not be measured again


class Difference(NamedTuple):
    """A move from the answer, the change in the residuals, and the norm of that change's error."""

    move: Array
    change: Array
    error: float


class Jacobian(NamedTuple):
    """Slopes at the answer, with a column for each of a method's coordinates.

    Along each row of `basis`, the slopes have an error of norm 1. So the singular values of
    `matrix @ basis.T` are ratios of signal to error, whatever the units of the variables.
    """

    matrix: Array
    basis: Array
    constraints: Array | None = None  # the slopes of the nonlinear ones
    is_cut_short: bool = False  # the budget ended the measurement
    is_coarse: bool = False  # some axis has an effect that no step could measure accurately

    def weak_directions(self) -> list[tuple[float, Array]]:
        """Return the directions whose slopes are not clear, each with its signal over its error."""
        _, ratios, turns = np.linalg.svd(self.matrix @ self.basis.T, full_matrices=False)
        pairs = zip(ratios.tolist(), turns @ self.basis, strict=True)
        return [(ratio, direction) for ratio, direction in pairs if ratio < CLEAR]


def fitted(differences: list[Difference]) -> Jacobian:
    """Return the slopes that fit best, by weighted least squares. The axes come first."""
    errors = np.array([[each.error] for each in differences])
    moves = np.array([each.move for each in differences]) / errors
    changes = np.array([each.change for each in differences]) / errors
    units = np.abs(moves.diagonal())
    # Householder's QR is accurate for rows of any weights if the heavy ones come first.
    order = np.argsort(-np.abs(moves / units).max(axis=1), kind="stable")
    turn, triangle = np.linalg.qr(moves[order] / units)
    matrix = np.linalg.solve(triangle, turn.T @ changes[order]).T / units
    return Jacobian(matrix, triangle * units)


def with_assumed_error(matrix: Array, sizes: Array | None = None) -> Jacobian:
    """Return slopes that came without an error.

    With `sizes`, they were differences over one share of each, so all have the same absolute error.
    """
    lengths = np.linalg.norm(matrix, axis=0)
    if sizes is not None:
        lengths = (lengths * sizes).mean() / sizes
    return Jacobian(matrix, np.diag(1 / (ASSUMED_ERROR * np.where(lengths > 0, lengths, 1.0))))
