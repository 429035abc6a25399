"""The profiles `model` and `fits`, which tune `auto` on what users pay: the calls to its stop."""

import math
from typing import Any, ClassVar

import numpy as np

from metasimplex.core.settings import Control, controls
from metasimplex.methods.settings import CONTROLS, PriorSettings, Row
from metasimplex.methods.trust_region.settings import BatchSettings
from metasimplex.run.minimize import minimize
from metasimplex.run.result import Result
from metasimplex.tables.fields import Settings
from metasimplex.tuning.families import cases, regressions
from metasimplex.tuning.families.family import OUTCOME, Candidate, Outcomes, Problems, Stream
from metasimplex.tuning.families.target import GAP_LEFT, TargetFamily, charge

# Guards, on the time of tuning and on what counts as an answer.
EVALUATIONS_PER_VERTEX = 200
MOST_VIOLATION = 1e-6  # of a constraint, at an answer that counts
MOST_TINY_DIM = 4  # up to it, runs are quick and a search takes twice as many
MOST_SMALL_DIM = 12  # past it, the budget is halved and the runs are fewer, to save time
PLAYOFF_SHARE = 0.25  # of the usual runs, which are slow here
MOST_FULLY_VALIDATED_DIM = 10
TUNED_ELSEWHERE = {"first_radius", *controls(BatchSettings), *controls(PriorSettings)}

# A fit's best settings lie apart from a scalar objective's, so these have ranges of their own.
FIT_RANGES = {
    "first_step": (0.003, 0.4),
    "zero_step": (0.01, 1.0),
    "first_radius": (1.0, 30.0),
    "cubic": (1e-3, 0.3),
    "ridge": (1e-7, 1e-3),
    "rescaling": (0.02, 10.0),
    "learning": (0.02, 1.5),
    "narrowing": (0.2, 3.0),
    "coverage": (0.02, 1.2),
}


def budget_for(dim: int) -> int:
    return (dim + 1) * EVALUATIONS_PER_VERTEX // (1 if dim <= MOST_SMALL_DIM else 2)


def gap_left_in(case: cases.Case, result: Result) -> float:
    left = max(0.0, case.gap(result.x) - 10 * case.resolution)
    return float(left / abs(case.gap(case.start))) if result.maxcv < MOST_VIOLATION else 1.0


class Model(TargetFamily):
    """A run that is right and says so costs its calls. Any other costs at least its budget."""

    name = "model"
    validated_share: ClassVar[float] = 1.6  # of the usual runs: enough to show a gain of 4%
    baseline = "untuned settings"
    tunes_factors = False
    is_compiled = False
    # A slight change in a setting changes one run's calls by a third, but their mean by a few
    # percent. So the best trial is mostly the luckiest, and means of trials do better.
    finalists, averaged = 1, (6, 12, 24)
    controls: ClassVar = {
        name: each for name, each in CONTROLS.items() if name not in TUNED_ELSEWHERE
    }
    protocol: ClassVar[Settings] = {
        "problems": f"{', '.join(cases.KINDS)}; some bounded, constrained or rounded to 7 digits",
        "method": "auto; the standard is its untuned settings",
        "fom": "geometric mean over paired runs of evaluations to the stop, over the standard's",
        "budget": f"{EVALUATIONS_PER_VERTEX} (N + 1), or half past N = {MOST_SMALL_DIM}; "
        "a run without a success costs it",
        "failure": f"over {GAP_LEFT:g} of the gap is left; the run is charged 1 to 4 budgets",
    }

    def run(self, candidate: Candidate, problems: Problems, runs: range) -> Outcomes:
        outcomes = np.zeros(len(runs), OUTCOME)
        options, budget = self.options(candidate, problems.dim)
        for run, outcome in zip(runs, outcomes, strict=True):
            rng = np.random.default_rng(problems.seed_sequence(run))
            with np.errstate(all="ignore"):
                result, gap_left = self.solve(run, problems.dim, rng, options | {"history": False})
            cost = result.get("rounds", result.nfev)
            charge(outcome, cost if result.success else budget, budget, gap_left)
        return outcomes

    def options(self, candidate: Candidate, dim: int) -> tuple[dict[str, Any], int]:
        """Return the options of a run, and what it costs without a success."""
        return {"model": Row(candidate.controls), "max_evals": budget_for(dim)}, budget_for(dim)

    def solve(
        self, run: int, dim: int, rng: np.random.Generator, options: dict[str, Any]
    ) -> tuple[Result, float]:
        """Return the result on one problem, and the share of the gap that it has left."""
        case = self.case(run, dim, rng)
        result = minimize(case.objective, case.start, **case.options, **options)
        return result, gap_left_in(case, result)

    def case(self, run: int, dim: int, rng: np.random.Generator) -> cases.Case:
        return cases.nth_case(run, dim, rng)

    def runs_in(self, problems: Problems, wanted: int) -> int:
        share = PLAYOFF_SHARE if problems.stream is Stream.PLAYOFF else 1.0
        if problems.stream is Stream.VALIDATION:  # an untuned run takes seconds at N = 40
            share = self.validated_share * min(
                1.0, max(0.25, MOST_FULLY_VALIDATED_DIM / problems.dim)
            )
        return math.ceil(share * wanted)

    def search_runs(self, dim: int) -> int:
        return len(cases.ORDER) * (4 if dim <= MOST_TINY_DIM else 2 if dim <= MOST_SMALL_DIM else 1)


class Fits(Model):
    """The same, with `residuals=True`. Linear models need only short first steps."""

    name = "fits"
    validated_share = 0.8
    controls: ClassVar = {
        name: CONTROLS[name] for name in ("points", "widening", "repair", "handover")
    } | {
        name: Control(lowest, CONTROLS[name].untuned, highest)
        for name, (lowest, highest) in FIT_RANGES.items()
    }
    protocol: ClassVar[Settings] = Model.protocol | {
        "problems": f"residuals of {', '.join(dict.fromkeys(regressions.KINDS))}",
        "failure": f"over {GAP_LEFT:g} of the gap or of the least sum is left; 1 to 4 budgets",
    }

    def solve(
        self, run: int, dim: int, rng: np.random.Generator, options: dict[str, Any]
    ) -> tuple[Result, float]:
        fit = regressions.nth_regression(run, dim, rng)
        result = minimize(fit.residuals, fit.start, residuals=True, **options)
        gap = float(np.square(fit.residuals(fit.start)).sum()) - fit.least
        return result, max(0.0, result.fun - fit.least) / min(gap, fit.least + 1e-4 * gap)

    def search_runs(self, dim: int) -> int:
        return len(regressions.KINDS) * (
            8 if dim <= MOST_TINY_DIM else 4 if dim <= MOST_SMALL_DIM else 2
        )
