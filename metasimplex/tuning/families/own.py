"""The user's own problems of one dimension, as a family. Their minima need not be known."""

import math
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from metasimplex.core.progress import Progress
from metasimplex.methods import nelder_mead
from metasimplex.methods.settings import Row
from metasimplex.methods.warm import from_the_centre
from metasimplex.priors.mapping import warm_start
from metasimplex.run.result import Result
from metasimplex.run.setup import shipped_controls
from metasimplex.tables.factors import STANDARD, Factors
from metasimplex.tables.fields import Settings
from metasimplex.tables.recommend import recommend
from metasimplex.tables.table import Table
from metasimplex.tuning.families.family import OUTCOME, Candidate, Outcomes, Problems, Stream
from metasimplex.tuning.families.general import General
from metasimplex.tuning.families.model import MOST_VIOLATION, Fits, Model
from metasimplex.tuning.families.own_problem import OwnProblem, Tally
from metasimplex.tuning.families.target import GAP_LEFT, TargetFamily, charge

# Shares of the problems: the rest are kept back, for the gain that is reported.
SEARCH_SHARE, PLAYOFF_SHARE = 0.35, 0.25
LEAST_PROBLEMS = 12  # guard: so that each of the three stages has several
# A family's starts may be far closer to their answers than the built-in ones are.
FIRST_STEP = General.controls["first_step"]._replace(low=1e-3)
MOST_COMPILED = 8  # guard: distinct functions; each takes a second or two to compile


@dataclass(frozen=True)
class Known:
    """A problem with its value at the start, and the lowest that the default methods find."""

    problem: OwnProblem
    first: float
    least: float
    result: Result  # of `auto`, for a prior to be learned from
    calls: int  # that all this took

    @property
    def gap(self) -> float:
        """A start that breaks a constraint may be lower than the minimum."""
        gap = self.first - self.least
        return abs(gap) if self.problem.is_constrained else gap


@dataclass
class Own(TargetFamily):
    """Tunes the plain method, and measures it against the default table."""

    dim: int = 1
    parts: dict[Stream, list[Known]] = field(default_factory=dict)
    prior: Table | None = None  # which every run is given

    name = "general"
    baseline = "default factors"
    controls: ClassVar = {"first_step": FIRST_STEP}
    protocol: ClassVar[Settings] = {
        **TargetFamily.protocol,
        "problems": "the user's own; the gap is to the lowest value that the default methods find",
        "method": "nelder-mead",
        "budget": General.protocol["budget"],
        "baseline": "the default table, wherever the standard is named",
    }

    def with_problems(self, dim: int, known: list[Known]) -> "Own":
        first = round(SEARCH_SHARE * len(known))
        second = first + round(PLAYOFF_SHARE * len(known))
        parts = known[:first], known[first:second], known[second:]
        streams = Stream.SEARCH, Stream.PLAYOFF, Stream.VALIDATION
        return replace(self, dim=dim, parts=dict(zip(streams, parts, strict=True)))

    def standard(self, factors: Factors = STANDARD) -> Candidate:
        if factors is not STANDARD:
            return super().standard(factors)
        row = recommend(self.dim)
        return Candidate(Factors(*row.as_tuple()), row.controls)

    def reference(self, problem: OwnProblem) -> Known:
        """Solve a problem by both default methods, or by `auto` alone if it has constraints."""
        first, tally = problem.value(problem.start), Tally(-math.inf, 2 * own_budget(problem.dim))
        result = problem.minimize(tally.budget)
        if not problem.is_constrained:
            plain = Own(problem.dim)
            plain.solve(problem, plain.standard(), tally, is_compiled=False)
        least = min(tally.best, _feasible_value(result))
        return Known(problem, first, least, result, 1 + result.nfev + tally.evaluations)

    def search_runs(self, dim: int) -> int:
        return len(self.parts[Stream.SEARCH])

    def fingerprint(self) -> list[float]:
        return [
            end for part in self.parts.values() for each in part for end in (each.first, each.least)
        ]

    def runs_in(self, problems: Problems, wanted: int) -> int:
        return len(self.parts[problems.stream])

    def allowed_failure_rate(self, standard_rate: float) -> float:
        # One problem of a few dozen may fall either way by chance.
        return super().allowed_failure_rate(standard_rate) + 1 / len(self.parts[Stream.SEARCH])

    def run(self, candidate: Candidate, problems: Problems, runs: range) -> Outcomes:
        outcomes, part = np.zeros(len(runs), OUTCOME), self.parts[problems.stream]
        is_compiled = are_compiled([known.problem for known in part])
        for known, outcome in zip(part[runs.start : runs.stop], outcomes, strict=True):
            gap = known.gap
            tally = Tally(known.least + GAP_LEFT * gap, own_budget(self.dim))
            self.solve(known.problem, candidate, tally, is_compiled)
            left = 0.0 if tally.best <= tally.target else min(1.0, (tally.best - known.least) / gap)
            cost = tally.budget if tally.has_failed else tally.evaluations
            charge(outcome, cost, tally.budget, left)
            outcome["calls"] = tally.evaluations
        return outcomes

    def solve(
        self, problem: OwnProblem, candidate: Candidate, tally: Tally, is_compiled: bool
    ) -> None:
        if self.prior and (prior := self.prior.rows[0].prior):
            task = problem.task(candidate)
            task = replace(task, warm=warm_start(prior, problem.variables, task))
            problem.drive(from_the_centre(nelder_mead.search, task, Progress()), tally)
        elif is_compiled:
            problem.descend_compiled(problem.task(candidate), tally)
        else:
            problem.drive(nelder_mead.search(problem.task(candidate), Progress()), tally)


@dataclass
class OwnModel(Own):
    """Tunes the settings of `auto` on the calls to its stop, against the shipped ones."""

    name = "model"
    baseline = "default settings"
    tunes_factors = False
    controls: ClassVar = Model.controls | Own.controls
    protocol: ClassVar[Settings] = {
        **Own.protocol,
        "method": "auto",
        "fom": Model.protocol["fom"],
    }

    def standard(self, factors: Factors = STANDARD) -> Candidate:
        shipped = shipped_controls(self.dim, self.name == "fits")
        return Candidate(
            factors, {name: shipped.get(name, each.untuned) for name, each in self.controls.items()}
        )

    def solve(
        self, problem: OwnProblem, candidate: Candidate, tally: Tally, is_compiled: bool
    ) -> None:
        model = Row(shipped_controls(self.dim, problem.arguments["residuals"]) | candidate.controls)
        result = problem.minimize(tally.budget, model=model, prior=self.prior, history=False)
        tally.best, tally.evaluations = _feasible_value(result), result.nfev
        tally.has_failed = not result.success


@dataclass
class OwnFits(OwnModel):
    """The same for problems that return residuals."""

    name = "fits"
    controls: ClassVar = Fits.controls


def own_budget(dim: int) -> int:
    """Return the calls that one run may make, as in the general profile."""
    return 20 * (dim + 1) * max(10, dim)


def are_compiled(problems: list[OwnProblem]) -> bool:
    functions = {id(problem.call.fun) for problem in problems}
    return len(functions) <= MOST_COMPILED and all(problem.is_compiled for problem in problems)


def _feasible_value(result: Result) -> float:
    is_usable = result.fun < math.inf and result.maxcv < MOST_VIOLATION
    return float(result.fun) if is_usable else math.inf
