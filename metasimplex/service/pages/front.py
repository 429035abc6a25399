"""The front page: what this is, and the runs, jobs and tables."""

from contextlib import suppress
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse

from metasimplex.report.run_sections import best_value
from metasimplex.service.background import soon
from metasimplex.service.errors import Missing, Refusal
from metasimplex.service.pages import words
from metasimplex.service.pages.context import EAGER, LIVE, Context
from metasimplex.service.pages.job import about_job
from metasimplex.service.pages.rendering import is_browser, render
from metasimplex.service.records import date_of
from metasimplex.service.runs import Runs


def routes(context: Context) -> APIRouter:
    router = APIRouter()

    @router.get("/", response_class=HTMLResponse)
    def front_page(request: Request) -> Response:
        deadline, runs, jobs = soon(), [], []
        for id in reversed(context.jobs.ids()):
            with suppress(Missing):
                jobs.append(about_job(context.jobs, id))
        for id in reversed(context.runs.ids()):
            with suppress(Missing):
                runs.append(_about_run(context.runs, id, deadline))
        live = EAGER if any(run["state"] is words.UNREAD for run in runs) else LIVE
        listed = {"runs": runs, "jobs": jobs, "shipped": words.SHIPPED}
        response = render(request, "front.html", title="metasimplex", live=live, **listed)
        if is_browser(request):
            context.expect_plots()
        return response

    return router


def _about_run(runs: Runs, id: str, deadline: float) -> dict[str, Any]:
    about = {"id": id, "date": date_of(id), "name": "A run", "summary": None, "best": ""}
    try:
        about["name"] = words.run_name(record := runs.record(id))
        if (summary := runs.summary(id, deadline)) is None:
            return about | {"state": words.UNREAD}
    except Missing:
        raise
    except (Refusal, OSError, LookupError, TypeError):  # it is listed, so that it can be deleted
        return about | {"state": words.DAMAGED}
    state = words.run_state(record, summary.trace)
    return about | {"state": state, "summary": summary, "best": best_value(summary.trace)}
