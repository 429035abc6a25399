"""The user's own noisy problems. Replications stand in for the true error, which is not known."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.run.result import Result
from metasimplex.tables.factors import STANDARD, Factors
from metasimplex.tables.fields import Settings
from metasimplex.tables.recommend import Recommendation, recommend
from metasimplex.tuning.families.family import OUTCOME, Candidate, Outcomes, Problems
from metasimplex.tuning.families.noisy import FAILED_SHARE, LEAST_ERROR, Noisy
from metasimplex.tuning.families.own import Known, Own
from metasimplex.tuning.families.own_problem import OwnProblem

CALLS_PER_VARIABLE = 60  # unless a problem has max_evals
REFERENCE_BUDGETS = 4  # of the run whose answer stands for the minimum
REPLICATIONS, FIRST_STREAM = 30, 2 * 10**9  # no run reaches these streams


@dataclass
class OwnNoisy(Own):
    """Tunes `auto` under noise, on the error that is left at the budget."""

    name = "noisy"
    baseline = "default settings"
    tunes_factors = False
    saves = "cost"
    controls: ClassVar = Noisy.controls
    protocol: ClassVar[Settings] = {
        **Own.protocol,
        "problems": f"the user's own; the error is from the answer of a run {REFERENCE_BUDGETS} "
        f"times as long, over {REPLICATIONS} replications",
        "method": "auto, with noisy=True",
        "fom": Noisy.protocol["fom"],
        "target": None,
        "budget": f"a problem's max_evals, or {CALLS_PER_VARIABLE} N",
        "failure": Noisy.protocol["failure"],
    }

    def standard(self, factors: Factors = STANDARD) -> Candidate:
        untuned = {name: each.untuned for name, each in self.controls.items()}
        return Candidate(factors, untuned | recommend(self.dim, "noisy").controls)

    def reference(self, problem: OwnProblem) -> Known:
        result = problem.minimize(REFERENCE_BUDGETS * _budget(problem), seed=1)
        first, least = (_mean(problem, x) for x in (problem.variables.start, result.x))
        return Known(problem, first, least, result, result.nfev + 2 * REPLICATIONS)

    def run(self, candidate: Candidate, problems: Problems, runs: range) -> Outcomes:
        outcomes = np.zeros(len(runs), OUTCOME)
        about = {"dim": self.dim, "profile": self.name, "source": "measured", "note": ""}
        factors = Recommendation(**about, controls=candidate.controls)  # type: ignore[arg-type]
        part = self.parts[problems.stream][runs.start : runs.stop]
        for known, outcome in zip(part, outcomes, strict=True):
            result = known.problem.minimize(
                _budget(known.problem), factors=factors, prior=self.prior
            )
            error, noise = _error(known, result), _noise(known.result)
            outcome["merit"] = outcome["cost"] = error + LEAST_ERROR * noise + 1e-300
            outcome["evaluations"], outcome["calls"] = result.nfev, result.nfev + REPLICATIONS
            outcome["shortfall"] = error > max(noise, FAILED_SHARE * known.gap)
        return outcomes


def _budget(problem: OwnProblem) -> int:
    return int(problem.arguments.get("max_evals") or CALLS_PER_VARIABLE * problem.dim)


def _mean(problem: OwnProblem, x: Array) -> float:
    """Every point gets the same streams, so that most of the noise cancels between them."""
    values = [problem.value_at(x, FIRST_STREAM + each) for each in range(REPLICATIONS)]
    finite = [value for value in values if value < math.inf]
    return float(np.mean(finite)) if 2 * len(finite) > REPLICATIONS else math.inf


def _error(known: Known, result: Result) -> float:
    error = max(0.0, _mean(known.problem, result.x) - known.least)
    return known.gap if result.reason == "infeasible" else min(error, known.gap)


def _noise(result: Result) -> float:
    return float(np.nan_to_num(result.standard_error * math.sqrt(result.replications), posinf=0.0))
