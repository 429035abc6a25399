"""A pilot: a study at a twentieth of the cost, which only says whether the settings matter."""

from dataclasses import replace

import numpy as np

from metasimplex.tables.history import History
from metasimplex.tables.row import Row
from metasimplex.tables.words import about_interval, roughly
from metasimplex.tuning import statistics
from metasimplex.tuning.execution import Plan
from metasimplex.tuning.measuring import has_crashed, measure
from metasimplex.tuning.profile import DEFAULTS, Profile, Sizes, Stream
from metasimplex.tuning.race import Race
from metasimplex.tuning.selection import unmeasured_row
from metasimplex.tuning.settings import Pace
from metasimplex.tuning.study import Study, history, with_cost

SHARE = 0.05  # of the runs of the whole study
LEAST_RUNS = 40  # guard: fewer can show nothing
# Tuned, on families whose gain is known: how the runs are divided, and what counts as a promise.
SEARCH_PROBLEMS, TESTED_SHARE = 3, 0.15
LEAST_TESTED, MOST_TESTED = 6, 40
LEAST_GAIN = 0.1


def pilot_sizes(whole_runs: float) -> tuple[Sizes, int]:
    """Return its problems and its candidates."""
    runs = max(LEAST_RUNS, SHARE * whole_runs)
    tested = int(min(MOST_TESTED, max(LEAST_TESTED, TESTED_SHARE * runs)))
    return Sizes(SEARCH_PROBLEMS, 0, tested), int((runs - 2 * tested) / SEARCH_PROBLEMS)


def piloted(study: Study, profile: Profile, whole_runs: float) -> Plan[tuple[Row, History]]:
    """Search briefly, and test the best candidate on new problems. The row keeps the defaults."""
    from metasimplex.tuning import optuna_search  # Optuna is slow to import

    (sizes, budget), problems, ledger = pilot_sizes(whole_runs), study.problems, study.ledger
    tested = min(sizes.validation, profile.sizes(problems.dim, study.settings.runs).validation)
    (standard,) = yield from study.do(measure(profile, [DEFAULTS], problems, sizes.search))
    ledger.price(standard, 0.0)
    race = Race(profile.knowing(standard), problems, standard)
    brief = replace(study.settings, method="optuna", sampler="tpe", budget=budget)
    pace = Pace(study.advance, lambda: (ledger.room() - 2 * tested) / sizes.search)
    result = yield from study.do(optuna_search.search(race, brief, pace))
    others = [each for each in result.trials if each.runs and not each.crash]
    best = min(others, key=lambda each: each.loss).candidate if others else DEFAULTS
    plan = measure(race.profile, [DEFAULTS, best], problems.of(Stream.VALIDATION), tested, "", True)
    default, own = yield from study.do(plan)
    fom = statistics.figure_of_merit(profile, default if has_crashed(own) else own, default)
    gain = statistics.rounded(statistics.saved(fom))
    # Half of the margin is about one standard error: a lost gain costs more than a search.
    is_promising = gain.value >= LEAST_GAIN and gain.value + gain.low > 0
    ledger.price(np.concatenate([standard, default]), 0.0)
    study.expected_calls = round(whole_runs * ledger.typical_calls)
    note = (
        f"Pilot: the settings {'matter' if is_promising else 'hardly matter'} on these problems. "
        f"The best of {len(result.trials)} candidates saved {gain.value:.1%} on new ones "
        f"({about_interval(gain.low, gain.high)}). A whole tuning would take about "
        f"{roughly(study.expected_calls)} calls, and is "
        f"{'likely' if is_promising else 'unlikely'} to find a clear gain. "
        "This row keeps the defaults."
    )
    row = unmeasured_row(profile, problems.dim, DEFAULTS, "it is a pilot")
    row = replace(row, note=note, runs=tested, comparisons={"pilot": gain}, promising=is_promising)
    return with_cost(study, row), history(study, profile, result)
