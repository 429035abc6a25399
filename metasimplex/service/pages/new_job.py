"""The form that starts a tuning job."""

import re
from typing import Any

from fastapi import APIRouter, Request, Response

from metasimplex.report.terms import PROFILES
from metasimplex.service import limits, schemas
from metasimplex.service.jobs import why_not_installed
from metasimplex.service.pages.context import Context
from metasimplex.service.pages.forms import Form
from metasimplex.service.pages.rendering import redirect, render
from metasimplex.tables.libraries import LIBRARIES
from metasimplex.tables.table import SHIPPED_TABLES
from metasimplex.tuning.settings import MIN_BUDGET_PER_START

DEFAULTS = {"subject": "general", "dims": "2-4", "search": "", "seed": "0"}
FAMILIES = ("smooth", "bounded", "noisy")  # that a library is offered on
SEARCHES = {
    "": "The usual one",
    "koshel": "Koshel's simplex over the settings",
    "optuna tpe": "Optuna's TPE",
    "optuna cmaes": "CMA-ES",
    "optuna random": "Random",
}
_SPAN = re.compile(r"(\d{1,4})(?:-(\d{1,4}))?")


def routes(context: Context) -> APIRouter:
    router = APIRouter()

    @router.get("/jobs/new")
    def new_job_page(request: Request) -> Response:
        return _page(request, Form(DEFAULTS))

    @router.post("/jobs/new")
    def begin_job(request: Request) -> Response:
        form = Form(request.state.form)
        options, name = _options(form), form.name("name") or None
        if not form.errors:
            with form.catching():
                tuning = schemas.Tuning.model_validate(options)
                id = context.jobs.create(tuning.options(), name=name, submission=form.submission)
                return redirect(request, f"ui/jobs/{id}")
        return _page(request, form)

    return router


def _page(request: Request, form: Form) -> Response:
    absent = [library.title for name, library in LIBRARIES.items() if why_not_installed(name)]
    choices = {"subjects": _subjects(), "absent": absent, "searches": SEARCHES}
    return render(request, "new_job.html", form.status, title="Tune a solver", form=form, **choices)


def _subjects() -> dict[str, dict[str, str]]:
    """Return the choices by group. Each is a profile, perhaps after a solver."""
    groups = {"metasimplex": {name: PROFILES[name] for name in SHIPPED_TABLES}}
    for name, library in LIBRARIES.items():
        if not why_not_installed(name):
            groups[library.title] = {
                f"{name} {each}": f"{library.title}, on {each} problems" for each in FAMILIES
            }
    return groups


def _options(form: Form) -> dict[str, Any]:
    """Return what a script would send to POST /jobs."""
    subject = form.choice("subject", [key for group in _subjects().values() for key in group])
    solver, _, profile = subject.rpartition(" ")
    search, _, sampler = form.choice("search", SEARCHES).partition(" ")
    options = {
        "solver": solver,
        "profile": profile,
        "dims": _dims(form),
        "search": search,
        "sampler": sampler,
        "budget": form.whole("budget", MIN_BUDGET_PER_START, limits.MAX_JOB_BUDGET),
        "runs": form.whole("runs", 2, limits.MAX_JOB_RUNS),
        "seed": form.whole("seed", 0, schemas.MAX_SEED),
    }
    return {key: each for key, each in options.items() if each}


def _dims(form: Form) -> list[int]:
    text = re.sub(r" ?(?:[-\N{EN DASH}]|to) ?", "-", form.name("dims"))
    matches = [_SPAN.fullmatch(each) for each in re.findall(r"[^,; ]+", text)]
    spans = [(int(each[1]), int(each[2] or each[1])) if each else (0, 0) for each in matches]
    if spans and all(1 <= low <= high <= limits.MAX_JOB_DIM for low, high in spans):
        return sorted({dim for low, high in spans for dim in range(low, high + 1)})
    form.refuse("dims", f"Enter numbers from 1 to {limits.MAX_JOB_DIM}, such as 2-5 or 2, 4, 8.")
    return []
