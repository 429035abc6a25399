"""The front page, and each run's history and report. They only read the journals."""

import math
from functools import lru_cache
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np
from fastapi import APIRouter, Response
from fastapi.responses import HTMLResponse

from metasimplex.journal.format import Contents, number
from metasimplex.journal.reading import calls_in, read_journal
from metasimplex.report.markup import POLICY, caption, document, grid, links, tag
from metasimplex.service.errors import Conflict, Refusal
from metasimplex.service.jobs import Jobs
from metasimplex.service.limits import MAX_RUNS
from metasimplex.service.runs import Runs
from metasimplex.tables.table import SHIPPED_TABLES

REFRESH = 10  # seconds, while a run or a job is unfinished
MOST_NAMES = 6  # guard on the width of the page
HEADERS = {
    "Content-Security-Policy": f"{POLICY}; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
# A refusal is JSON here too, where FastAPI would give it the media type of the page.
REFUSED = {
    "description": "Refused; `detail` says why",
    "content": {"application/json": {"schema": {"$ref": "#/components/schemas/Error"}}},
}
_drawing = Lock()  # Matplotlib's settings are global


def page_routes(runs: Runs, jobs: Jobs) -> APIRouter:
    router = APIRouter(tags=["pages"], responses=dict.fromkeys(("4XX", 507), REFUSED))

    @router.get("/", response_class=HTMLResponse)
    def front_page() -> Response:
        return _html(_front_page(runs, jobs))

    @router.get("/runs/{id}/history", response_class=_Csv)
    def read_history(id: str) -> Response:
        """Every value that has been told, in that order, as CSV."""
        text = calls_in(_contents(runs.journal(id))).as_csv()
        return _Csv(text, headers={"Content-Disposition": f'attachment; filename="{id}.csv"'})

    @router.get("/runs/{id}/report", response_class=HTMLResponse)
    def read_report(id: str) -> Response:
        """The page that `metasimplex report` makes."""
        from metasimplex.report.page import page  # Matplotlib is slow to import
        from metasimplex.report.trace import from_contents

        contents = _contents(runs.journal(id))
        if not contents.entries:
            return _html(document(f"Run {id}", [tag("p", "No value has been told yet.")], REFRESH))
        try:
            trace = from_contents(contents, "the run's journal")
        except ValueError as error:
            raise Conflict(str(error)) from None
        with _drawing:
            return _html(page(trace, f"Run {id}"))

    return router


class _Csv(Response):
    """A table for a spreadsheet."""

    media_type = "text/csv"


def _html(text: str) -> Response:
    return HTMLResponse(text, headers=HEADERS)


def _front_page(runs: Runs, jobs: Jobs) -> str:
    listed = list(jobs.listed())[::-1]
    run_rows = [_run_row(runs, run["id"], run["variables"]) for run in runs.listed()][::-1]
    job_rows = [_job_row(job) for job in listed]
    tables = [*SHIPPED_TABLES, *(job["table"] for job in listed if job["table"])]
    table_rows = [
        (name, links({"JSON": f"tables/{name}", "CSV": f"tables/{name}?format=csv"}))
        for name in tables
    ]
    parts = [
        tag("h2", "Runs"),
        grid(("run", "variables", "state", "values told", "best value", "see"), run_rows)
        if run_rows
        else caption("None yet. POST /runs begins one."),
        tag("h2", "Tuning jobs"),
        grid(("job", "profile", "N", "state", "progress"), job_rows)
        if job_rows
        else caption("None yet. POST /jobs begins one."),
        tag("h2", "Tables"),
        grid(("table", "download"), table_rows),
        tag("p", links({"The schema of the routes": "openapi.json"})),
    ]
    states = {row[2] for row in run_rows} | {job["state"] for job in listed}
    return document("metasimplex", parts, REFRESH if states & {"running", "queued"} else None)


def _run_row(runs: Runs, id: str, names: list[str]) -> tuple[str, ...]:
    shown = ", ".join(name[:30] for name in names[:MOST_NAMES]) + ", ..." * (
        len(names) > MOST_NAMES
    )
    try:
        path = runs.journal(id)
        progress = _progress(path, path.stat().st_size)
    except (Refusal, OSError, LookupError, TypeError):
        progress = "damaged", "", ""
    own = {"report": f"runs/{id}/report", "history": f"runs/{id}/history", "result": f"runs/{id}"}
    return id, shown, *progress, links(own)


@lru_cache(maxsize=2 * MAX_RUNS)
def _progress(path: Path, size: int) -> tuple[str, str, str]:
    """Return the state, the count and the best value. A journal only grows, so size is a key."""
    contents = _contents(path)
    calls, problem = calls_in(contents), contents.header["problem"]
    failed = int(np.isnan(calls.values).sum())
    count = f"{len(calls.values)} of at most {contents.budget:.0f}"
    count += f", {failed} failed" * bool(failed)
    if contents.ending:
        reason, best = str(contents.ending["reason"]), number(contents.ending["fun"])
        return "success" if reason == "converged" else f"ended: {reason}", count, _shown(best)
    values = calls.values if calls.infeasible is None else calls.values[~calls.infeasible]
    choose = np.fmax if problem["maximize"] else np.fmin
    best = math.nan if problem["noisy"] else choose.reduce(values, initial=math.nan)
    return "running", count, _shown(best)


def _job_row(job: dict[str, Any]) -> tuple[str, ...]:
    dims = sorted(set(job["options"]["dims"]))
    span = ", ".join(map(str, dims)) if len(dims) <= MOST_NAMES else f"{dims[0]} to {dims[-1]}"
    progress = job["error"] or f"{job['progress']:.0%}"
    return job["id"], job["options"]["profile"], span, job["state"], progress


def _contents(path: Path) -> Contents:
    try:
        if (contents := read_journal(path, "the run's journal")) is None:
            raise ValueError("the run's journal is empty")
    except ValueError as error:
        raise Conflict(str(error)) from None
    return contents


def _shown(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.8g}"
