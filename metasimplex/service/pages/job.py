"""The page of a tuning job: its progress, and then its table."""

from typing import Any

from fastapi import APIRouter, Request, Response

from metasimplex.core.durations import duration
from metasimplex.service.background import soon
from metasimplex.service.errors import Conflict
from metasimplex.service.jobs import UNFINISHED, Jobs
from metasimplex.service.pages import words
from metasimplex.service.pages.context import LIVE, Context
from metasimplex.service.pages.factors import has_advice
from metasimplex.service.pages.forms import Form
from metasimplex.service.pages.rendering import redirect, render
from metasimplex.service.pages.reports import table_report
from metasimplex.service.records import date_of


def routes(context: Context) -> APIRouter:
    router, jobs = APIRouter(), context.jobs

    @router.get("/jobs/{id}/rename")  # where a refused form leaves the browser
    @router.get("/jobs/{id}")
    def job_page(request: Request, id: str) -> Response:
        return _page(context, request, id, Form())

    @router.post("/jobs/{id}/cancel")
    def stop_job(request: Request, id: str) -> Response:
        jobs.cancel(id)
        return redirect(request, f"ui/jobs/{id}")

    @router.post("/jobs/{id}/rename")
    def rename_job(request: Request, id: str) -> Response:
        form = Form(request.state.form)
        with form.catching():
            if name := form.new_name():
                jobs.rename(id, name)
                return redirect(request, f"ui/jobs/{id}")
        return _page(context, request, id, form)

    @router.post("/jobs/{id}/delete")
    def remove_job(request: Request, id: str) -> Response:
        if id in jobs.ids():  # or else this is the second of a double click
            jobs.delete(id)
        return redirect(request, "")

    return router


def about_job(jobs: Jobs, id: str) -> dict[str, Any]:
    about = {"id": id, "date": date_of(id), "name": "A job", "state": words.DAMAGED, "job": None}
    try:
        job, record = jobs.describe(id), jobs.record(id)
        about |= {"name": words.job_name(record), "state": words.JOB_STATES[job["state"]]}
    except (Conflict, LookupError, TypeError):  # it is listed, so that it can be deleted
        return about
    return about | {"job": job, "time_left": _time_left(jobs) if job["state"] == "running" else ""}


def _time_left(jobs: Jobs) -> str:
    if (seconds := jobs.seconds_left()) is None:
        return "the time left is not yet known"
    return f"about {duration(round(seconds))} left" if seconds >= 1 else "finishing"


def _page(context: Context, request: Request, id: str, form: Form) -> Response:
    jobs, address = context.jobs, f"ui/jobs/{id}"
    try:
        job, about = jobs.describe(id), about_job(jobs, id)
        report = table_report(context, id, jobs.table(id), soon()) if job["table"] else {}
    except Conflict as error:
        about = {"title": "A job that cannot be opened", "address": address}
        return render(request, "damaged.html", error.status, detail=str(error), **about)
    options = job["options"]
    values = about | {"title": about["name"], "live": LIVE * (job["state"] in UNFINISHED)} | report
    values |= {"subject": words.subject(options), "dims": words.spans(options["dims"])}
    values |= {"has_advice": has_advice(options)}
    values |= {"live": 0} if form.errors else {}
    return render(request, "job.html", form.status, form=form, address=address, **values)
