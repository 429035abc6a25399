"""One HTML page with its plots inside. It has no script, and loads nothing."""

import base64
import io
import warnings
from collections.abc import Mapping
from html import escape

import matplotlib
from matplotlib.figure import Figure

from metasimplex.report import terms
from metasimplex.report.drawing import Plot
from metasimplex.report.figures import plots
from metasimplex.report.markup import caption, document, grid, pairs, tag
from metasimplex.report.run_sections import about_run
from metasimplex.report.trace import Trace
from metasimplex.tables.explanation import explanation, notes
from metasimplex.tables.prior import PRIOR_PROFILE
from metasimplex.tables.summary import cells, prior_cells, prior_parts
from metasimplex.tables.table import Table


def page(subject: Table | Trace, name: str) -> str:
    lead, details = _about_table(subject) if isinstance(subject, Table) else about_run(subject)
    return document(name, [*lead, *map(_section, plots(subject).values()), *details])


def _about_table(table: Table) -> tuple[list[str], list[str]]:
    if table.profile == PRIOR_PROFILE and (prior := table.rows[0].prior):
        lines, texts = prior_cells(prior), [*notes(table), prior_parts(prior)]
        return [tag("p", each) for each in texts], [
            grid(lines[0], (each.values() for each in lines))
        ]
    rows, tuned = table.rows, sum(row.tuned for row in table.rows)
    span = " to ".join(map(str, sorted({rows[0].dim, rows[-1].dim})))
    subject = (
        f"The settings of {table.solver['name']}"
        if table.solver
        else f"The {table.profile} profile"
    )
    lead = f"{subject}, for N = {span}. Rows tuned: {tuned} of {len(rows)}."
    if table.baseline == "default" and not table.solver:
        lead += " It was tuned on your own problems, and is compared with the default table."
    records = [cells(row, table) for row in rows]
    search = {name: value for name, value in table.search.items() if value is not None}
    details: list[str] = [
        tag("h2", "Rows"),
        grid(records[0], (record.values() for record in records)),
        *(tag("p", each) for each in explanation(table)),
        tag("h2", "Search"),
        pairs([*search.items(), ("seed", table.seed), ("release", table.package_version)]),
        tag("h2", "Protocol"),
        pairs([*table.protocol.items(), *table.solver.items()]),
        tag("h2", "Terms"),
        pairs(terms.OF_A_TABLE.items()),
    ]
    return [tag("p", lead)], details


def _section(plot: Plot) -> str:
    text = tag("h2", plot.title) + caption(plot.caption)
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
