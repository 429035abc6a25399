"""Starting simplexes. Each has the start point as its first vertex."""

import numpy as np

from metasimplex.core.arrays import Array

SHAPES = ("axis", "regular", "random")


def start_simplex(shape: str, start: Array, steps: Array, rng: np.random.Generator) -> Array:
    """Return N + 1 vertices around `start`, stretched along each axis by `steps`."""
    dim = len(start)
    vertices = np.zeros((dim + 1, dim))
    if shape == "axis":
        np.fill_diagonal(vertices[1:], 1.0)
    elif shape == "regular":
        # Spendley, Hext and Himsworth (1962): every edge has length 1.
        vertices[1:] = (np.sqrt(dim + 1) - 1) / (dim * np.sqrt(2))
        np.fill_diagonal(vertices[1:], (np.sqrt(dim + 1) + dim - 1) / (dim * np.sqrt(2)))
    else:
        vertices[1:] = rng.uniform(-1, 1, (dim, dim))
    vertices *= steps
    vertices += start
    return vertices


def spanned_dimensions(vertices: Array) -> int:
    """Return the rank of the edges, whatever the units of each variable."""
    edges = vertices[1:] - vertices[0]
    widths = np.abs(edges).max(axis=0)
    moving = widths > 0
    if not moving.any():
        return 0
    edges = edges[:, moving] / widths[moving]
    # Far from the origin, rounding alone lifts the vertices of a flat simplex off its plane.
    rounding = np.finfo(float).eps * (np.abs(vertices).max(axis=0)[moving] / widths[moving]).max()
    return int(np.linalg.matrix_rank(edges, tol=4 * len(vertices) * rounding))
