"""The Hessian between a stencil's directions, scaled to a unit diagonal: whole, or in part."""

import numpy as np

from metasimplex.core.arrays import Array, Mask
from metasimplex.core.protocol import Search
from metasimplex.methods.checks.cross_probes import CrossProbe
from metasimplex.methods.checks.settings import SecondOrderSettings
from metasimplex.methods.checks.stencil import Stencil

EXHAUSTED = 1e-10  # guard: a smaller squared residual is rounding, and gives no new direction


def whole_hessian(stencil: Stencil, chosen: Mask) -> Search[Array]:
    """Measure each cross term as f(a + b) - f(a) - f(b), at one evaluation each."""
    directions, ahead = stencil.directions[chosen], stencil.changes_ahead[chosen]
    first, second = np.triu_indices(len(directions), 1)
    together = yield from stencil.changes_at(directions[first] + directions[second])
    hessian = np.diag(stencil.second_differences[chosen])
    sizes = np.sqrt(np.abs(hessian.diagonal()))
    hessian[first, second] = hessian[second, first] = together - ahead[first] - ahead[second]
    return np.asarray(hessian / np.outer(sizes, sizes))


def lanczos_hessian(
    stencil: Stencil, chosen: Mask, start: CrossProbe, settings: SecondOrderSettings
) -> Search[Array]:
    """Measure the Hessian in the Krylov space of `start`, and take it to be I elsewhere.

    The Lanczos method finds the extreme eigenvalues first (Golub and Van Loan, 2013),
    and those are what a check needs. If the model's Hessian was right, one product shows it.
    """
    directions, ahead = stencil.directions[chosen], stencil.changes_ahead[chosen]
    sizes = np.sqrt(np.abs(stencil.second_differences[chosen]))
    vectors, images = [start.vector[chosen]], np.empty((0, len(sizes)))
    length, changes = start.length, start.changes[:2]
    most_products = min(settings.most_products, len(sizes) // 3)  # under the whole Hessian's cost
    while True:
        offset = length * (vectors[-1] / sizes) @ directions
        if len(vectors) > 1:
            changes = yield from stencil.changes_at(np.outer([1, -1], offset))
        projected = _projected(np.array(vectors), images, changes.sum() / length**2)
        # The least Ritz value falls with each product, so a low one may yet turn negative. By the
        # bound of Kaniel and Paige, its error grows with the width of the spectrum.
        least, largest = np.linalg.eigvalsh(np.nan_to_num(projected))[[0, -1]]
        is_in_doubt = 0 < least < settings.doubtful_eigenvalue * max(1.0, largest - least)
        # The eigenvalues' mean is 1. So what these exceed it by, one that is unseen may lack.
        is_lacking = least > 0 and np.trace(projected) - len(projected) > 1
        if len(images) >= max(settings.products, most_products * (is_in_doubt or is_lacking)):
            break
        together = yield from stencil.changes_at(offset + directions)
        images = np.vstack([images, (together - ahead - changes[0]) / (length * sizes)])
        residual = images[-1] - (np.array(vectors) @ images[-1]) @ np.array(vectors)
        # An eigenvalue of 0 leaves a residual of about 1 / sqrt(N), and seldom under a tenth of it.
        least_square = EXHAUSTED if is_lacking else 1 / (100 * len(sizes))
        if not least_square < residual @ residual < np.inf:
            projected = _projected(np.array(vectors), images, 0.0)
            break
        vectors.append(residual / np.linalg.norm(residual))
    basis = np.array(vectors)
    return np.asarray(np.eye(len(sizes)) + basis.T @ (projected - np.eye(len(basis))) @ basis)


def _projected(basis: Array, images: Array, last_curvature: float) -> Array:
    """Return the Hessian between the rows of `basis`. The last of them may have no image yet."""
    projected = np.zeros((len(basis), len(basis)))
    projected[-1, -1] = last_curvature
    projected[: len(images)] = images @ basis.T
    return np.asarray(np.triu(projected) + np.triu(projected, 1).T)
