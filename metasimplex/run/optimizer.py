"""The ask-and-tell optimizer."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from metasimplex.core.arguments import choice, flag, whole_number
from metasimplex.core.arrays import Array
from metasimplex.core.files import PathLike
from metasimplex.problem.nonlinear import read_nonlinear
from metasimplex.problem.variables import read_variables
from metasimplex.published.recipes import RECIPES
from metasimplex.run.abilities import check_abilities, read_variant
from metasimplex.run.blueprint import Blueprint
from metasimplex.run.callback import Callback, taking_result
from metasimplex.run.catalogue import METHODS
from metasimplex.run.noise_setup import check_noisy_options, with_noise
from metasimplex.run.replay import Run
from metasimplex.run.result import Result
from metasimplex.run.setup import ModelSource, make_task, read_seed
from metasimplex.tables.recommend import FactorSource

EVALUATIONS_PER_VERTEX = 1000
MAX_STARTS = 1000


class Optimizer:
    """Minimizes an objective that you evaluate yourself.

    >>> optimizer = Optimizer([0.0, 0.0])
    >>> while not optimizer.done:
    ...     points = optimizer.ask()
    ...     optimizer.tell([(x[0] - 1) ** 2 + (x[1] - 2) ** 2 for x in points])
    >>> optimizer.result().x.round(4)
    array([1., 2.])

    Args:
        x0: The start: a number or a flat sequence of them. It is not changed.
        method: "auto" adds model steps and restarts to the simplex; "nelder-mead" is plain.
            The published methods go by their names: "lcnm", "lcnm-pc", "complex", and for noise
            such as "DN-IR" or "ANSM+RS9".
        factors: `Factors`, "standard", "gao-han", a profile name, a table or its path.
            By default, the row of the `general` or `noisy` table for the free variables.
        bounds: A `scipy.optimize.Bounds`, or (min, max) pairs with None for no limit.
            They hold at every evaluation. Equal bounds fix a variable.
        constraints: A `LinearConstraint`, a `NonlinearConstraint`, one of SciPy's dicts, or a
            list of them. Linear ones hold at every evaluation, and the others at the answer.
        increments: Keep each variable to the multiples of this; 0 or None for any value.
        output_bounds: A (min, max) pair for each further number that the objective returns,
            as in `return cost, stress`. Under noise they limit the means.
        risk: Under noise, let each output pass its bounds with this probability instead.
        variant: Options of LCNM, such as {"dynamic": "expansion"}.
        step: The first step, for all variables or for each. By default it follows x0.
        initial_simplex: "axis" (the default), "regular", "random", or N + 1 vertices.
        max_evals: A hard cap on evaluations; 1000 (N + 1) per start by default.
        noisy: Minimize the mean of a noisy objective, and measure it afresh at the answer.
            The run uses its whole budget, unless a tolerance is given and met.
        common_random_numbers: Whether a replication has the same random numbers at every
            point. Say True if you seed each evaluation from `streams()`.
        sampling: Controls of a method that replicates, such as {"replications": 10}.
        max_iterations: A cap on simplex moves and model steps.
        xatol: Stop when the points agree this closely in every variable.
        fatol: Stop when the values agree this closely. If both tolerances are given, both
            must hold. One that is left out follows the scale of x or of the objective.
        maximize: Look for the highest value.
        seed: For restarts, random simplexes and extra starts. None is the same as 0.
        callback: Called after each iteration with the best x, or with the result so far if
            its only parameter is `intermediate_result`. It may raise `StopIteration`.
        history: Keep every evaluation, for `result.history`.
        model: Whether "auto" takes model steps. By default it does up to 200 variables.
            A table from `tune(profile="model")`, or its path, also sets their constants.
        starts: Run this many searches side by side, all but one from scattered starts.
        centroid_weight: From 0 to below 1: how far the centroid leans to the better vertices.
        end_factors: Factors to switch to once a simplex has shrunk a hundredfold.
        journal: A file that keeps every evaluation before it is used. A run with the same
            problem and journal goes on where the last one stopped.
        speculate: Ask for all of a simplex move's candidates at once, for parallel workers.
    """

    _identity: Mapping[str, Any] = MappingProxyType({})  # what more a journal must match

    def __init__(
        self,
        x0: ArrayLike,
        *,
        method: str = "auto",
        factors: FactorSource = None,
        bounds: Any = None,
        constraints: Any = (),
        step: ArrayLike | None = None,
        initial_simplex: ArrayLike | str | None = None,
        max_evals: float | None = None,
        max_iterations: float | None = None,
        xatol: float | None = None,
        fatol: float | None = None,
        maximize: bool = False,
        seed: int | None = None,
        callback: Callback | None = None,
        history: bool = True,
        model: ModelSource = None,
        starts: int = 1,
        centroid_weight: float = 0.0,
        end_factors: FactorSource = None,
        noisy: bool = False,
        common_random_numbers: bool = False,
        sampling: Mapping[str, float] | None = None,
        increments: ArrayLike | None = None,
        output_bounds: Any = None,
        risk: Any = None,
        variant: Mapping[str, Any] | None = None,
        journal: PathLike | None = None,
        speculate: bool = False,
    ) -> None:
        method = choice("method", method, METHODS)
        starts = whole_number("starts", starts, 1, MAX_STARTS)
        noisy = flag("noisy", noisy) or method in RECIPES
        paired = flag("common_random_numbers", common_random_numbers)
        check_noisy_options(noisy, sampling, max_evals, starts, centroid_weight, end_factors)
        variables = read_variables(x0, bounds, constraints, increments)
        task = make_task(
            variables,
            method=method,
            noisy=noisy,
            factors=factors,
            end_factors=end_factors,
            step=step,
            initial_simplex=initial_simplex,
            model=model,
            centroid_weight=centroid_weight,
            xatol=xatol,
            fatol=fatol,
            seed=seed,
            limits=read_nonlinear(variables.functions, output_bounds, risk, noisy),
        )
        if variant is not None or method.startswith("lcnm"):
            task = replace(task, variant=read_variant(method, variant, noisy))
        if noisy:
            task = with_noise(task, method, sampling, paired)
        default_budget = EVALUATIONS_PER_VERTEX * (len(task.start) + 1) * starts
        budget = _limit("max_evals", max_evals, 1, default_budget)
        blueprint = Blueprint(
            method=method,
            noisy=noisy,
            task=replace(task, speculates=flag("speculate", speculate)),
            variables=variables,
            starts=starts,
            budget=budget,
            max_iterations=_limit("max_iterations", max_iterations, 0, math.inf),
            maximize=flag("maximize", maximize),
            history=bool(history),
            callback=None if callback is None else taking_result(callback),
            seed=read_seed(seed),
        )
        check_abilities(method, blueprint.task, noisy, starts)
        self._run = Run(blueprint, journal, self._identity)
        self._close_if_done()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """Let go of the journal, so that another run may resume it. A finished run has done so."""
        self._run.close()

    @property
    def done(self) -> bool:
        return self._run.session.is_done

    def ask(self) -> Array:
        """Return the next points, one per row. They may be evaluated concurrently.

        Search again before `tell` returns the same points.
        """
        self._check_running()
        return self._run.session.waiting()

    def streams(self) -> list[int]:
        """Return, for each point from `ask`, the number of the random stream to use.

        Seed a simulation with it, as in `numpy.random.default_rng([my_seed, number])`.
        """
        self._check_running()
        return [request.stream for request in self._run.requests()]

    @property
    def size(self) -> int | None:
        """The simulation size for the points from `ask`, if the method sets one."""
        return self._run.session.size

    def tell(self, values: Iterable[Any]) -> None:
        """Take the values of the points from `ask`, in order. NaN marks a failed point.

        If the values are refused, nothing has changed and they can be told again.
        """
        self._check_running()
        listed = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
        self._run.tell(listed)
        self._close_if_done()

    def result(self) -> Result:
        """Return the best point so far, and why the run stopped if it has."""
        return self._run.session.result()

    def _check_running(self) -> None:
        if self.done:
            raise RuntimeError("the run has finished; call result()")

    def _close_if_done(self) -> None:
        if self.done:
            self.close()


def _limit(name: str, limit: float | None, least: int, default: float) -> float:
    if limit is None:
        return default
    return (
        math.inf
        if isinstance(limit, float) and limit == math.inf
        else whole_number(name, limit, least)
    )
