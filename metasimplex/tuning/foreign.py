"""From `solver=` and `space=` to a black-box profile."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from metasimplex.core.arguments import choice, finite_number
from metasimplex.tables.libraries import LIBRARIES
from metasimplex.tables.setting import Settings, read_space
from metasimplex.tuning import costs
from metasimplex.tuning.black_box import BlackBox
from metasimplex.tuning.families.for_any_solver import CALLS_PER_VERTEX, FAMILIES
from metasimplex.tuning.own import profiles as own
from metasimplex.tuning.own.given import Given
from metasimplex.tuning.profile import FRUGAL, Sizes
from metasimplex.tuning.solvers import libraries
from metasimplex.tuning.solvers.function import read_function
from metasimplex.tuning.solvers.solver import Foreign
from metasimplex.tuning.solvers.solver_file import read_solver_file
from metasimplex.tuning.space import Space

DEFAULT_RUNS = 18  # guard on time: two turns through the smooth landscapes
COSTS: dict[str, tuple[costs.Cost, str, str]] = {
    "target": (
        costs.ToTarget(),
        f"calls to close all but {costs.GAP_LEFT:g} of the gap",
        f"the target is missed; that counts as {costs.BUDGETS_PER_MISS} budgets in the gain, and "
        "up to 4 times more in the FOM, by how far it got",
    ),
    "stop": (
        costs.ToOwnStop(),
        "calls of a whole solve",
        f"over {costs.GAP_LEFT:g} of the gap is left; the FOM charges it 1 to 4 budgets",
    ),
    "error": (
        costs.ErrorAtBudget(),
        "error at the budget",
        f"the error is above both the noise and {costs.FAILED_SHARE:g} of the gap",
    ),
}


class Tunable(NamedTuple):
    """A foreign solver, with its space for each dimension."""

    solver: Foreign
    spaces: Callable[[int], Space]
    library: str | None = None


def read_solver(solver: Any, space: Any, timeout: float | None) -> Tunable:
    """Take a function, the name of a library that a table ships for, or the path of a file."""
    if timeout is not None and finite_number("timeout", timeout) <= 0:
        raise ValueError(f"timeout must be above 0 seconds, not {timeout}")
    if callable(solver):
        settings = read_space("space", space)
        found: Foreign = read_function(solver, settings, timeout=timeout)
        return Tunable(found, partial(_same_space, Space(settings)))
    if not isinstance(solver, str | os.PathLike):
        raise TypeError(
            f"solver must be a function, a library's name or a path, not {type(solver).__name__}"
        )
    if space is not None:
        raise ValueError(f"space goes with a function; {solver} has its own")
    if isinstance(solver, str) and not (os.path.isfile(solver) or set(solver) & set("./\\")):
        name = choice("solver", solver, LIBRARIES)
        return Tunable(libraries.solver_of(name, timeout), partial(libraries.space_of, name), name)
    found, settings = read_solver_file(solver, timeout)
    return Tunable(found, partial(_same_space, Space(settings)))


def foreign_profile(
    tunable: Tunable, family: str | None, cost: str | None, problems: list[Given] | None
) -> BlackBox:
    about: Settings
    if problems is None:
        name = choice("profile for a solver", family or "smooth", FAMILIES)
        is_noisy, (sequence, words) = name == "noisy", FAMILIES[name]
        about = {"problems": words, "budget": None if is_noisy else f"{CALLS_PER_VERTEX} (N + 1)"}
    else:
        name, sequence, is_noisy = "own", own.Held({}), _are_noisy(problems, family)
        about = {**(own.NOISY if is_noisy else own.EXACT)}
    cost = choice("cost", cost or ("error" if is_noisy else "target"), COSTS)
    if is_noisy and cost != "error":
        raise ValueError("a noisy value may reach a target by luck, so the cost must be 'error'")
    kind, saves, failure = COSTS[cost]
    return BlackBox(
        name=name,
        solver=tunable.solver,
        spaces=tunable.spaces,
        family=sequence,
        cost=kind,
        sizing=_sizes,
        rules=FRUGAL,
        protocol=about
        | {"cost": cost, "saves": saves, "failure": failure, "baseline": "the solver's defaults"},
    )


def _are_noisy(problems: list[Given], family: str | None) -> bool:
    if family is not None and str(family).lower() not in ("noisy", "fits"):
        raise ValueError(f"give a solver either the profile {family!r} or problems, not both")
    for problem in problems:
        if problem.is_constrained:
            raise ValueError(f"{problem.label} has constraints, and a solver is told only bounds")
    if len(kinds := {problem.is_noisy for problem in problems}) > 1:
        raise ValueError("some problems are noisy and others are not; tune on each kind apart")
    return any(kinds)


def _sizes(dim: int, runs: int | None) -> Sizes:
    """These multiples guard against the luck of the problems, where each run is dear."""
    runs = runs or DEFAULT_RUNS
    return Sizes(runs, runs, 3 * runs)


def _same_space(space: Space, dim: int) -> Space:
    return space
