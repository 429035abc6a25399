"""What a table has found, in a few plain lines."""

from collections.abc import Iterator
from dataclasses import replace

from metasimplex.tables.advice import advise
from metasimplex.tables.prior import PRIOR_PROFILE
from metasimplex.tables.row import Estimate, Row
from metasimplex.tables.table import PROFILES_OF_AUTO, WITHOUT_FACTORS, Table
from metasimplex.tables.words import about_gain, about_interval, count_of, listed, shown

MOST_EXPLAINED = 4  # guard on the length of the text: rows that get a paragraph each
MOST_CHANGES = 8  # guard on the length of a sentence
FOR_COMPARISON = (
    "A parabolic table is for comparison with Koshel's paper. For real problems, use the shipped "
    "general table, which is the default, or make one with --profile general."
)


def explanation(table: Table, path: str | None = None) -> list[str]:
    """Return paragraphs. `path` is where the table is saved, for the line that applies it."""
    if table.profile == PRIOR_PROFILE:
        return notes(table)
    if len(_distinct_rows(table)) > MOST_EXPLAINED:
        lines = [_overall(table), *notes(table)]
    else:
        lines = [
            f"{label}: {' '.join([*_about_the_settings(row, table), *_remarks(row, table)])}"
            for label, row in _distinct_rows(table).items()
        ]
    return [*lines, *_how_to_apply(table, path), *[FOR_COMPARISON] * _is_for_comparison(table)]


def notes(table: Table) -> list[str]:
    """Return what the rows say in words: their own notes, their priors and what they cost."""
    remarks = {label: list(_remarks(row, table)) for label, row in _distinct_rows(table).items()}
    return [f"{label}: {' '.join(parts)}" for label, parts in remarks.items() if parts]


def _distinct_rows(table: Table) -> dict[str, Row]:
    """Rows that were pooled say the same, so they share a label."""
    groups: dict[tuple[object, ...], list[Row]] = {}
    for row in table.rows:
        groups.setdefault((row.pooled or row.dim, row.batch), []).append(row)
    return {
        f"N = {listed(row.dim for row in rows)}"
        + f", batch = {rows[0].batch}" * (rows[0].speed_up is not None): rows[0]
        for rows in groups.values()
    }


def _about_the_settings(row: Row, table: Table) -> Iterator[str]:
    if not row.tuned:
        return
    mattered = _mattered(table, [row])
    if row.defaults:
        changed = [name for name, value in row.settings.items() if value != row.defaults.get(name)]
        changed.sort(key=lambda name: name not in (mattered or ()))
        changes = [
            f"{name} from {shown(row.defaults.get(name))} to {shown(row.settings[name])}"
            for name in changed[:MOST_CHANGES]
        ]
        more = [count_of(len(changed) - MOST_CHANGES, "more setting")] * (
            len(changed) > MOST_CHANGES
        )
        yield f"Changes {listed(changes + more)}."
    yield from _about_importance(mattered)
    gain = row.gain_over_standard
    yield about_gain(gain.value, (gain.low, gain.high), _cost(table))
    if row.failure_rate or row.standard_failure_rate:
        yield (
            f"It missed {row.failure_rate:.0%} of them, and the {table.baseline} settings "
            f"{row.standard_failure_rate:.0%}."
        )


def _overall(table: Table) -> str:
    if not (tuned := [row for row in table.rows if row.tuned]):
        return "No row found a clear gain."
    gains = sorted(row.gain_over_standard.value for row in tuned)
    first = (
        f"{len(tuned)} of {len(table.rows)} rows found a clear gain. They save {gains[0]:.0%} to "
        f"{gains[-1]:.0%} of {_cost(table)} on new problems."
    )
    return " ".join([first, *_about_importance(_mattered(table, tuned))])


def _mattered(table: Table, rows: list[Row]) -> list[str] | None:
    """Return the settings that mattered in at least half of these rows."""
    from metasimplex.tables.importance import settings_that_mattered  # which loads NumPy

    dims = {dim for row in rows for dim in row.pooled or [row.dim]}
    found = [settings_that_mattered(each) for each in table.history if each.dim in dims]
    if not (known := [each for each in found if each is not None]):
        return None
    names = [name for each in known for name in each]
    return [name for name in dict.fromkeys(names) if 2 * names.count(name) >= len(known)]


def _about_importance(mattered: list[str] | None) -> list[str]:
    if mattered is None:
        return ["There were too few candidates to tell which settings mattered."]
    return [f"What mattered most: {listed(mattered)}." if mattered else "No one setting stood out."]


def _remarks(row: Row, table: Table) -> Iterator[str]:
    yield from filter(None, [row.note])
    compared = row.comparisons or {}
    if gain := compared.get("whole_solves"):
        yield f"In whole solves, up to the solver's own stop, it saves {_share(gain)} of the calls."
    if row.prior and (gain := row.gain_with_prior):
        yield (
            f"As prior=, with what {count_of(row.prior.runs, 'run')} showed, it saves "
            f"{_share(gain)} of {_cost(table)}."
        )
    if gain := compared.get("prior_over_mean_answer"):
        yield f"Against simply starting from the mean of their answers, it saves {_share(gain)}."
    if gain := compared.get("prior_with_auto"):
        yield f"With the default method, auto, the prior saves {_share(gain)}."
    if row.calls is not None:
        repaid = f", which about {row.repaid_after:,} solves repay" if row.repaid_after else ""
        what = "tuning" if row.promising is None else "pilot"
        yield f"The {what} cost {row.calls} calls{repaid}."


def _share(gain: Estimate) -> str:
    return f"{gain.value:.1%} ({about_interval(gain.low, gain.high)})"


def _cost(table: Table) -> str:
    if table.solver:
        return f"the defaults' {table.saves}"
    method = "auto" if table.profile in WITHOUT_FACTORS else 'method="nelder-mead"'
    return f"the {table.saves} of {method}"


def _how_to_apply(table: Table, path: str | None) -> Iterator[str]:
    given = "table" if path is None else repr(path)
    tuned = [row for row in table.rows if row.tuned]
    if table.solver and len(tuned) == 1:
        yield f"Apply it with:\n{advise(replace(table, rows=(tuned[0],)), tuned[0].dim).code}"
    elif table.solver and tuned:
        yield f"Get the call to paste with: print(ms.recommend(N, table={given}))"
    elif tuned:
        option = "model" if table.profile in PROFILES_OF_AUTO else "factors"
        options = ['method="nelder-mead"'] * (table.profile not in WITHOUT_FACTORS)
        options += ["noisy=True"] * table.profile.startswith("noisy")
        options += ["residuals=True"] * (table.profile == "fits")
        yield f"Apply it with: ms.minimize(fun, x0, {', '.join([*options, option])}={given})"
    if any(row.gain_with_prior and row.gain_with_prior.low > 0 for row in table.rows):
        yield f"Apply the prior by adding: prior={given}"


def _is_for_comparison(table: Table) -> bool:
    return table.profile == "parabolic" and not table.solver
