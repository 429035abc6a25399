"""The checked options of a tuning study, and the interface that its searches share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from metasimplex.core.arguments import choice, whole_number
from metasimplex.tables.setting import Settings
from metasimplex.tuning.families.parabolic import PAPER_RUNS, Parabolic
from metasimplex.tuning.profile import Profile
from metasimplex.tuning.race import Trial
from metasimplex.tuning.space import FactorSpace, Space

SEARCHES = ("koshel", "optuna")
SAMPLERS = ("tpe", "cmaes", "random")
FOREIGN_SEARCH, FOREIGN_SAMPLER = "optuna", "tpe"  # tuned: the winner in reports/solver_advice.md
DEFAULT_BUDGET, DEFAULT_STARTS = 400, 4
PAPER_STARTS = 25  # published: Koshel (2002)
PAPER_BUDGET_PER_START = 500  # guard: the paper has no limit; this only ends a start that cycles
MIN_BUDGET_PER_START, MAX_BUDGET = 10, 10**6  # guards against a mistyped budget
MAX_TUNING_DIM, MAX_RUNS = 1000, 10**7  # guards on time and memory


class Pace(NamedTuple):
    """How a search reports its progress, and learns of the user's limits."""

    advance: Callable[[int], None] = lambda _: None  # so much of the budget is settled
    affordable: Callable[[], float] = lambda: MAX_BUDGET  # further candidates


class SearchResult(NamedTuple):
    """The candidates that a search has scored, in order."""

    trials: list[Trial]
    ends: list[Trial]  # where each start of Koshel's search ended


@dataclass(frozen=True)
class SearchSettings:
    """The options of `tune` that concern the search, with their defaults filled in."""

    method: str
    sampler: str | None
    budget: int  # candidates per dimension
    starts: int | None
    runs: int | None  # None leaves it to the profile
    contractions: int
    paper: bool

    def record(self) -> Settings:
        """Return what the table stores."""
        return dict(vars(self))

    def space(self, profile: Profile, dim: int) -> Space:
        space = profile.space(dim)
        if isinstance(space, FactorSpace):
            return space.varying(dim, self.contractions, self.paper)
        return space


def search_settings(
    profile: Profile,
    search: str | None,
    sampler: str | None,
    contractions: int,
    budget: int | None,
    starts: int | None,
    runs: int | None,
    paper: bool,
) -> SearchSettings:
    """Check the options of `tune`, and fill in the defaults."""
    space, contractions = profile.space(2), whole_number("contractions", contractions, 1, 2)
    is_foreign = not isinstance(space, FactorSpace)
    if search is None:
        search = FOREIGN_SEARCH if is_foreign and starts is None else "koshel"
    search = choice("search", search, SEARCHES)
    if paper and not isinstance(profile, Parabolic):
        which = "another solver" if is_foreign else profile.name
        raise ValueError(f"paper applies to the parabolic profile, not to {which}")
    if is_foreign and contractions != 1:
        raise ValueError("contractions applies to this package's simplex, not to another solver")
    if runs is not None or paper:
        runs = whole_number("runs", PAPER_RUNS if runs is None else runs, 2, MAX_RUNS // 10)
    if budget is not None:
        budget = whole_number("budget", budget, MIN_BUDGET_PER_START, MAX_BUDGET)
    if search == "optuna":
        if paper or starts is not None:
            raise ValueError("paper and starts apply to the koshel search, not to optuna")
        usual = FOREIGN_SAMPLER if is_foreign else "tpe"
        sampler = choice("sampler", usual if sampler is None else sampler, SAMPLERS)
        budget = budget or DEFAULT_BUDGET
        return SearchSettings(search, sampler, budget, None, runs, contractions, False)
    if sampler is not None:
        raise ValueError("sampler applies to the optuna search, not to koshel")
    if space.has_choices:
        raise ValueError("a simplex cannot search over choices; use search='optuna'")
    starts, budget = _starts_and_budget(starts, budget, paper)
    return SearchSettings(search, None, budget, starts, runs, contractions, bool(paper))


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
