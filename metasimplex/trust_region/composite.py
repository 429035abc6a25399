"""A trust-region step under modelled constraints: first toward feasibility, and then down."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr
from scipy.optimize import minimize

from metasimplex.core.arrays import Array
from metasimplex.problem.half_spaces import HalfSpaces, joined, linearized, restoration
from metasimplex.trust_region.quadratics import Quadratics

RESTORING_RADIUS = 0.8
NEWTON_STEPS = 4
SLACK = 1e-7  # by which the solver's answer may miss a constraint, in units of the ball


def composite_step(models: Quadratics, is_equality: NDArray[np.bool_], walls: HalfSpaces) -> Array:
    """Return a step in the unit ball. It breaks no limit by more than the least that it must."""

    def broken(move: Array) -> Array:
        excess = models.at(move)[1:]
        return np.where(is_equality, excess, np.maximum(excess, 0.0))

    move = np.zeros(models.gradients.shape[1])
    for _ in range(NEWTON_STEPS if broken(move).any() else 0):
        tangents, _, _ = linearized(models.at(move)[1:], models.slopes_at(move)[1:], is_equality)
        move = move + restoration(
            joined(walls._replace(gaps=walls.gaps - walls.normals @ move), tangents), 1.0
        )
    is_within = (
        move @ move <= RESTORING_RADIUS**2 and (walls.normals @ move <= walls.gaps + 1e-12).all()
    )
    if not (is_within and np.abs(broken(move)).max() <= SLACK):
        move = 0 * move
        size = broken(move) @ broken(move)
        size = min(size, np.sqrt(size))  # far from feasible, the ball changes the squares by less
        move = _solve(
            lambda u: (
                broken(u) @ broken(u) / size,
                2 * broken(u) @ models.slopes_at(u)[1:] / size,
            ),
            move,
            _confines(walls, RESTORING_RADIUS),
        )
    allowed = np.where(np.abs(broken(move)) > SLACK, broken(move), 0.0)
    confines = _confines(walls, 1.0)
    equalities = np.flatnonzero(is_equality)
    equalities = equalities[_independent(models.slopes_at(move)[1 + equalities])]
    for kind, rows in (("eq", equalities), ("ineq", np.flatnonzero(~is_equality))):
        if len(rows):
            confines.append(
                {
                    "type": kind,
                    "fun": lambda u, rows=rows: allowed[rows] - models.at(u)[1 + rows],
                    "jac": lambda u, rows=rows: -models.slopes_at(u)[1 + rows],
                }
            )
    level = models.levels[0]
    objective = Quadratics(models.levels[:1] - level, models.gradients[:1], models.hessians[:1])
    step = _solve(lambda u: (objective.at(u)[0], objective.slopes_at(u)[0]), move, confines)
    return step if (np.abs(broken(step)) <= np.abs(allowed) + 1e3 * SLACK).all() else move


def _independent(rows: Array) -> NDArray[np.intp]:
    """The solver fails on equalities that repeat each other."""
    if not len(rows):
        return np.arange(0)
    triangle, order = qr(rows.T, mode="r", pivoting=True)
    return np.sort(order[: np.count_nonzero(np.abs(triangle.diagonal()) > 1e-6)])


def _confines(walls: HalfSpaces, radius: float) -> list[dict[str, Any]]:
    return [
        {
            "type": "ineq",
            "fun": lambda u: np.append(walls.gaps - walls.normals @ u, (radius**2 - u @ u) / 2),
            "jac": lambda u: -np.vstack([walls.normals, u]),
        }
    ]


def _solve(
    objective: Callable[[Array], tuple[Any, Array]], start: Array, confines: list[dict[str, Any]]
) -> Array:
    """Return the solver's answer, or the start if the answer is not usable."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        options = {"ftol": 1e-13, "maxiter": 60}
        found = minimize(
            objective, start, jac=True, method="SLSQP", constraints=confines, options=options
        )
    misses = [
        np.abs(each["fun"](found.x)) if each["type"] == "eq" else -each["fun"](found.x)
        for each in confines
    ]
    is_usable = np.concatenate(misses).max() < 1e3 * SLACK
    return np.asarray(found.x) if is_usable and found.fun <= objective(start)[0] + SLACK else start
