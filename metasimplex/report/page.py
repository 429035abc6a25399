"""One HTML page with its plots inside. It has no script, and loads nothing."""

import base64
import io
import math
import warnings
from collections.abc import Iterable, Mapping
from html import escape

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from metasimplex.core.arrays import Array
from metasimplex.report.drawing import Plot, printable
from metasimplex.report.figures import plots
from metasimplex.report.trace import Trace
from metasimplex.tables.summary import cells
from metasimplex.tables.table import Table
from metasimplex.version import __version__

MOST_LISTED = 200  # variables
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: #fff;
       max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin: 2.2rem 0 0.2rem; font-size: 1.25rem }
img { display: block; width: 100% }
.wide { overflow-x: auto }
table { border-collapse: collapse; font-size: 0.9rem; font-variant-numeric: tabular-nums }
th, td { padding: 0.15rem 0.8rem 0.15rem 0; text-align: left; vertical-align: top;
         border-bottom: 1px solid #e3e3e3 }
th { min-width: 7rem }
.wide th, .wide td { white-space: nowrap; text-align: right; min-width: 0 }
footer, .caption { color: #555; font-size: 0.9rem }
footer { margin-top: 2rem }
"""


def page(subject: Table | Trace, name: str) -> str:
    lead, details = _about_table(subject) if isinstance(subject, Table) else _about_run(subject)
    sections = [_section(plot) for plot in plots(subject).values()]
    lines = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'{_tag("title", name)}<link rel="icon" href="data:,"><style>{STYLE}</style></head><body>',
        _tag("h1", name),
        *lead,
        *sections,
        *details,
        _tag("footer", f"Made by metasimplex {__version__}."),
        "</body></html>\n",
    ]
    return "\n".join(lines)


def _about_table(table: Table) -> tuple[list[str], list[str]]:
    rows, tuned = table.rows, sum(row.tuned for row in table.rows)
    span = " to ".join(map(str, sorted({rows[0].dim, rows[-1].dim})))
    lead = f"The {table.profile} profile, for N = {span}. Rows tuned: {tuned} of {len(rows)}."
    if table.baseline == "default":
        lead += " It was tuned on your own problems, and is compared with the default table."
    records = [cells(row, table.baseline) for row in rows]
    grid = _row("th", records[0]) + "".join(_row("td", record.values()) for record in records)
    search = {name: value for name, value in table.search.items() if value is not None}
    details = [
        _tag("h2", "Rows"),
        f'<div class="wide" tabindex="0"><table>{grid}</table></div>',
        *(_tag("p", f"N = {row.dim}: {row.note}") for row in rows if row.note),
        _tag("h2", "Search"),
        _pairs([*search.items(), ("seed", table.seed), ("release", table.package_version)]),
        _tag("h2", "Protocol"),
        _pairs(table.protocol.items()),
    ]
    return [_tag("p", lead)], details


def _about_run(trace: Trace) -> tuple[list[str], list[str]]:
    facts: dict[str, object] = {**trace.about, "goal": "maximize" if trace.maximize else "minimize"}
    if trace.is_fit:
        facts["goal"] = "minimize a sum of squares"
    failed = int(np.isnan(trace.values).sum())
    facts["evaluations"] = f"{len(trace.values)}" + f", of which {failed} failed" * bool(failed)
    if trace.noisy and trace.about:
        facts["counted"] = "all that the journal holds, with any measurements of earlier answers"
    verdict, answer = _outcome(trace, facts)
    lead = [_tag("p", verdict), _pairs(facts.items())]
    if answer is None:
        return lead, []
    listed = [(name, f"{value:.10g}") for name, value in zip(trace.names, answer, strict=True)]
    more = [("...", f"and {len(listed) - MOST_LISTED} more")] * (len(listed) > MOST_LISTED)
    point = [
        _tag("h2", "Answer" if trace.ending else "Best so far"),
        _pairs(listed[:MOST_LISTED] + more),
    ]
    if trace.estimate:
        point = _parameters(trace.names, answer, trace.estimate.errors)
    return (lead + point, []) if len(listed) <= 12 else (lead, point)


def _parameters(names: list[str], answer: Iterable[float], errors: Array) -> list[str]:
    listed = list(zip(names, answer, errors.tolist(), strict=True))
    rows = [(name, f"{value:.8g}", *_error_cells(value, error)) for name, value, error in listed]
    more = [("...", f"and {len(rows) - MOST_LISTED} more", "", "")] * (len(rows) > MOST_LISTED)
    grid = _row("th", ("parameter", "value", "standard error", "relative error"))
    grid += "".join(_row("td", cells) for cells in rows[:MOST_LISTED] + more)
    return [_tag("h2", "Parameters"), f"<table>{grid}</table>"]


def _error_cells(value: float, error: float) -> tuple[str, str]:
    """The message at the top of the page says why a variable has no error."""
    if not math.isfinite(error):
        return "none" if math.isnan(error) else "undetermined", ""
    return f"{error:.3g}", f"{100 * error / abs(float(value)):.3g}%" if value and error else ""


def _outcome(trace: Trace, facts: dict[str, object]) -> tuple[str, Iterable[float] | None]:
    """Return the verdict and the point to show, and add its value to the facts."""
    if ending := trace.ending:
        facts["value"] = f"{ending.fun:.10g}"
        if ending.interval is not None:
            facts["95% interval"] = "{:.6g} to {:.6g}".format(*ending.interval)
        verdict = "Success." if ending.reason == "converged" else f"No success ({ending.reason})."
        return f"{verdict} {ending.message}", ending.x
    verdict = "The journal records no end: the run may be going on, or have been interrupted."
    if not trace.moves:
        verdict = "A journal of format version 1 does not record how its run ended."
    if trace.noisy or not len(trace.leaders):  # the lowest replication is only luck
        return verdict, None
    facts["best value so far"] = f"{trace.values[trace.leaders[-1]]:.10g}"
    return verdict, trace.points[trace.leaders[-1]]


def _section(plot: Plot) -> str:
    text = f'{_tag("h2", plot.title)}<p class="caption">{escape(plot.caption)}</p>'
    if plot.figure is None:
        return text
    image = f'<img alt="{escape(plot.title)}" src="data:image/svg+xml;base64,{_svg(plot.figure)}">'
    return text + image


def _svg(figure: Figure) -> str:
    """Text is left to the browser, whose fonts cover the scripts that Matplotlib's do not."""
    content = io.BytesIO()
    settings: Mapping[str, object] = {"svg.fonttype": "none", "svg.hashsalt": "metasimplex"}
    with matplotlib.rc_context(dict(settings)), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(content, format="svg", dpi=130, metadata={"Date": None})
    return base64.b64encode(content.getvalue()).decode()


def _pairs(pairs: Iterable[tuple[str, object]]) -> str:
    rows = (f"<tr>{_tag('th', name)}{_tag('td', value)}</tr>" for name, value in pairs)
    return f"<table>{''.join(rows)}</table>"


def _row(tag: str, texts: Iterable[str]) -> str:
    return f"<tr>{''.join(_tag(tag, text) for text in texts)}</tr>"


def _tag(tag: str, text: object) -> str:
    return f"<{tag}>{escape(printable(str(text)))}</{tag}>"
