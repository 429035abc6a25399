"""One study: runs the defaults, searches, plays off and validates, within the user's limits."""

import time
from collections import Counter
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from metasimplex.core.durations import duration
from metasimplex.core.protocol import Answer
from metasimplex.tables.history import History
from metasimplex.tables.row import Row
from metasimplex.tables.setting import Settings
from metasimplex.tables.words import count_of, roughly
from metasimplex.tuning import koshel
from metasimplex.tuning.execution import Plan, relayed
from metasimplex.tuning.history import history_of
from metasimplex.tuning.ledger import Ledger
from metasimplex.tuning.measuring import measure
from metasimplex.tuning.profile import DEFAULTS, Outcomes, Problems, Profile, Sizes, Stream
from metasimplex.tuning.progress import Display
from metasimplex.tuning.race import Race
from metasimplex.tuning.selection import Validated, finalists_of, play_off, validate
from metasimplex.tuning.settings import Pace, SearchResult, SearchSettings
from metasimplex.tuning.space import Space, tunes_factors

if TYPE_CHECKING:
    from metasimplex.tuning.stored_study import StoredStudy

# For the progress bar: the play-off and validation take about as long as this many candidates.
SELECTION_WORK = 80
# Tuned, for the forecast: of the problems past its first block, the share that a candidate runs on.
RACED_SHARE = {"koshel": 0.6, "optuna": 0.2}
SKIPPED_SHARE = 0.25  # tuned: of the selection, which is short if few candidates beat the defaults
# Guards, for a study under limits.
LEAST_SIZES = Sizes(3, 2, 4)
MOST_SELECTION = 0.4  # of the runs that are left
LEAST_CANDIDATES = 20  # that the rest should pay for
RESERVE = 1.25  # times the expected runs of the selection, since a finalist may be slow


@dataclass
class Study:
    """What the stages of one study share."""

    label: str
    problems: Problems
    settings: SearchSettings
    ledger: Ledger
    display: Display
    store: "StoredStudy | None" = None
    later_runs: int = 0  # of each validation problem, for further figures
    follows_version_1: bool = False
    expected_calls: int | None = None
    advanced: int = 0

    def do(self, plan: Plan[Answer]) -> Plan[Answer]:
        """Run a plan, with its work counted, and stored or recalled."""
        counted = relayed(plan, self.ledger.counting)
        return relayed(counted, self.store.recalling) if self.store else counted

    def space(self, profile: Profile) -> Space:
        return self.settings.space(profile, self.problems.dim)

    def advance(self, amount: int) -> None:
        self.advanced += amount
        self.display.advance(amount)

    def finish(self) -> None:
        self.advance(max(0, self.settings.budget + SELECTION_WORK - self.advanced))


def baseline(study: Study, profile: Profile) -> Plan[tuple[Outcomes, Sizes]]:
    """Run the defaults. Under limits, the first few runs say how many problems can be afforded."""
    sizes = profile.sizes(study.problems.dim, study.settings.runs)
    first = min(sizes.search, LEAST_SIZES.search) if study.ledger.limits.are_set else sizes.search
    started = time.monotonic()
    (standard,) = yield from study.do(measure(profile, [DEFAULTS], study.problems, first))
    study.ledger.price(standard, time.monotonic() - started)
    if first < (sizes := _affordable(study, profile, sizes)).search:
        plan = measure(profile, [DEFAULTS], study.problems, range(first, sizes.search))
        standard = np.concatenate([standard, *(yield from study.do(plan))])
        study.ledger.price(standard, time.monotonic() - started)
    return standard, sizes


def expected_runs(study: Study, profile: Profile, sizes: Sizes) -> float:
    """Return the runs of a search and its selection, if no limit cuts them short."""
    return study.settings.budget * _per_candidate(study, profile, sizes) + _selection(
        study, profile, sizes
    )


