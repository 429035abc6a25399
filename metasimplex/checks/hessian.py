"""The Hessian between a stencil's directions, scaled to a unit diagonal: whole, or in part."""

import numpy as np

from metasimplex.checks.stencil import Stencil
from metasimplex.core.arrays import Array, Mask
from metasimplex.core.protocol import Search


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
    stencil: Stencil, chosen: Mask, start: Array, length: float, changes: Array, products: int
) -> Search[Array]:
    """Measure the Hessian in the Krylov space of `start`, and take it to be I elsewhere.

    The Lanczos method finds the extreme eigenvalues first (Golub and Van Loan, 2013, chapter 10),
    and those are what a check needs. If the model's Hessian was right, one product shows it.
    `changes` are those of f at plus and minus `length` times `start`, which is a unit vector.
    """
    directions, ahead = stencil.directions[chosen], stencil.changes_ahead[chosen]
    sizes = np.sqrt(np.abs(stencil.second_differences[chosen]))
    vectors, images = [start], list[Array]()
    while True:
        offset = length * (vectors[-1] / sizes) @ directions
        if len(vectors) > 1:
            changes = yield from stencil.changes_at(np.outer([1, -1], offset))
        if len(images) == products:
            break
        together = yield from stencil.changes_at(offset + directions)
        images.append((together - ahead - changes[0]) / (length * sizes))
        residual = images[-1] - (np.array(vectors) @ images[-1]) @ np.array(vectors)
        # An eigenvalue of 0 would leave a residual of about 1 / sqrt(N).
        if not 1 / (4 * len(sizes)) < residual @ residual < np.inf:
            break
        vectors.append(residual / np.linalg.norm(residual))
    basis, projected = np.array(vectors), np.zeros((len(vectors), len(vectors)))
    projected[-1, -1] = changes.sum() / length**2
    projected[: len(images)] = np.array(images) @ basis.T
    projected = np.triu(projected) + np.triu(projected, 1).T
    return np.asarray(np.eye(len(sizes)) + basis.T @ (projected - np.eye(len(basis))) @ basis)
