"""From a search's trials to a table row: pick a winner, then test it on fresh problems."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from metasimplex.tables.factors import gao_han
from metasimplex.tables.row import Estimate, Row
from metasimplex.tables.setting import Settings
from metasimplex.tuning import statistics
from metasimplex.tuning.execution import Plan
from metasimplex.tuning.measuring import has_crashed, measure
from metasimplex.tuning.profile import DEFAULTS, Outcomes, Problems, Profile, Rules
from metasimplex.tuning.race import Trial
from metasimplex.tuning.settings import SearchResult
from metasimplex.tuning.space import FactorSpace, Space, controls_in, factors_in, tunes_factors

NO_GAIN = Estimate(0.0, 0.0, 0.0)


class Validated(NamedTuple):
    """A row, with the runs that its figures come from."""

    row: Row
    chosen: Settings
    outcomes: Outcomes
    standard: Outcomes


def finalists_of(space: Space, rules: Rules, result: SearchResult) -> list[Settings]:
    ranked = _best_first(result.trials)
    finalists = ranked[: rules.finalists] + _best_first(result.ends)[: rules.finalists]
    # Near the optimum the score is flat and noisy, and an average is steadier than any trial.
    for count in rules.averaged:
        if len(ranked) >= count:
            finalists += filter(None, [space.mean(ranked[:count])])
    return [entry for index, entry in enumerate(finalists) if entry not in finalists[:index]]


def play_off(
    profile: Profile, finalists: list[Settings], problems: Problems, runs: int
) -> Plan[Settings | None]:
    """Run the finalists on new problems, and return the best.

    The best of hundreds of trials owes part of its lead to the luck of the problems.
    """
    if len(finalists) < 2:
        return next(iter(finalists), None)
    entrants = [DEFAULTS, *finalists]
    standard, *outcomes = yield from measure(profile, entrants, problems, runs, may_crash=True)
    return finalists[int(np.argmin([profile.losses(own, standard).mean() for own in outcomes]))]


def validate(
    profile: Profile, winner: Settings | None, problems: Problems, runs: int, no_winner: str
) -> Plan[Validated]:
    """Measure the winner on problems that nothing was chosen on, and write its row."""
    baselines = [DEFAULTS]
    if tunes_factors(profile.space(problems.dim)):
        baselines.append({**gao_han(problems.dim).as_dict()})
    entrants = baselines + ([winner] if winner else [])
    outcomes = yield from measure(profile, entrants, problems, runs, may_crash=True)
    standard, adaptive = outcomes[0], outcomes[len(baselines) - 1]
    flaw = _flaw(profile, outcomes[-1], standard) if winner else no_winner
    chosen, own = (winner, outcomes[-1]) if winner and not flaw else (DEFAULTS, standard)
    gain = statistics.rounded(statistics.gain(profile, own, standard))
    row = replace(
        unmeasured_row(profile, problems.dim, chosen, flaw),
        runs=runs,
        fom=statistics.rounded(statistics.figure_of_merit(profile, own, standard)),
        gain_over_standard=gain,
        gain_over_gao_han=statistics.rounded(statistics.gain(profile, own, adaptive)),
        failure_rate=_stored(statistics.failure_rate(own)),
        early_stop_rate=_stored(own["stopped_early"].mean()),
        standard_failure_rate=_stored(statistics.failure_rate(standard)),
        gao_han_failure_rate=_stored(statistics.failure_rate(adaptive)),
    )
    if not flaw and gain.value <= 0:
        row = replace(row, note="It saves no calls, but it ends closer to the minimum.")
    return Validated(row, chosen, own, standard)


def unmeasured_row(profile: Profile, dim: int, chosen: Settings, flaw: str) -> Row:
    """Return a row with these settings, whose figures are those of the defaults."""
    space, note = profile.space(dim), f"Keeps the {profile.baseline}: {flaw}." * bool(flaw)
    settings, is_ours = space.defaults | chosen, isinstance(space, FactorSpace)
    own = settings if is_ours else {}
    figures = 1, Estimate(1.0, 1.0, 1.0), NO_GAIN, NO_GAIN, 0.0, 0.0, 0.0, 0.0, None, None
    return replace(
        Row(dim, factors_in(own), controls_in(own), not flaw, note, *figures),
        batch=profile.batch,
        solver_settings=None if is_ours else settings,
        defaults=None if profile.is_shipped else space.defaults,
    )


def start_percentages(ends: list[Trial]) -> tuple[float | None, float | None]:
    """Return Koshel's False % and Slow %.

    A start is false if it ended on factors that fail, and slow if it ended on sound
    factors with a FOM above 1. Both are shares of all starts, as his printed values are.
    """
    if not ends:
        return None, None
    sound = [end for end in ends if end.is_sound]
    false, slow = len(ends) - len(sound), sum(end.fom > 1 for end in sound)
    return round(100 * false / len(ends), 1), round(100 * slow / len(ends), 1)


def _best_first(trials: list[Trial]) -> list[Settings]:
    sound = [trial for trial in trials if trial.complete and trial.is_sound]
    return [trial.candidate for trial in sorted(sound, key=lambda trial: trial.loss)]


def _flaw(profile: Profile, own: Outcomes, standard: Outcomes) -> str:
    """Return why the winner cannot be recommended, or nothing."""
    if has_crashed(own):
        return "the best candidate crashed or hung on fresh problems"
    rate = statistics.failure_rate(own)
    if rate > profile.allowed_failure_rate(statistics.failure_rate(standard), len(own)):
        return f"the best candidate failed on {rate:.1%} of fresh problems"
    fom = statistics.figure_of_merit(profile, own, standard)
    if fom.high >= 1:
        better = "faster" if profile.saves == "evaluations" else "better"
        return (
            f"the best candidate was not clearly {better} on fresh problems "
            f"(FOM {fom.low:.3f} to {fom.high:.3f})"
        )
    is_closer = not profile.is_shipped and own["shortfall"].sum() < standard["shortfall"].sum()
    if statistics.gain(profile, own, standard).value <= 0 and not is_closer:
        return "the best candidate saved nothing on fresh problems"
    return ""


def _stored(share: float) -> float:
    return round(float(share), statistics.STORED_DECIMALS)
