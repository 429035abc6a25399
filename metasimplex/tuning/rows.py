"""The course of a study, from its problems to its rows."""

import math
from dataclasses import replace

import numpy as np

from metasimplex.problem.variables import warn
from metasimplex.tables.history import History
from metasimplex.tables.row import Row
from metasimplex.tables.setting import Settings
from metasimplex.tables.words import listed
from metasimplex.tuning import resuming, statistics
from metasimplex.tuning.black_box import BlackBox
from metasimplex.tuning.costs import ToOwnStop, ToTarget
from metasimplex.tuning.execution import Plan
from metasimplex.tuning.measuring import has_crashed, measure
from metasimplex.tuning.own import prior
from metasimplex.tuning.own.examination import Examined, Known, examine, references
from metasimplex.tuning.own.pools import LEAST_PROBLEMS, Pool, split
from metasimplex.tuning.own.profiles import with_problems
from metasimplex.tuning.pilot import pilot_sizes, piloted
from metasimplex.tuning.profile import DEFAULTS, Outcomes, Profile, Sizes, Stream, ratios
from metasimplex.tuning.profiles import batch_profile
from metasimplex.tuning.race import Race
from metasimplex.tuning.resuming import Found, Storage
from metasimplex.tuning.selection import Validated, start_percentages, unmeasured_row
from metasimplex.tuning.settings import SearchResult
from metasimplex.tuning.study import (
    Study,
    baseline,
    expected_runs,
    forecast,
    history,
    searched,
    selected,
    with_cost,
)

LEAST_DISTINCT = 8  # guard: so that each stage has two problems or more
REFERENCE_SHARE = 0.15  # guard: of the user's limits, past which no more problems are examined
FIRST_WHOLE_SOLVES = 3  # guard on time: they show whether a solver has a stop of its own


def shipped_rows(study: Study, profile: Profile, storage: Storage | None) -> Plan[Found]:
    """Tune one of this package's methods on a built-in family."""
    standard, sizes = yield from baseline(study, profile)
    if storage:
        resuming.open_shipped(storage, study, profile, standard)
    if not (found := resuming.finished(study)):
        race = Race(profile, study.problems, standard, fom_alone=study.settings.paper)
        result = yield from searched(study, race, sizes)
        if not (row := resuming.row_of_version_1(study, profile, result)):
            validated = yield from selected(study, race, sizes, result)
            row = _with_starts((yield from _with_speed_up(study, profile, validated)), result)
        resuming.keep_finished(study, found := ([row], history(study, profile, result)))
    study.finish()
    return found


def black_box_rows(
    study: Study, profile: BlackBox, pool: Pool | None, storage: Storage | None, is_pilot: bool
) -> Plan[Found]:
    """Tune another solver, or tune on the user's problems, or both."""
    if storage:
        given = pool.problems if pool else []
        yield from resuming.open_black_box(storage, study, profile, given, is_pilot)
    if not (found := resuming.finished(study)):
        plan = _on_a_pool(study, profile, pool, is_pilot) if pool else None
        found = yield from plan or _on_a_family(study, profile, is_pilot)
        resuming.keep_finished(study, found)
    study.finish()
    return found


def _on_a_family(study: Study, profile: BlackBox, is_pilot: bool) -> Plan[Found]:
    if is_pilot:
        sizes = profile.sizes(study.problems.dim, study.settings.runs)
        row, trials = yield from piloted(study, profile, expected_runs(study, profile, sizes))
        return [row], trials
    validated, trials = yield from _tuned(study, profile)
    return [with_cost(study, validated.row)], trials


def _tuned(study: Study, profile: BlackBox) -> Plan[tuple[Validated, History]]:
    standard, sizes = yield from baseline(study, profile)
    forecast(study, profile, sizes)
    race = Race(profile.knowing(standard), study.problems, standard)
    result = yield from searched(study, race, sizes)
    validated = yield from selected(study, race, sizes, result)
    validated = validated._replace(row=_with_starts(validated.row, result))
    return validated, history(study, profile, result)


def _on_a_pool(study: Study, profile: BlackBox, pool: Pool, is_pilot: bool) -> Plan[Found]:
    is_ours = not profile.solver.is_foreign
    study.later_runs = prior.MEASURED if is_ours else 2 * isinstance(profile.cost, ToTarget)
    whole_runs = expected_runs(study, profile, split(len(pool.problems))) + len(pool.problems)
    wanted = (
        max(LEAST_PROBLEMS, sum(pilot_sizes(whole_runs)[0])) if is_pilot else len(pool.problems)
    )
    first = [] if is_ours else (yield from _tried_once(study, profile, pool))
    known, findings, _ = yield from _examined(study, pool, wanted, first)
    trials = history(study, profile, SearchResult([], []))
    if len(known) < LEAST_DISTINCT:
        row = _untunable(study, profile, known)
    elif is_pilot:
        brief = with_problems(profile, known, pilot_sizes(whole_runs)[0])
        row, trials = yield from piloted(study, brief, whole_runs)
    else:
        profile = with_problems(profile, known)
        validated, trials = yield from _tuned(study, profile)
        row, best = yield from (_with_prior if is_ours else _with_whole_solves)(
            study, profile, validated, known
        )
        row = _with_repayment(with_cost(study, row), profile, best)
    pooled = pool.rests_on if pool.rests_on != pool.dims[:1] else None
    rests = [f"It rests on the pooled problems of N = {listed(pooled)}."] if pooled else []
    row = replace(row, pooled=pooled, note=" ".join(filter(None, [row.note, *rests, *findings])))
    return [_for_dim(row, profile, dim) for dim in pool.dims], trials


