"""The Nelder-Mead step, as a state machine over arrays.

`propose` writes the next point to evaluate into `simplex.trial`, and `accept` takes
its value. The batch scorer and the optimizer both drive these two functions, so
factors are tuned on the algorithm that consumes them::

    simplex = new_simplex(vertices, factors)
    for _ in range(100):
        propose(simplex)
        accept(simplex, objective(simplex.trial))

Between iterations, `order` ranks the vertices from best to worst and `total` is their
sum. Vertices never change rows, so an ordinary move costs O(N). Values may be
infinite, but never NaN.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metasimplex.core.arrays import Array
from metasimplex.core.compiler import kernel
from metasimplex.tables.factors import FACTOR_NAMES, Factors

# The phase says what the trial point is. All but START also name a kind of move.
REFLECT, EXPAND, CONTRACT_OUTSIDE, CONTRACT_INSIDE, SHRINK, START = range(6)
MOVE_NAMES = ("reflect", "expand", "contract_outside", "contract_inside", "shrink")

# Guard: rounding errors pile up in the running sum, so it is redone after this many moves per
# dimension. That adds O(N) per move on average.
MOVES_PER_FRESH_SUM = 4

STATE = np.dtype(
    [
        *((name, "f8") for name in FACTOR_NAMES),
        ("weighting", "f8"),  # how far the centroid leans toward the better vertices, 0 to 1
        ("reflected_value", "f8"),
        ("phase", "i8"),
        ("cursor", "i8"),  # rank of the next vertex to evaluate, in START and SHRINK
        ("move", "i8"),  # the phase that ended the last iteration
        ("updates", "i8"),  # changes to `total` since it was summed afresh
    ]
)


class Simplex(NamedTuple):
    """Everything that the step reads and writes."""

    vertices: Array  # N + 1 rows
    values: Array
    order: NDArray[np.uint32]  # unsigned, so indexing needs no check for negative rows
    total: Array
    trial: Array
    state: NDArray[np.void]  # one STATE record


def new_simplex(vertices: Array, factors: Factors) -> Simplex:
    """Return a simplex that waits for its vertices' values. It takes over `vertices`."""
    count, dim = vertices.shape
    simplex = Simplex(
        vertices=np.ascontiguousarray(vertices, dtype=np.float64),
        values=np.full(count, np.inf),
        order=np.arange(count, dtype=np.uint32),
        total=np.zeros(dim),
        trial=np.zeros(dim),
        state=np.zeros(1, STATE),
    )
    simplex.state["phase"] = START
    set_factors(simplex, factors)
    return simplex


def set_factors(simplex: Simplex, factors: Factors) -> None:
    """Use these factors from the next move on."""
    for name in FACTOR_NAMES:
        simplex.state[name] = getattr(factors, name)


@kernel
def begin(simplex: Simplex) -> None:
    """Start again, once new vertices are in place."""
    state = simplex.state[0]
    for rank in range(len(simplex.order)):
        simplex.order[rank] = rank
    state["phase"] = START
    state["cursor"] = 0


@kernel
def rerank(simplex: Simplex) -> None:
    """Catch up with vertices or values that were changed from outside, between iterations."""
    for rank in range(1, len(simplex.order)):
        _promote(simplex, rank)
    _sum_vertices(simplex)


@kernel
def propose(simplex: Simplex) -> None:
    """Write the next point to evaluate into `simplex.trial`."""
    state = simplex.state[0]
    if state["phase"] >= SHRINK:
        row = simplex.order[state["cursor"]]
        for axis in range(len(simplex.trial)):
            simplex.trial[axis] = simplex.vertices[row, axis]
    else:
        _place_trial(simplex, _reach(simplex))


@kernel
def accept(simplex: Simplex, value: float) -> bool:
    """Take the trial point's value. Return whether the simplex is now between iterations."""
    state = simplex.state[0]
    phase = state["phase"]
    if phase >= SHRINK:
        return _accept_vertex(simplex, value)
    if phase == REFLECT:
        state["reflected_value"] = value
        state["phase"] = _phase_after_reflection(simplex, value)
        if state["phase"] != REFLECT:
            return False
    elif phase == EXPAND:
        # Koshel prints a comparison with the best vertex, but his tables follow from this one.
        if value >= state["reflected_value"]:
            phase, value = REFLECT, state["reflected_value"]
            _place_trial(simplex, state["reflection"])
    elif not _contraction_helped(simplex, value):
        shrink(simplex)
        return False
    _replace_worst(simplex, value)
    state["move"], state["phase"] = phase, REFLECT
    return True


