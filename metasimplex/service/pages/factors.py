"""The page of recommended settings, for a number of variables and a library."""

from typing import Any

from fastapi import APIRouter, Request, Response
from markupsafe import Markup

from metasimplex.report.markup import filled
from metasimplex.report.terms import PROFILES, meaning_of, name_of
from metasimplex.service.background import Latest, soon
from metasimplex.service.jobs import Jobs
from metasimplex.service.pages import words
from metasimplex.service.pages.context import EAGER, Context
from metasimplex.service.pages.forms import Form
from metasimplex.service.pages.rendering import render
from metasimplex.tables.advice import Advice, recommend
from metasimplex.tables.factors import STANDARD
from metasimplex.tables.fields import MAX_DIM
from metasimplex.tables.libraries import LIBRARIES
from metasimplex.tables.prior import PRIOR_PROFILE
from metasimplex.tables.table import SHIPPED_PROFILES, WITHOUT_FACTORS, Table
from metasimplex.tables.words import about_interval, shown

DEFAULTS = {"dim": "10", "library": "general"}


def routes(context: Context) -> APIRouter:
    router = APIRouter()

    @router.get("/factors")
    def factors_page(request: Request) -> Response:
        form, libraries = Form(DEFAULTS | dict(request.query_params)), _libraries(context.jobs)
        dim = form.whole("dim", 1, MAX_DIM, is_required=True)
        name = form.choice("library", [key for group in libraries.values() for key in group])
        values: dict[str, Any] = {"title": "Factors", "libraries": libraries, "advice": None}
        if dim and not form.errors:
            table = context.jobs.table_named(name)
            plots = _plots(context, name, table, dim)
            values |= _about(table, name, dim) | {"plots": plots.value}
            values["live"] = EAGER * (not plots.is_current)
        return render(request, "factors.html", form.status, form=form, **values)

    return router


def has_advice(options: dict[str, Any]) -> bool:
    """Return whether a table with these options holds settings that a user passes to a solver."""
    return bool(options.get("solver")) or options["profile"] not in (
        *WITHOUT_FACTORS,
        PRIOR_PROFILE,
    )


def _libraries(jobs: Jobs) -> dict[str, dict[str, str]]:
    """Return the names of tables by group, with their titles."""
    own = [name for name in SHIPPED_PROFILES if name not in WITHOUT_FACTORS]
    tuned = [job["id"] for job in jobs.listed() if job["table"] and has_advice(job["options"])]
    return {
        "metasimplex": {name: PROFILES[name] for name in own},
        "Other libraries": {name: library.title for name, library in LIBRARIES.items()},
        "Tuned here": {id: words.job_name(jobs.record(id)) for id in reversed(tuned)},
    }


def _about(table: Table, name: str, dim: int) -> dict[str, Any]:
    advice = recommend(dim, table=table)
    if isinstance(advice, Advice):
        code, defaults = advice.code, advice.defaults or {}
    else:
        code, defaults = _own_code(table, name), dict(STANDARD.as_dict())
    rows = [
        [
            name_of(key, table),
            shown(value),
            shown(defaults[key]) if key in defaults else "",
            meaning_of(key, table),
        ]
        for key, value in advice.settings.items()
    ]
    interval = about_interval(*advice.interval) if advice.interval else ""
    about: dict[str, Any] = {"advice": advice, "table": table, "name": name, "interval": interval}
    about["row"] = next((row for row in table.rows if row.dim == dim), None)
    header = ["Setting", "Value", table.baseline.capitalize(), "What it sets"]
    return about | {"code": code, "rows": filled(header, rows)}


def _own_code(table: Table, name: str) -> str:
    source = name if name in SHIPPED_PROFILES else "table.json"
    noisy = ", noisy=True" * table.profile.startswith("noisy")
    call = f'ms.minimize(fun, x0, method="nelder-mead", factors="{source}"{noisy})'
    return f"import metasimplex as ms\n\nresult = {call}"


def _plots(context: Context, name: str, table: Table, dim: int) -> Latest[Markup]:
    def draw() -> Markup:
        from metasimplex.report.pictures import picture
        from metasimplex.report.table_plots import advice

        return Markup("").join(map(picture, advice(table, dim)))

    return context.plots.latest(("advice", name, dim), 0, draw, soon())
