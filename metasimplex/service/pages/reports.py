"""The reports and the history of runs, and the reports of tables."""

from collections.abc import Callable, Hashable
from functools import cache
from typing import Any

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
from metasimplex.service.summary import trace_of
from metasimplex.tables.table import Table

NO_VALUE = "No value has been told yet."


def run_routes(context: Context) -> APIRouter:
    router, runs = APIRouter(), context.runs

    @router.get("/runs/{id}/history", response_class=_Csv)
    def read_history(id: str) -> Response:
        """Every value that has been told, in that order, as CSV."""
        return _Csv(calls_in(runs.contents(id)).as_csv(), headers=_attachment(f"{id}.csv"))

    @router.get("/runs/{id}/report", response_class=HTMLResponse)
    def read_report(request: Request, id: str, download: bool = False) -> Response:
        """The page that `metasimplex report` makes. In a browser it follows the run."""
        title, is_file = words.run_name(runs.record(id)), download or not is_browser(request)
        blocks, about = _run_report(context, id, None if is_file else soon())
        if is_file:
            return _file(title, blocks, f"{id}.html" * download)
        return render(request, "run_report.html", title=title, id=id, blocks=blocks, **about)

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


def _run_report(
    context: Context, id: str, deadline: float | None
) -> tuple[list[Markup], dict[str, Any]]:
    summary, _ = current_state(context.runs, id)
    about = {"told": summary.told, "shown": summary.told, "live": LIVE}
    if not summary.told:
        return [parts.paragraph(NO_VALUE)], about
    contents, verdict = context.runs.contents(id), summary.trace.ending or summary.trace.interim
    version = context.runs.revision(id), len(contents.entries), bool(summary.trace.ending)
    trace = cache(lambda: trace_of(contents).knowing(verdict))

    def write() -> tuple[int, Markup, Markup]:
        lead, details = about_run(trace(), unended="The run is going on.")
        return len(contents.entries), Markup("").join(lead), Markup("").join(details)

    text = context.texts.latest(id, version, write, deadline)
    plots = _plots(context, id, version, trace, deadline)
    shown, lead, details = text.value or (0, Markup(""), Markup(""))
    live = LIVE if text.is_current and plots.is_current else EAGER
    return [lead, parts.pending(plots.value), details], about | {"shown": shown, "live": live}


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
