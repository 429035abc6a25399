"""The methods by name, and the search that each stands for with and without noise."""

import math
from functools import partial

import numpy as np

from metasimplex.methods import auto, nelder_mead
from metasimplex.methods.multistart import Search, search_from_many
from metasimplex.methods.noisy import auto as noisy_auto
from metasimplex.methods.noisy import published, simplex
from metasimplex.methods.noisy.recipes import RECIPES
from metasimplex.methods.noisy.value import NoisySearch, search_and_measure
from metasimplex.methods.task import Asking, Finish, Progress, Sample, Stop, Task

EXACT: dict[str, Search] = {"auto": auto.search, "nelder-mead": nelder_mead.search}
NOISY: dict[str, NoisySearch] = {
    "auto": noisy_auto.search,
    "nelder-mead": simplex.search,
    **{name: partial(published.search, recipe) for name, recipe in RECIPES.items()},
}
METHODS = tuple({**EXACT, **NOISY})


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
        return search_and_measure(NOISY[method], task, progress, int(budget), max_iterations)
    if not len(task.start):
        return _evaluate_fixed_point()
    search = EXACT[method]
    return (
        search(task, progress) if starts == 1 else search_from_many(search, task, progress, starts)
    )


def _evaluate_fixed_point() -> Asking[Finish]:
    (value,) = yield np.empty((1, 0))
    return Finish(
        Stop.CONVERGED if value < math.inf else Stop.NO_FINITE_VALUE, Sample(np.empty(0), value)
    )
