"""The methods by name, and the search that each stands for with and without noise."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Search, values_at
from metasimplex.core.solution import Solution
from metasimplex.core.stop import Stop
from metasimplex.methods import auto, discrete, nelder_mead
from metasimplex.methods.multistart import search_from_many, with_other_starts
from metasimplex.methods.noisy import auto as noisy_auto
from metasimplex.methods.noisy import least_squares, simplex
from metasimplex.methods.noisy.value import for_selection, search_and_measure
from metasimplex.methods.published import constrained
from metasimplex.methods.published import noise as published
from metasimplex.methods.published.on_grid import near_on_grid
from metasimplex.methods.published.recipes import RECIPES
from metasimplex.methods.warm import from_the_centre
from metasimplex.problem.task import Strategy, Task
from metasimplex.run.keep_feasible import keep_feasible


class Method(NamedTuple):
    """A method's searches, and what it can honour besides bounds and eliminated equalities."""

    exact: Strategy | None
    noisy: Strategy
    linear: bool = True
    nonlinear: bool = False  # inequalities, as functions or as outputs
    nonlinear_equalities: bool = False
    increments: bool = False


def _published(begin: constrained.Begin, **abilities: bool) -> Method:
    exact, noisy = constrained.search, constrained.search_under_noise
    return Method(partial(exact, begin), partial(noisy, begin), **abilities)


TUNED_METHODS = ("auto", "nelder-mead")  # the rest follow their papers
METHODS = {
    "auto": Method(
        auto.search,
        noisy_auto.search,
        nonlinear=True,
        nonlinear_equalities=True,
        increments=True,
    ),
    "nelder-mead": Method(nelder_mead.search, simplex.search, linear=False, increments=True),
    "lcnm": _published(partial(constrained.begin_lcnm, collapses_early=False)),
    "lcnm-pc": _published(partial(constrained.begin_lcnm, collapses_early=True)),
    "complex": _published(constrained.begin_complex, nonlinear=True, increments=True),
    **{name: Method(None, partial(published.search, recipe)) for name, recipe in RECIPES.items()},
}


def strategy(method: str, task: Task, starts: int, max_iterations: float) -> Strategy:
    """Return the method's search, inside those that the task's other options call for."""
    search = _from_one_start(method, task)
    if starts > 1 and task.dim:
        search = _kept_feasible(partial(for_selection, search) if task.noisy else search, task)
        search = partial(search_from_many, search, starts=starts)
        if not task.noisy:
            return search
    if task.noisy:
        search = partial(search_and_measure, search, max_iterations=max_iterations)
    return _kept_feasible(search, task)


def takes_curvature(method: str, task: Task) -> bool:
    """Return whether the search can use a prior's model, and not only its centre."""
    has_model = method == "auto" and task.model_controls is not None
    return has_model and not task.grid and not (task.noisy and task.residuals)


def _from_one_start(method: str, task: Task) -> Strategy:
    if task.noisy:
        search = METHODS[method].noisy
        if task.residuals:
            search = partial(least_squares.search, search, method == "auto")
    else:
        search = _exact(method, task) if task.dim else _evaluate_fixed_point
    if task.box.is_bounded:
        search = partial(with_other_starts, search)
    if task.start.prior and not takes_curvature(method, task):
        search = partial(from_the_centre, search)
    return search


def _exact(method: str, task: Task) -> Strategy:
    search = METHODS[method].exact
    assert search
    on_grid = partial(discrete.search, near_on_grid, search)
    return on_grid if task.grid and method != "complex" else search


def _kept_feasible(search: Strategy, task: Task) -> Strategy:
    is_kept = task.nonlinear and task.nonlinear.is_kept.any()
    return partial(keep_feasible, search, _exact("auto", task)) if is_kept else search


def _evaluate_fixed_point(task: Task, progress: Progress) -> Search[Solution]:
    (value,) = yield from values_at(np.empty((1, 0)))
    return Solution(
        np.empty(0), value, Stop.CONVERGED if value < math.inf else Stop.NO_FINITE_VALUE
    )
