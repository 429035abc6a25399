"""This package's own methods, as solvers. No other part of the tuner runs them."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Request
from metasimplex.core.relay import drive
from metasimplex.methods.noisy import auto
from metasimplex.methods.noisy.value import search_and_measure
from metasimplex.methods.settings import Row
from metasimplex.methods.simplex.initial_design import guess_steps
from metasimplex.problem.sampling import Sampling
from metasimplex.problem.task import Noise, SimplexRules, Start, Task
from metasimplex.run.minimize import minimize
from metasimplex.run.result import Result
from metasimplex.run.settings import shipped_controls, tuned_sampling
from metasimplex.tables.recommend import Recommendation
from metasimplex.tables.setting import Settings
from metasimplex.tuning.costs import Cost
from metasimplex.tuning.families.noisy_instances import NoisyInstance
from metasimplex.tuning.meter import Meter, Over
from metasimplex.tuning.problem import MOST_VIOLATION, Answer, Problem
from metasimplex.tuning.solvers.solver import Solver
from metasimplex.tuning.space import controls_in, factors_in


@dataclass(frozen=True)
class Minimize(Solver):
    """`minimize`, as users call it."""

    options_for: Callable[[Settings, Problem], dict[str, Any]]
    more: dict[str, Any] | None = None  # further options, such as a prior
    start: Array | None = None  # in place of each problem's own

    def solve(
        self, meter: Meter, settings: Settings, rng: np.random.Generator, cost: Cost
    ) -> Answer:
        options = self.options_for(settings, meter.problem) | (self.more or {})
        if self.start is not None:
            options["x0"] = self.start
        try:
            result = run_minimize(meter, history=False, **options)
        except Over:
            return meter.answer()._replace(is_success=False)
        return answer_in(result)


def run_minimize(meter: Meter, **options: Any) -> Result:
    problem = meter.problem
    fun = (lambda x, rng: meter.observe(x, rng)) if problem.takes_rng else meter.observe
    given = {"x0": problem.start, "max_evals": problem.budget * options.get("batch", 1)}
    with warnings.catch_warnings():
        # A start was warned of as it was read, and a mean of answers may just pass a constraint.
        warnings.filterwarnings("ignore", "x0 ")
        result = minimize(fun, **(given | problem.options | options))
    if result.reason == "interrupted":  # `minimize` takes Ctrl-C for the end of that one run
        raise KeyboardInterrupt
    return result


def answer_in(result: Result) -> Answer:
    spent, is_feasible = result.get("rounds", result.nfev), result.maxcv < MOST_VIOLATION
    value = float(result.fun) if result.fun < math.inf else math.inf
    return Answer(result.x, value, spent, bool(result.success), bool(is_feasible))


def of_the_simplex(settings: Settings, problem: Problem) -> dict[str, Any]:
    return {"method": "nelder-mead", "factors": _as_factors(settings, problem, "general")}


def of_noisy_auto(settings: Settings, problem: Problem) -> dict[str, Any]:
    return {"factors": _as_factors(settings, problem, "noisy")}


def of_untuned_auto(settings: Settings, problem: Problem) -> dict[str, Any]:
    return {"model": Row(controls_in(settings))}


def of_shipped_auto(settings: Settings, problem: Problem) -> dict[str, Any]:
    shipped = shipped_controls(problem.dim, bool(problem.options.get("residuals")))
    return {"model": Row(shipped | controls_in(settings))}


def _as_factors(settings: Settings, problem: Problem, profile: str) -> Recommendation:
    about: dict[str, Any] = {"dim": problem.dim, "profile": profile, "source": "measured"}
    factors = factors_in(settings).as_tuple()
    return Recommendation(*factors, **about, note="", controls=controls_in(settings))


@dataclass(frozen=True)
class NoisySearch(Solver):
    """The search of `noisy=True` on the built-in family, whose replications come many at once."""

    has_model: bool  # without one, `auto` leaves the task to the simplex

    def solve(
        self, meter: Meter, settings: Settings, rng: np.random.Generator, cost: Cost
    ) -> Answer:
        instance: NoisyInstance = meter.problem.fun.instance  # type: ignore[attr-defined]

        def evaluate(request: Request) -> Evaluation:
            count = len(request.points)
            streams = np.zeros(count) if request.streams is None else request.streams
            values = instance.sample(request.points, np.asarray(streams, np.int64), meter.count)
            meter.count += count
            return Evaluation.of(values)

        task = self._task(settings, instance)
        asking = search_and_measure(auto.search, task, Progress())
        return meter.answer(drive(asking, evaluate).point)

    def _task(self, settings: Settings, instance: NoisyInstance) -> Task:
        own = controls_in(settings)
        steps = guess_steps(instance.start, instance.box, own["first_step"])
        sampling = Sampling(**({"replications": 1} if self.has_model else tuned_sampling(own)))
        return Task(
            Start(instance.start, steps, are_guessed=True),
            instance.box,
            SimplexRules(factors_in({} if self.has_model else settings)),
            np.random.default_rng(0),
            shipped_controls(len(instance.start)) if self.has_model else None,
            noisy=True,
            noise=Noise(sampling, own, len(instance.noise.common) > 0, budget=instance.budget),
        )
