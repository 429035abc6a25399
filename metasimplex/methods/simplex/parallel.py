"""The parallel simplex of Lee and Wiswall (2007), which moves several vertices at once.

Each of the worst vertices makes an ordinary move through the centroid of those that stay.
"""

from itertools import chain

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Search, values_at
from metasimplex.core.rounds import speculating
from metasimplex.methods.simplex import step
from metasimplex.methods.simplex.step import Simplex
from metasimplex.problem.fold import Fold

# Guard: the share of the vertices that may move at once. More would flatten the simplex.
MOST_MOVED = 0.25

# The second trials of a move, by how often each follows a reflection.
LIKELIEST = [step.CONTRACT_INSIDE, step.EXPAND, step.CONTRACT_OUTSIDE]


def moved_at_once(dim: int, batch: int) -> int:
    """Return how many vertices to move. With 1, the workers only speculate on that one's move."""
    return min(batch, max(int(MOST_MOVED * dim), 2 if dim >= 4 else 1))


def trials_of(simplex: Simplex, count: int) -> Array:
    """Return the trial points by kind of move, for each of the `count` worst vertices."""
    state, worst = simplex.state[0], simplex.vertices[simplex.order[-count:]]
    centroid = (simplex.total - worst.sum(axis=0)) / (len(simplex.order) - count)
    reaches = state["reflection"] * np.array([1, state["expansion"], state["contraction"], 0])
    reaches[step.CONTRACT_INSIDE] = -state["contraction"]
    return np.asarray(centroid + np.multiply.outer(reaches, centroid - worst))


def parallel_move(simplex: Simplex, fold: Fold, count: int, batch: int) -> Search[int]:
    """Move the worst vertices, and return the kind of the best move, or SHRINK if none gained.

    The new vertices of a shrink still need their values.
    """
    trials, rows = trials_of(simplex, count), simplex.order[-count:].copy()
    points = np.array([fold.into_box(each) for each in trials])
    moving = _choose(simplex.values[simplex.order], points)
    moves, values = yield from speculating(moving, chain(*points[LIKELIEST]), batch)
    if not (gains := values < simplex.values[rows]).any():
        step.shrink(simplex)
        return step.SHRINK
    simplex.vertices[rows[gains]] = trials[moves, np.arange(count)][gains]
    simplex.values[rows[gains]] = values[gains]
    step.rerank(simplex)
    simplex.state["move"] = move = int(moves[gains][values[gains].argmin()])
    step.propose(simplex)
    return move


def _choose(ranked: Array, points: Array) -> Search[tuple[np.ndarray, Array]]:
    """Return each vertex's move and its value. A reflection must beat the next better vertex."""
    count = points.shape[1]
    reflected = yield from values_at(points[step.REFLECT])
    moves = np.select(
        [reflected < limit for limit in (ranked[0], ranked[-count - 1 : -1], ranked[-count:])],
        [step.EXPAND, step.REFLECT, step.CONTRACT_OUTSIDE],
        step.CONTRACT_INSIDE,
    )
    values, goes_on = reflected.copy(), np.flatnonzero(moves != step.REFLECT)
    values[goes_on] = yield from values_at(points[moves[goes_on], goes_on])
    return np.where(values < reflected, moves, step.REFLECT), np.minimum(values, reflected)
