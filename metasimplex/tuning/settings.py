"""The checked options of a tuning study, and the interface that its searches share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from metasimplex.core.arguments import choice, whole_number
from metasimplex.tables.fields import Settings
from metasimplex.tuning.families.family import Family
from metasimplex.tuning.families.parabolic import PAPER_RUNS
from metasimplex.tuning.race import Trial
from metasimplex.tuning.score import MAX_RUNS
from metasimplex.tuning.space import Space

SEARCHES = ("koshel", "optuna")
SAMPLERS = ("tpe", "cmaes", "random")
DEFAULT_BUDGET, DEFAULT_STARTS = 400, 4
PAPER_STARTS = 25  # published: Koshel (2002)
PAPER_BUDGET_PER_START = 500  # guard: the paper has no limit; this only ends a start that cycles
MIN_BUDGET_PER_START, MAX_BUDGET = 10, 10**6  # guards against a mistyped budget

Advance = Callable[[int], None]  # reports that this much of the budget is settled


class SearchResult(NamedTuple):
    """The candidates that a search has scored, in order."""

    trials: list[Trial]
    ends: list[Trial]  # where each start of Koshel's search ended


@dataclass(frozen=True)
class SearchSettings:
    """The options of `tune` that concern the search, with their defaults filled in."""

    method: str
    sampler: str | None
    space: Space
    budget: int  # candidates per dimension
    starts: int | None
    runs: int | None  # None leaves it to the profile

    def record(self) -> Settings:
        """Return what the table stores."""
        own = {name: value for name, value in vars(self).items() if name != "space"}
        return {**own, "contractions": self.space.contractions, "paper": self.space.paper}


def search_settings(
    family: Family,
    search: str,
    sampler: str | None,
    contractions: int,
    budget: int | None,
    starts: int | None,
    runs: int | None,
    paper: bool,
) -> SearchSettings:
    """Check the options of `tune`, and fill in the defaults."""
    search = choice("search", search, SEARCHES)
    if paper and family.name != "parabolic":
        raise ValueError(f"paper applies to the parabolic profile, not to {family.name}")
    space = Space(family, whole_number("contractions", contractions, 1, 2), bool(paper))
    if runs is not None or paper:
        runs = whole_number("runs", PAPER_RUNS if runs is None else runs, 2, MAX_RUNS // 10)
    if budget is not None:
        budget = whole_number("budget", budget, MIN_BUDGET_PER_START, MAX_BUDGET)
    if search == "optuna":
        if paper or starts is not None:
            raise ValueError("paper and starts apply to the koshel search, not to optuna")
        sampler = choice("sampler", "tpe" if sampler is None else sampler, SAMPLERS)
        return SearchSettings(search, sampler, space, budget or DEFAULT_BUDGET, None, runs)
    if sampler is not None:
        raise ValueError("sampler applies to the optuna search, not to koshel")
    starts, budget = _starts_and_budget(starts, budget, paper)
    return SearchSettings(search, None, space, budget, starts, runs)


def _starts_and_budget(starts: int | None, budget: int | None, paper: bool) -> tuple[int, int]:
    per_start = DEFAULT_BUDGET // DEFAULT_STARTS
    if starts is None:
        affordable = DEFAULT_STARTS if budget is None else max(1, budget // per_start)
        starts = PAPER_STARTS if paper else affordable
    starts = whole_number("starts", starts, 1, MAX_BUDGET // MIN_BUDGET_PER_START)
    if budget is None:
        budget = starts * (PAPER_BUDGET_PER_START if paper else per_start)
    if budget < starts * MIN_BUDGET_PER_START:
        raise ValueError(
            f"a budget of {budget} is too small for {starts} starts, "
            f"which need {MIN_BUDGET_PER_START} candidates each"
        )
    return starts, budget
