"""The profile `trust`, which tunes how far a prior is trusted, on families of similar problems."""

import warnings
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from metasimplex.core.settings import controls
from metasimplex.methods.settings import PriorSettings, Row
from metasimplex.priors.table import table_from
from metasimplex.run.minimize import minimize
from metasimplex.run.result import Result
from metasimplex.run.setup import shipped_controls
from metasimplex.tables.fields import Settings
from metasimplex.tables.table import Table
from metasimplex.tuning.families.family import OUTCOME, Candidate, Outcomes, Problems
from metasimplex.tuning.families.model import MOST_VIOLATION, Model, budget_for
from metasimplex.tuning.families.related import Member, nth_family
from metasimplex.tuning.families.target import GAP_LEFT, charge

SPREADS = (0.01, 0.03, 0.03, 0.1, 1.0)  # at the last, the members are all but unrelated
EARLIER_RUNS = (1, 3, 3, 6)
RESOLUTION = 1e-5  # of the value; some members print only seven digits


class _Trial(NamedTuple):
    """A member with the prior from its forerunners, and what a cold run from there has found."""

    member: Member
    prior: Table | None
    least: float
    gap: float


class Trust(Model):
    """A run starts from the mean of the earlier answers. A cold run from there sets its target."""

    name = "trust"
    controls: ClassVar = controls(PriorSettings)
    protocol: ClassVar[Settings] = Model.protocol | {
        "problems": "fits to new data, and smooth landscapes that are shifted and stretched",
        "spreads": ", ".join(f"{each:g}" for each in dict.fromkeys(SPREADS)),
        "earlier_runs": ", ".join(map(str, dict.fromkeys(EARLIER_RUNS))),
        "failure": f"over {GAP_LEFT:g} of a cold run's descent is left; 1 to 4 budgets",
    }

    def run(self, candidate: Candidate, problems: Problems, runs: range) -> Outcomes:
        outcomes, budget = np.zeros(len(runs), OUTCOME), budget_for(problems.dim)
        for run, outcome in zip(runs, outcomes, strict=True):
            member, prior, least, gap = _trial(problems, run)
            shipped = shipped_controls(problems.dim, "residuals" in member.options)
            result = _solve(member, prior=prior, model=Row(shipped | candidate.controls))
            left = max(0.0, result.fun - least - RESOLUTION * abs(least)) / gap
            left = min(1.0, left) if result.maxcv < MOST_VIOLATION else 1.0
            charge(outcome, result.nfev if result.success else budget, budget, left)
        return outcomes

    def search_runs(self, dim: int) -> int:
        return 2 * len(SPREADS) * len(EARLIER_RUNS)


@lru_cache(maxsize=1024)
def _trial(problems: Problems, run: int) -> _Trial:
    rng = np.random.default_rng(problems.seed_sequence(run))
    make = nth_family(run, problems.dim, SPREADS[run % len(SPREADS)], rng)
    earlier = [_solve(make()) for _ in range(EARLIER_RUNS[run % len(EARLIER_RUNS)])]
    member, prior = make(), None
    if solved := [each for each in earlier if each.success]:
        prior = table_from(solved, "prior")[0]
        member = member._replace(start=np.mean([each.x for each in solved], axis=0))
    cold = _solve(member)
    return _Trial(member, prior, cold.fun, abs(cold._calls().values[0] - cold.fun) + 1e-300)


def _solve(member: Member, **options: Any) -> Result:
    budget = budget_for(len(member.start))
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a mean of answers may pass a constraint by its rounding
        return minimize(
            member.objective, member.start, max_evals=budget, **member.options, **options
        )
