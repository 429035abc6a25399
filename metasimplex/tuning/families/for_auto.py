"""The problems of the profiles `model`, `fits`, `batch` and `trust`."""

import math
import warnings
from functools import lru_cache
from typing import Any

import numpy as np

from metasimplex.priors.table import table_from
from metasimplex.run.result import Result
from metasimplex.tuning.families import cases, regressions
from metasimplex.tuning.families.related import Member, nth_family
from metasimplex.tuning.meter import Meter
from metasimplex.tuning.problem import Answer, Problem
from metasimplex.tuning.profile import Problems
from metasimplex.tuning.solvers.ours import run_minimize

# Guards on the time of tuning.
EVALUATIONS_PER_VERTEX = 200
MOST_SMALL_DIM = 12  # past it, the budget is halved and the runs are fewer

SPREADS = (0.01, 0.03, 0.03, 0.1, 1.0)  # at the last, the members are all but unrelated
EARLIER_RUNS = (1, 3, 3, 6)
RESOLUTION = 1e-5  # of the value; some members print only seven digits


def budget_for(dim: int) -> int:
    return (dim + 1) * EVALUATIONS_PER_VERTEX // (1 if dim <= MOST_SMALL_DIM else 2)


def any_case(problems: Problems, run: int) -> Problem:
    case = cases.nth_case(run, problems.dim, _rng(problems, run))
    return _of_a_case(case, budget_for(problems.dim))


def smooth_case(batch: int, problems: Problems, run: int) -> Problem:
    """The model's rounds end soon on a kink. The budget is in rounds."""
    case = cases.nth_smooth_case(run, problems.dim, _rng(problems, run))
    return _of_a_case(case, math.ceil(budget_for(problems.dim) / math.sqrt(batch)))


def regression(problems: Problems, run: int) -> Problem:
    fit = regressions.nth_regression(run, problems.dim, _rng(problems, run))
    gap = _squares(fit.residuals(fit.start)) - fit.least
    gap, budget = min(gap, fit.least + 1e-4 * gap), budget_for(problems.dim)
    options = {"residuals": True}
    return Problem(
        fit.residuals, fit.start, budget, gap, fit.least, options=options, value=_squares
    )


@lru_cache(maxsize=1024)
def with_a_prior(problems: Problems, run: int) -> Problem:
    """A run starts from the mean of the earlier answers. A cold run from there sets its target."""
    make = nth_family(run, problems.dim, SPREADS[run % len(SPREADS)], _rng(problems, run))
    earlier = [_solve(make()) for _ in range(EARLIER_RUNS[run % len(EARLIER_RUNS)])]
    member, prior = make(), None
    if solved := [each for each in earlier if each.success]:
        prior = table_from(solved, "prior")[0]
        member = member._replace(start=np.mean([each.x for each in solved], axis=0))
    least = (cold := _solve(member)).fun
    gap = abs(cold._calls().values[0] - least) + 1e-300

    def error(answer: Answer) -> float:
        return float(min(gap, max(0.0, answer.value - least - RESOLUTION * abs(least))))

    return _of_a_member(member, gap, error=error, options=member.options | {"prior": prior})


def _of_a_case(case: cases.Case, budget: int) -> Problem:
    def error(answer: Answer) -> float:
        return float(max(0.0, case.gap(answer.x) - 10 * case.resolution))

    gap = abs(case.gap(case.start))
    return Problem(case.objective, case.start, budget, gap, error=error, options=case.options)


def _of_a_member(member: Member, gap: float, **more: Any) -> Problem:
    more |= {"value": _squares} if "residuals" in member.options else {}
    return Problem(member.objective, member.start, budget_for(len(member.start)), gap, **more)


def _solve(member: Member) -> Result:
    problem = _of_a_member(member, math.nan, options=member.options)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a mean of answers may pass a constraint by its rounding
        return run_minimize(Meter(problem, problem.budget))


def _squares(residuals: Any, *_: Any) -> float:
    return float(np.square(residuals).sum())


def _rng(problems: Problems, run: int) -> np.random.Generator:
    return np.random.default_rng(problems.seed_sequence(run))
