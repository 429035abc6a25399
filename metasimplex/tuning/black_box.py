"""The profile that knows nothing of its solver: it has only the calls and their values."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from metasimplex.tables.setting import Settings
from metasimplex.tuning.costs import Cost, ErrorAtBudget
from metasimplex.tuning.meter import Meter, SolverError
from metasimplex.tuning.problem import Family, Problem
from metasimplex.tuning.profile import OUTCOME, Outcomes, Problems, Profile, Rules, Sizes, Stream
from metasimplex.tuning.solvers.solver import Solver
from metasimplex.tuning.space import Space
from metasimplex.workers.pools import Preference

# Guard on the time of a search: a run ends at this many times the defaults' calls on its problem.
# This is the adaptive capping of Hutter, Hoos, Leyton-Brown and Stützle (2009).
CAP = 4


@dataclass(frozen=True, kw_only=True)
class BlackBox(Profile):
    """A solver with its space, on a family of problems, at a cost."""

    solver: Solver
    spaces: Callable[[int], Space]
    family: Family
    cost: Cost
    sizing: Callable[[int, int | None], Sizes]
    name: str
    protocol: Settings
    baseline: str = "default settings"
    rules: Rules = field(default_factory=Rules)
    batch: int = 1
    is_shipped: bool = False
    caps: tuple[int, ...] = ()  # for the problems of the search

    def space(self, dim: int) -> Space:
        return self.spaces(dim)

    def sizes(self, dim: int, runs: int | None) -> Sizes:
        return self.sizing(dim, runs)

    @property
    def preference(self) -> Preference:
        return "watched" if self.solver.is_foreign else "processes"

    @property
    def saves(self) -> str:
        return self.cost.saves

    def allowed_failure_rate(self, standard_rate: float, runs: int) -> float:
        # Of a few dozen problems, one may fall either way by chance.
        return standard_rate + self.cost.extra_failures + (not self.is_shipped) / runs

    def knowing(self, standard: Outcomes) -> "BlackBox":
        if self.is_shipped:
            return self
        # A run of the defaults that has missed says nothing of how long a good one takes.
        caps = np.where(standard["shortfall"] > 0, 0, CAP * standard["evaluations"])
        return replace(
            self,
            solver=self.solver.after(float(standard["silence"].max())),
            caps=() if isinstance(self.cost, ErrorAtBudget) else tuple(map(int, caps)),
        )

    def run(self, settings: Settings, problems: Problems, runs: range) -> Outcomes:
        outcomes = np.zeros(len(runs), OUTCOME)
        caps = self.caps if problems.stream is Stream.SEARCH else ()
        try:
            for run, outcome in zip(runs, outcomes, strict=True):
                problem = self.family(problems, run)
                limit = min(problem.budget, caps[run] or math.inf) if caps else problem.budget
                rng = np.random.default_rng(problems.seed_sequence(run, Stream.SAMPLER))
                self._run_one(settings, problem, int(limit), rng, outcome)
        except SolverError as error:
            error.calls += int(outcomes["calls"].sum())
            raise
        return outcomes

    def _run_one(
        self,
        settings: Settings,
        problem: Problem,
        limit: int,
        rng: np.random.Generator,
        outcome: np.void,
    ) -> None:
        started = time.perf_counter()
        meter = Meter(problem, limit * self.batch, self.cost.target(problem), self.solver.patience)
        chosen = self.space(problem.dim).defaults | settings
        try:
            with np.errstate(all="ignore"):
                answer = self.solver.solve(meter, chosen, rng, self.cost)
                meter.close()
                if answer.spent >= limit < problem.budget:  # a capped run has missed at its cap
                    problem = replace(problem, budget=limit)
                self.cost.fill(outcome, problem, answer)
        finally:
            outcome["calls"] = meter.count + meter.probes + problem.error_calls
        if not self.is_shipped:
            outcome["seconds"], outcome["silence"] = time.perf_counter() - started, meter.silence