def forecast(study: Study, profile: Profile, sizes: Sizes) -> None:
    ledger = study.ledger
    skipped = SKIPPED_SHARE * _selection(study, profile, sizes)
    runs = max(0.0, min(expected_runs(study, profile, sizes) - skipped, ledger.room()))
    study.expected_calls = ledger.calls + round(runs * ledger.typical_calls)
    seconds = ledger.seconds_for(runs * ledger.typical_calls)
    study.display.say(
        f"{study.label}: a run with the defaults takes {ledger.typical_calls:,.0f} calls. Expect "
        f"about {roughly(study.expected_calls)} calls and {duration(seconds)} for this row."
    )


def searched(study: Study, race: Race, sizes: Sizes) -> Plan[SearchResult]:
    def affordable() -> float:
        reserve = RESERVE * _selection(study, race.profile, sizes)
        return (study.ledger.room() - reserve) / sizes.search

    pace = Pace(study.advance, affordable)
    if study.store:
        study.store.search_runs = sizes.search
    if study.settings.method == "koshel":
        return study.do(koshel.search(race, study.settings, pace))
    from metasimplex.tuning import optuna_search  # Optuna is slow to import

    return study.do(optuna_search.search(race, study.settings, pace, study.follows_version_1))


def winner_of(
    study: Study, race: Race, sizes: Sizes, result: SearchResult
) -> Plan[Settings | None]:
    profile, space = race.profile, study.space(race.profile)
    finalists = finalists_of(space, profile.rules, result)
    others = [each for each in finalists if each != space.defaults]
    return study.do(play_off(profile, others, study.problems.of(Stream.PLAYOFF), sizes.playoff))


def selected(study: Study, race: Race, sizes: Sizes, result: SearchResult) -> Plan[Validated]:
    profile, fresh = race.profile, study.problems.of(Stream.VALIDATION)
    winner = yield from winner_of(study, race, sizes, result)
    is_searched = len(result.trials) > (not profile.is_shipped)
    no_winner = "no candidate passed the failure test" if profile.is_shipped else "none did better"
    no_winner = no_winner if is_searched else "the limits left no room for a search"
    found = yield from study.do(validate(profile, winner, fresh, sizes.validation, no_winner))
    notes = [found.row.note, *_about_the_search(study, result)]
    return found._replace(row=replace(found.row, note=" ".join(filter(None, notes))))


def history(study: Study, profile: Profile, result: SearchResult) -> History:
    return history_of(result.trials, study.space(profile), study.problems.dim)


def with_cost(study: Study, row: Row) -> Row:
    return replace(row, calls=study.ledger.calls, expected_calls=study.expected_calls)


def _about_the_search(study: Study, result: SearchResult) -> list[str]:
    notes, count = [], len(result.trials)
    if crashes := Counter(trial.crash for trial in result.trials if trial.crash):
        notes.append(
            f"{crashes.total()} of {count} candidates failed, as when the solver "
            f"{_printable(crashes.most_common(1)[0][0])}."
        )
    if study.ledger.limits.are_set and 1 < count < study.settings.budget:
        notes.append(f"Within the limits, the search tried {count_of(count, 'candidate')}.")
    return notes


def _printable(text: str, most: int = 500) -> str:
    return "".join(each if each.isprintable() else "?" for each in text[:most]).rstrip(".")


def _per_candidate(study: Study, profile: Profile, sizes: Sizes) -> float:
    first = min(profile.rules.first_block, sizes.search)
    return first + RACED_SHARE[study.settings.method] * (sizes.search - first)


def _selection(study: Study, profile: Profile, sizes: Sizes) -> float:
    rules, starts = profile.rules, study.settings.starts or 0
    finalists = rules.finalists + min(starts, rules.finalists) + len(rules.averaged)
    validated = 2 + tunes_factors(study.space(profile)) + study.later_runs
    return (1 + finalists) * sizes.playoff + validated * sizes.validation


def _affordable(study: Study, profile: Profile, sizes: Sizes) -> Sizes:
    room = max(0.0, study.ledger.room())
    share = min(1.0, MOST_SELECTION * room / _selection(study, profile, sizes))
    wanted = (
        (1 - MOST_SELECTION) * room / LEAST_CANDIDATES / RACED_SHARE[study.settings.method],
        share * sizes.playoff,
        share * sizes.validation,
    )
    return Sizes(*np.clip(wanted, LEAST_SIZES, sizes).astype(int).tolist())
