"""From a search's trials to a table row: pick a winner, then test it on fresh problems."""

import numpy as np

from metasimplex.tables.factors import gao_han
from metasimplex.tables.row import Row
from metasimplex.tuning import statistics
from metasimplex.tuning.execution import Plan
from metasimplex.tuning.families.family import Candidate, Family, Outcomes, Problems, Stream, ratios
from metasimplex.tuning.race import Race, Trial
from metasimplex.tuning.score import measure
from metasimplex.tuning.settings import SearchResult
from metasimplex.tuning.space import Space

# Guards against the luck of the problems. More of each would cost time.
PLAYOFF_RUNS_PER_SEARCH_RUN = 4
VALIDATION_RUNS_PER_SEARCH_RUN = 10


def pick_winner(race: Race, space: Space, result: SearchResult) -> Plan[Candidate | None]:
    """Play off the best sound candidates on new problems.

    The best of hundreds of trials owes part of its lead to the luck of the problems.
    """
    finalists = _finalists(space, result)
    if not finalists:
        return None
    problems = race.problems._replace(stream=Stream.PLAYOFF)
    runs = race.family.runs_in(problems, PLAYOFF_RUNS_PER_SEARCH_RUN * len(race.standard))
    entrants = [race.family.standard(), *finalists]
    standard, *outcomes = yield from measure(race.family, entrants, problems, runs)
    losses = [race.family.losses(own, standard).mean() for own in outcomes]
    return finalists[int(np.argmin(losses))]


def validate(
    family: Family, winner: Candidate | None, problems: Problems, runs: int, ends: list[Trial]
) -> Plan[Row]:
    """Measure the winner on problems that nothing was chosen on, and write its row."""
    entrants = [family.standard()] + [family.standard(gao_han(problems.dim))] * family.tunes_factors
    outcomes = yield from measure(family, entrants + ([winner] if winner else []), problems, runs)
    standard, adaptive = outcomes[0], outcomes[len(entrants) - 1]
    flaw = (
        _flaw(family, outcomes[-1], standard) if winner else "no candidate passed the failure test"
    )
    chosen, own = (winner, outcomes[-1]) if winner and not flaw else (entrants[0], standard)
    false_percent, slow_percent = start_percentages(ends)
    speed_up = None
    if family.batch > 1:
        (serial,) = yield from measure(family.serial(), entrants[:1], problems, runs)
        speed_up = statistics.rounded(statistics.geometric_estimate(ratios(serial, own, "cost")))
    kept = family.baseline or "standard factors"
    return Row(
        dim=problems.dim,
        factors=chosen.factors,
        controls=chosen.controls,
        tuned=not flaw,
        note=f"Keeps the {kept}: {flaw}." if flaw else "",
        runs=runs,
        fom=statistics.rounded(statistics.figure_of_merit(family, own, standard)),
        gain_over_standard=statistics.rounded(statistics.gain(family, own, standard)),
        gain_over_gao_han=statistics.rounded(statistics.gain(family, own, adaptive)),
        failure_rate=round(statistics.failure_rate(own), statistics.STORED_DECIMALS),
        early_stop_rate=round(float(own["stopped_early"].mean()), statistics.STORED_DECIMALS),
        standard_failure_rate=round(statistics.failure_rate(standard), statistics.STORED_DECIMALS),
        gao_han_failure_rate=round(statistics.failure_rate(adaptive), statistics.STORED_DECIMALS),
        false_percent=false_percent,
        slow_percent=slow_percent,
        batch=family.batch,
        speed_up=speed_up,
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


def _finalists(space: Space, result: SearchResult) -> list[Candidate]:
    family, ranked = space.family, _best_first(result.trials)
    finalists = ranked[: family.finalists] + _best_first(result.ends)[: family.finalists]
    # Near the optimum the score is flat and noisy, and an average is steadier than any trial.
    for count in family.averaged:
        if len(ranked) >= count:
            mean = np.mean([space.point(candidate) for candidate in ranked[:count]], axis=0)
            finalists += filter(None, [space.candidate(mean)])
    return [entry for index, entry in enumerate(finalists) if entry not in finalists[:index]]


def _best_first(trials: list[Trial]) -> list[Candidate]:
    sound = [trial for trial in trials if trial.complete and trial.is_sound]
    return [trial.candidate for trial in sorted(sound, key=lambda trial: trial.loss)]


def _flaw(family: Family, own: Outcomes, standard: Outcomes) -> str:
    """Return why the winner cannot be recommended, or nothing."""
    rate = statistics.failure_rate(own)
    if rate > family.allowed_failure_rate(statistics.failure_rate(standard)):
        return f"the best candidate failed on {rate:.1%} of fresh problems"
    fom = statistics.figure_of_merit(family, own, standard)
    if fom.high >= 1:
        better = "faster" if family.saves == "evaluations" else "better"
        return (
            f"the best candidate was not clearly {better} on fresh problems "
            f"(FOM {fom.low:.3f} to {fom.high:.3f})"
        )
    if statistics.gain(family, own, standard).value <= 0:
        return "the best candidate saved nothing on fresh problems"
    return ""