@kernel
def _reach(simplex: Simplex) -> float:
    """Return how far past the centroid the move goes, in units of centroid - worst."""
    state = simplex.state[0]
    if state["phase"] == REFLECT:
        return float(state["reflection"])
    if state["phase"] == EXPAND:
        return float(state["reflection"] * state["expansion"])
    if state["phase"] == CONTRACT_OUTSIDE:
        return float(state["reflection"] * state["contraction"])
    return float(-state["contraction"])


@kernel
def _place_trial(simplex: Simplex, reach: float) -> None:
    # c + reach (c - w), where the centroid c is (total - w) / N
    dim = len(simplex.trial)
    row = simplex.order[dim]
    weight = (1.0 + reach) / dim
    for axis in range(dim):
        worst = simplex.vertices[row, axis]
        simplex.trial[axis] = weight * (simplex.total[axis] - worst) - reach * worst
    if simplex.state[0]["weighting"] > 0:
        _lean_trial(simplex, (1.0 + reach) * simplex.state[0]["weighting"])


@kernel
def _lean_trial(simplex: Simplex, amount: float) -> None:
    """Move the centroid toward one weighted by each vertex's lead over the worst, in O(N^2).

    This is the first proposal of Koshel's section 6.
    """
    values, order, dim = simplex.values, simplex.order, len(simplex.trial)
    leads = 0.0
    for value in values:
        leads += values[order[dim]] - value
    if not 0 < leads < np.inf:
        return
    for rank in range(1, dim):
        share = amount * ((values[order[dim]] - values[order[rank]]) / leads - 1 / dim)
        for axis in range(dim):
            edge = simplex.vertices[order[rank], axis] - simplex.vertices[order[0], axis]
            simplex.trial[axis] += share * edge


@kernel
def _phase_after_reflection(simplex: Simplex, value: float) -> int:
    values, order, dim = simplex.values, simplex.order, len(simplex.trial)
    if value < values[order[0]]:
        return EXPAND
    if value < values[order[dim - 1]]:
        return REFLECT
    return CONTRACT_OUTSIDE if value < values[order[dim]] else CONTRACT_INSIDE


@kernel
def _contraction_helped(simplex: Simplex, value: float) -> bool:
    state = simplex.state[0]
    if state["phase"] == CONTRACT_OUTSIDE:
        return bool(value <= state["reflected_value"])
    return bool(value < simplex.values[simplex.order[len(simplex.trial)]])


@kernel
def _replace_worst(simplex: Simplex, value: float) -> None:
    state, dim = simplex.state[0], len(simplex.trial)
    row = simplex.order[dim]
    for axis in range(dim):
        coordinate = simplex.trial[axis]
        simplex.total[axis] += coordinate - simplex.vertices[row, axis]
        simplex.vertices[row, axis] = coordinate
    simplex.values[row] = value
    _promote(simplex, dim)
    state["updates"] += 1
    if state["updates"] > MOVES_PER_FRESH_SUM * dim:
        _sum_vertices(simplex)


@kernel
def _promote(simplex: Simplex, rank: int) -> None:
    """Move a vertex up the order, past worse ones. On a tie the older one stays ahead."""
    values, order = simplex.values, simplex.order
    row = order[rank]
    value = values[row]
    place, one = np.uint64(rank), np.uint64(1)
    while place > 0 and values[order[place - one]] > value:
        order[place] = order[place - one]
        place -= one
    order[place] = row


@kernel
def _sum_vertices(simplex: Simplex) -> None:
    dim = len(simplex.trial)
    for axis in range(dim):
        simplex.total[axis] = 0.0
    for row in range(dim + 1):
        for axis in range(dim):
            simplex.total[axis] += simplex.vertices[row, axis]
    simplex.state[0]["updates"] = 0


@kernel
def shrink(simplex: Simplex) -> None:
    """Pull every vertex toward the best. They then wait for their values."""
    state, vertices, dim = simplex.state[0], simplex.vertices, len(simplex.trial)
    for rank in range(1, dim + 1):
        row = simplex.order[rank]
        simplex.values[row] = np.inf
        for axis in range(dim):
            best = vertices[simplex.order[0], axis]
            vertices[row, axis] = best + state["shrink"] * (vertices[row, axis] - best)
    state["phase"] = SHRINK
    state["cursor"] = 1


@kernel
def _accept_vertex(simplex: Simplex, value: float) -> bool:
    state = simplex.state[0]
    rank = state["cursor"]
    simplex.values[simplex.order[rank]] = value
    _promote(simplex, rank)
    state["cursor"] += 1
    if rank < len(simplex.trial):
        return False
    _sum_vertices(simplex)
    state["move"], state["phase"] = state["phase"], REFLECT
    return True