def _tried_once(study: Study, profile: BlackBox, pool: Pool) -> Plan[list[Known]]:
    """A solver that cannot run at all is found out before the other problems are paid for."""
    found = yield from study.do(references(pool.problems[:1], []))
    if found[0].reference.flaw == "failing":  # which is settled beside a problem that works
        return []
    if examine(found).known:
        alone = with_problems(profile, found, Sizes(1, 0, 0))
        yield from study.do(measure(alone, [DEFAULTS], study.problems, 1, "first"))
    return found


def _examined(study: Study, pool: Pool, wanted: int, found: list[Known]) -> Plan[Examined]:
    """Examine problems until so many are usable, or they have taken their share of the limits."""
    examined, step = examine(found), LEAST_PROBLEMS if study.ledger.limits.are_set else wanted
    while rest := pool.problems[len(found) :]:
        usable, is_spent = len(examined.known), study.ledger.share_spent() > REFERENCE_SHARE
        if usable >= wanted or (usable >= LEAST_DISTINCT and is_spent):
            break
        found += yield from study.do(references(rest[: min(step, wanted - usable)], found))
        examined = examine(found)
    if not rest and examined.solvable < LEAST_PROBLEMS:
        raise ValueError(
            f"only {examined.solvable} of the problems with N = {listed(pool.rests_on)} have a "
            f"finite value at x0 and a lower finite minimum, and tuning takes {LEAST_PROBLEMS}. "
            + " ".join(examined.findings)
        )
    for finding in examined.findings:
        warn(f"{study.label}: {finding}")
    return examined


def _untunable(study: Study, profile: BlackBox, known: list[Known]) -> Row:
    flaw = f"tuning takes {LEAST_DISTINCT} distinct, usable problems, and it has {len(known)}"
    row = unmeasured_row(profile, study.problems.dim, DEFAULTS, flaw)
    table = None if profile.solver.is_foreign else prior.learned(known, len(known))
    return with_cost(study, replace(row, prior=table.rows[0].prior if table else None))


def _with_prior(
    study: Study, profile: BlackBox, validated: Validated, known: list[Known]
) -> Plan[tuple[Row, float]]:
    """Return the row, and the calls that a solve saves at best."""
    sizes, saved = profile.sizes(0, None), _saved(validated.outcomes, validated.standard)
    if not (table := prior.learned(known, sizes.search)):
        return validated.row, saved
    fresh, held_back = study.problems.of(Stream.VALIDATION), known[sizes.search + sizes.playoff :]
    row, warm = yield from study.do(
        prior.with_its_gains(profile, validated, table, fresh, held_back)
    )
    is_clear = row.gain_with_prior and row.gain_with_prior.low > 0
    return row, max(saved, _saved(warm, validated.standard)) if is_clear else saved


def _with_whole_solves(
    study: Study, profile: BlackBox, validated: Validated, known: list[Known]
) -> Plan[tuple[Row, float]]:
    """A user pays up to the solver's own stop, if it has one, and not just to the target."""
    row, saved = validated.row, _saved(validated.outcomes, validated.standard)
    fresh = study.problems.of(Stream.VALIDATION)
    budgets = [profile.family(fresh, run).budget for run in range(row.runs)]
    runs = int(min(row.runs, study.ledger.room() * study.ledger.calls_per_run / (2 * max(budgets))))
    if not (row.tuned and isinstance(profile.cost, ToTarget) and runs > FIRST_WHOLE_SOLVES):
        return row, saved
    whole = replace(profile, cost=ToOwnStop())

    def solves(settings: Settings, part: range) -> Plan[list[Outcomes]]:
        return study.do(measure(whole, [settings], fresh, part, "whole", may_crash=True))

    (first,) = yield from solves(validated.chosen, range(FIRST_WHOLE_SOLVES))
    if (first["evaluations"] == budgets[: len(first)]).all():
        return row, saved
    own = np.concatenate([first, *(yield from solves(validated.chosen, range(len(first), runs)))])
    if has_crashed(own):
        return replace(row, note=f"{row.note} Past the target, it crashed or hung.".strip()), 0.0
    (standard,) = yield from solves(DEFAULTS, range(runs))
    gain = statistics.rounded(statistics.gain(whole, own, standard))
    return replace(row, comparisons={"whole_solves": gain}), _saved(own, standard)


def _saved(outcomes: Outcomes, standard: Outcomes) -> float:
    return float(np.mean(standard["calls"] - outcomes["calls"]))


def _with_repayment(row: Row, profile: Profile, saved: float) -> Row:
    is_repaid = saved > 0 and profile.saves == "evaluations"  # a lower error saves no call
    return replace(row, repaid_after=math.ceil((row.calls or 0) / saved) if is_repaid else None)


def _for_dim(row: Row, profile: Profile, dim: int) -> Row:
    """A pooled row that keeps the defaults has those of its own dimension."""
    own = unmeasured_row(profile, dim, row.settings if row.tuned else DEFAULTS, "")
    names = "dim", "factors", "controls", "solver_settings", "defaults"
    return replace(row, **{name: getattr(own, name) for name in names})


def _with_starts(row: Row, result: SearchResult) -> Row:
    false_percent, slow_percent = start_percentages(result.ends)
    return replace(row, false_percent=false_percent, slow_percent=slow_percent)


def _with_speed_up(study: Study, profile: Profile, validated: Validated) -> Plan[Row]:
    if profile.batch == 1:
        return validated.row
    fresh, runs = study.problems.of(Stream.VALIDATION), validated.row.runs
    (serial,) = yield from study.do(measure(batch_profile(1), [DEFAULTS], fresh, runs))
    speed_up = statistics.geometric_estimate(ratios(serial, validated.outcomes, "cost"))
    return replace(validated.row, speed_up=statistics.rounded(speed_up))
