"""The methods by name, and the search that each stands for with and without noise."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from metasimplex.methods import auto, discrete, nelder_mead
from metasimplex.methods.constrained import published as constrained
from metasimplex.methods.constrained.opening import moved_in
from metasimplex.methods.multistart import Search, search_from_many
from metasimplex.methods.noisy import auto as noisy_auto
from metasimplex.methods.noisy import published, simplex
from metasimplex.methods.noisy.recipes import RECIPES
from metasimplex.methods.noisy.value import Ending, NoisySearch, search_and_measure
from metasimplex.methods.task import Asking, Finish, Progress, Sample, Stop, Task

End = TypeVar("End", Finish, Ending)


class Method(NamedTuple):
    """A method's searches, and what it can honour besides bounds and eliminated equalities."""

    exact: Search | None
    noisy: NoisySearch
    linear: bool = True
    nonlinear: bool = False  # inequalities, as functions or as outputs
    nonlinear_equalities: bool = False
    increments: bool = False


def _published(begin: constrained.Begin, **abilities: bool) -> Method:
    searches = constrained.search, constrained.search_under_noise
    return Method(partial(searches[0], begin), partial(searches[1], begin), **abilities)


METHODS = {
    "auto": Method(auto.search, noisy_auto.search, True, True, True, True),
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
) -> Asking[Finish]:
    if noisy:
        return search_and_measure(
            partial(_again_from_inside, METHODS[method].noisy),
            task,
            progress,
            int(budget),
            max_iterations,
        )
    if not len(task.start):
        return _evaluate_fixed_point()
    search = METHODS[method].exact
    assert search
    search = partial(_again_from_inside, search)
    if task.grid and method != "complex":
        search = partial(discrete.search, search)
    return (
        search(task, progress) if starts == 1 else search_from_many(search, task, progress, starts)
    )


def _again_from_inside(
    search: Callable[[Task, Progress], Asking[End]], task: Task, progress: Progress
) -> Asking[End]:
    """A logarithm or a product fails all along the boundary, where steps along the axes stay."""
    if not task.box.is_bounded or task.grid:
        return search(task, progress)  # one level less of `yield from`

    def twice() -> Asking[End]:
        end = yield from search(task, progress)
        if end.stop in (Stop.NO_FINITE_VALUE, Stop.INFEASIBLE) and (inner := moved_in(task)):
            return (yield from search(inner, progress))
        return end

    return twice()


def _evaluate_fixed_point() -> Asking[Finish]:
    (value,) = yield np.empty((1, 0))
    return Finish(
        Stop.CONVERGED if value < math.inf else Stop.NO_FINITE_VALUE, Sample(np.empty(0), value)
    )
