"""The text and the tables of a tuned table's page."""

from markupsafe import Markup

from metasimplex.report import terms
from metasimplex.report.markup import filled, parts
from metasimplex.tables.explanation import explanation, notes
from metasimplex.tables.libraries import LIBRARIES
from metasimplex.tables.prior import PRIOR_PROFILE
from metasimplex.tables.row import Estimate, Row
from metasimplex.tables.setting import Settings
from metasimplex.tables.summary import prior_cells, prior_parts
from metasimplex.tables.table import WITHOUT_FACTORS, Table
from metasimplex.tables.words import shown

MOST_ABOVE = 6  # guard: rows, past which they would push the plots out of sight
MOST_ABREAST = 6  # guard on the width of the page: settings, beside the figures of their row


def about_table(table: Table, path: str | None = None) -> tuple[list[Markup], list[Markup]]:
    """Return what goes above the plots, and what goes below. `path` is where the table is."""
    if table.profile == PRIOR_PROFILE and (prior := table.rows[0].prior):
        lines, texts = prior_cells(prior), [*notes(table), prior_parts(prior)]
        grid = parts.grid(lines[0], [each.values() for each in lines])
        return list(map(parts.paragraph, texts)), [grid]
    findings = explanation(table, path)
    lead = [parts.paragraph(_opening(table)), *(_finding(each, table) for each in findings)]
    details = [
        parts.heading("How it was measured"),
        parts.pairs(_in_words(table.solver | table.protocol)),
        parts.heading("How it was searched"),
        parts.pairs(_in_words(_search(table))),
        parts.heading("Terms"),
        parts.pairs(_terms(table).items()),
    ]
    rows = [parts.heading("Rows"), *_rows(table)]
    return (lead + rows, details) if len(table.rows) <= MOST_ABOVE else (lead, rows + details)


def _opening(table: Table) -> str:
    rows, tuned = table.rows, sum(row.tuned for row in table.rows)
    span = " to ".join(map(str, sorted({rows[0].dim, rows[-1].dim})))
    subject = f"The {table.profile} profile"
    if name := table.solver.get("name"):
        subject = f"The settings of {LIBRARIES[name].title if name in LIBRARIES else name}"
    is_own = table.baseline == "default" and not table.solver
    return f"{subject}, for N = {span}. Rows tuned: {tuned} of {len(rows)}." + (
        " It was tuned on your own problems, and is compared with the default table." * is_own
    )


def _finding(text: str, table: Table) -> Markup:
    """The line that applies a table ends in code."""
    if not text.startswith(("Apply", "Get")):
        for name in table.rows[0].controls:
            text = text.replace(name, terms.name_of(name, table))
        return Markup(parts.paragraph(text))
    words, _, code = text.partition(":")
    return Markup(parts.paragraph(f"{words}:") + parts.code(code.strip()))


def _rows(table: Table) -> list[Markup]:
    settings = [_settings(row, table) for row in table.rows]
    names = list(dict.fromkeys(name for each in settings for name in each))
    abreast = names if len(names) <= MOST_ABREAST else []
    figures = [_figures(row, table) for row in table.rows]
    header = ["N", "batch", *(terms.name_of(name, table) for name in abreast), *figures[0]]
    lines = [
        [
            str(row.dim),
            str(row.batch) * bool(row.speed_up),
            *(own.get(name, "") for name in abreast),
            *measured.values(),
        ]
        for row, own, measured in zip(table.rows, settings, figures, strict=True)
    ]
    grid = parts.grid(*filled(header, lines))
    return [grid] if abreast else [grid, _all_settings(table, names, settings)]


def _all_settings(table: Table, names: list[str], settings: list[dict[str, str]]) -> Markup:
    labels = [f"N = {row.dim}" + f", batch {row.batch}" * bool(row.speed_up) for row in table.rows]
    lines = [
        [terms.name_of(name, table), *(each.get(name, "") for each in settings)] for name in names
    ]
    grid = parts.grid(["setting", *labels], lines)
    if not table.solver:
        grid = (
            parts.caption("These are the method's own constants. The table sets them all.") + grid
        )
    return Markup(parts.details("settings", f"The {len(names)} tuned settings", grid))


def _settings(row: Row, table: Table) -> dict[str, str]:
    own = row.controls if table.profile in WITHOUT_FACTORS and not table.solver else row.settings
    return {
        name: f"{each:.5g}" if isinstance(each, float) else shown(each)
        for name, each in own.items()
    }


def _figures(row: Row, table: Table) -> dict[str, str]:
    return {
        f"saving vs {table.baseline}": _percent(row.gain_over_standard),
        "saving vs Gao-Han": _percent(row.gain_over_gao_han) * _has_factors(table),
        "speed-up": f"{row.speed_up.value:.2f}" if row.speed_up else "",
        "FOM": f"{row.fom.value:.3f}",
        "failed": f"{row.failure_rate:.1%}",
        "False %": "" if row.false_percent is None else f"{row.false_percent:.0f}",
        "Slow %": "" if row.slow_percent is None else f"{row.slow_percent:.0f}",
    }


def _has_factors(table: Table) -> bool:
    return not table.solver and table.profile not in WITHOUT_FACTORS


def _percent(estimate: Estimate) -> str:
    margin = 100 * (estimate.high - estimate.low) / 2
    return f"{estimate.value:z.1%} ± {margin:.1f}".replace(" ", "\N{NO-BREAK SPACE}")


def _search(table: Table) -> Settings:
    keys = [key for key in table.search if key != "contractions" or _has_factors(table)]
    made = {key.replace("budget", "candidates for each row"): table.search[key] for key in keys}
    return made | {"seed": table.seed, "release": table.package_version}


def _in_words(stored: Settings) -> list[tuple[str, str]]:
    """A key that a later release has added is shown much as it is."""
    return [
        (terms.KEYS.get(key, key.replace("_", " ")), terms.VALUES.get((key, value), shown(value)))
        for key, value in stored.items()
        if value is not None and value is not False
    ]


def _terms(table: Table) -> dict[str, str]:
    meanings = {name: terms.meaning_of(name, table) for name in _settings(table.rows[0], table)}
    has_starts = any(row.false_percent is not None for row in table.rows)
    return (
        terms.OF_A_TABLE
        | (terms.WITH_FACTORS if _has_factors(table) else {})
        | (terms.OF_KOSHELS_SEARCH if has_starts else {})
        | {
            terms.name_of(name, table): f"{text[0].upper()}{text[1:]}."
            for name, text in meanings.items()
            if text
        }
    )
