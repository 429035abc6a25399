"""The reports and the history of runs, and the reports of tables."""

from collections.abc import Callable, Hashable
from functools import cache
from typing import Any, NamedTuple

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse
from markupsafe import Markup

from metasimplex.journal.reading import calls_in
from metasimplex.report.markup import document, parts
from metasimplex.report.run_sections import about_run
from metasimplex.report.table_sections import about_table
from metasimplex.report.trace import Trace
from metasimplex.service.background import Latest, soon
from metasimplex.service.pages import words
from metasimplex.service.pages.context import EAGER, LIVE, Context
from metasimplex.service.pages.rendering import HEADERS, is_browser, render
from metasimplex.service.pages.run import current_state
from metasimplex.service.summary import Summary, trace_of
from metasimplex.tables.table import Table

NO_VALUE = "No value has been told yet."
MOST_AWAITED = 5000  # guard: values of a live run, past which a program gets the last report made


class _Report(NamedTuple):
    """A run's report, as far as it has been made."""

    blocks: list[Markup]
    lag: str  # says what is out of date
    is_whole: bool
    live: float


def run_routes(context: Context) -> APIRouter:
    router, runs = APIRouter(), context.runs

    @router.get("/runs/{id}/history", response_class=_Csv)
    def read_history(id: str) -> Response:
        """Every value that has been told, in that order, as CSV."""
        return _Csv(calls_in(runs.contents(id)).as_csv(), headers=_attachment(f"{id}.csv"))

    @router.get("/runs/{id}/report", response_class=HTMLResponse)
    def read_report(request: Request, id: str, download: bool = False) -> Response:
        """The page that `metasimplex report` makes. In a browser it follows the run."""
        title, (summary, _) = words.run_name(runs.record(id)), current_state(runs, id)
        if is_browser(request) and not download:
            report = _run_report(context, id, summary, soon())
            return render(request, "run_report.html", title=title, id=id, **report._asdict())
        may_lag = summary.told > MOST_AWAITED and not (download or summary.trace.ending)
        report = _run_report(context, id, summary, soon() if may_lag else None)
        report = report if report.is_whole else _run_report(context, id, summary, None)
        lag = [parts.caption(report.lag)] if report.lag else []
        return _file(title, lag + report.blocks, f"{id}.html" * download)

    return router


def table_routes(context: Context) -> APIRouter:
    router = APIRouter()

    @router.get("/tables/{name}")
    def table_page(request: Request, name: str, download: bool = False) -> Response:
        table, name = context.jobs.table_named(name), name.lower()
        title = words.SHIPPED.get(name) or words.job_name(context.jobs.record(name))
        report = table_report(context, name, table, None if download else soon())
        if download:
            return _file(title, report["blocks"], f"{name}.html")
        return render(request, "table.html", title=title, **report)

    return router


class _Csv(Response):
    """A table for a spreadsheet."""

    media_type = "text/csv"


def table_report(
    context: Context, name: str, table: Table, deadline: float | None
) -> dict[str, Any]:
    lead, details = about_table(table, name if name in words.SHIPPED else "table.json")
    plots = _plots(context, name, 0, lambda: table, deadline)
    blocks = [*lead, parts.pending(plots.value), *details]
    return {"blocks": blocks, "name": name, "table": table, "live": EAGER * (not plots.is_current)}


def _run_report(context: Context, id: str, summary: Summary, deadline: float | None) -> _Report:
    if not summary.told:
        return _Report([parts.paragraph(NO_VALUE)], "", True, LIVE)
    contents, verdict = context.runs.contents(id), summary.trace.ending or summary.trace.interim
    version = context.runs.revision(id), len(contents.entries), repr(verdict)
    trace = cache(lambda: trace_of(contents).knowing(verdict))

    def write() -> tuple[int, Markup, Markup]:
        lead, details = about_run(trace(), unended="The run is going on.")
        return len(contents.entries), Markup("").join(lead), Markup("").join(details)

    text = context.texts.latest(id, version, write, deadline)
    plots = _plots(context, id, version, trace, deadline)
    shown, lead, details = text.value or (0, Markup(""), Markup(""))
    lag = "The plots are being brought up to date." * bool(plots.value and not plots.is_current)
    if not text.is_current:
        lag = f"The report of {summary.told} values is being made."
        lag += f" This is the one of the first {shown}." * bool(shown)
    blocks, is_whole = [lead, parts.pending(plots.value), details], bool(shown and plots.value)
    return _Report(blocks, lag, is_whole, LIVE if is_whole else EAGER)


def _plots(
    context: Context,
    name: str,
    version: Hashable,
    subject: Callable[[], Table | Trace],
    deadline: float | None,
) -> Latest[Markup]:
    def draw() -> Markup:
        from metasimplex.report.page import plot_sections

        return plot_sections(subject())

    return context.plots.latest(("report", name), version, draw, deadline)


def _file(title: str, blocks: list[Markup], name: str) -> Response:
    return HTMLResponse(
        document(title, blocks), headers=HEADERS | (_attachment(name) if name else {})
    )


def _attachment(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}
