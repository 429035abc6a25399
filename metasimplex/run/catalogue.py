"""The methods by name, and the search that each stands for with and without noise."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Sample, Search, values_at
from metasimplex.core.stop import Finish, Stop
from metasimplex.methods import auto, discrete, nelder_mead
from metasimplex.methods.multistart import Strategy, search_from_many
from metasimplex.methods.noisy import auto as noisy_auto
from metasimplex.methods.noisy import least_squares, simplex
from metasimplex.methods.noisy.value import Ending, NoisySearch, search_and_measure
from metasimplex.methods.published import constrained
from metasimplex.methods.published import noise as published
from metasimplex.methods.published.on_grid import near_on_grid
from metasimplex.methods.published.recipes import RECIPES
from metasimplex.methods.simplex.interior_design import moved_in
from metasimplex.methods.warm import from_the_centre
from metasimplex.problem.task import Task
from metasimplex.run.keep_feasible import keep_feasible

End = TypeVar("End", Finish, Ending)


class Method(NamedTuple):
    """A method's searches, and what it can honour besides bounds and eliminated equalities."""

    exact: Strategy | None
    noisy: NoisySearch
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
        partial(least_squares.search, noisy_auto.search),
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


def begin(
    method: str,
    noisy: bool,
    task: Task,
    progress: Progress,
    starts: int,
    budget: float,
    max_iterations: float,
) -> Search[Finish]:
    search: Strategy
    takes_a_model = method == "auto" and task.model_controls is not None and not task.grid
    takes_the_prior = takes_a_model and starts == 1 and not (noisy and task.residuals)
    only_moves = task.warm and not takes_the_prior  # the start, to the prior's centre
    if noisy:
        inner: NoisySearch = partial(_retry_inside, METHODS[method].noisy)
        inner = partial(from_the_centre, inner) if only_moves else inner
        search = partial(
            search_and_measure, inner, budget=int(budget), max_iterations=max_iterations
        )
    elif not len(task.start):
        search = _evaluate_fixed_point
    else:
        search = _exact(method, task)
        search = search if starts == 1 else partial(search_from_many, search, starts=starts)
        search = partial(from_the_centre, search) if only_moves else search
    if task.nonlinear and task.nonlinear.is_kept.any():
        return keep_feasible(search, _exact("auto", task), task, progress)
    return search(task, progress)


def _exact(method: str, task: Task) -> Strategy:
    search = METHODS[method].exact
    assert search
    search = partial(_retry_inside, search)
    on_grid = partial(discrete.search, near_on_grid, search)
    return on_grid if task.grid and method != "complex" else search


def _retry_inside(
    search: Callable[[Task, Progress], Search[End]], task: Task, progress: Progress
) -> Search[End]:
    """A logarithm or a product fails all along the boundary, where steps along the axes stay."""
    if not task.box.is_bounded or task.grid:
        return search(task, progress)  # one level less of `yield from`

    def twice() -> Search[End]:
        end = yield from search(task, progress)
        if end.stop in (Stop.NO_FINITE_VALUE, Stop.INFEASIBLE) and (inner := moved_in(task)):
            return (yield from search(replace(inner, warm=None), progress))
        return end

    return twice()


def _evaluate_fixed_point(task: Task, progress: Progress) -> Search[Finish]:
    (value,) = yield from values_at(np.empty((1, 0)))
    return Finish(
        Stop.CONVERGED if value < math.inf else Stop.NO_FINITE_VALUE, Sample(np.empty(0), value)
    )
