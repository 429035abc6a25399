"""The form that begins a run by hand."""

import math
from typing import Any

from fastapi import APIRouter, Request, Response

from metasimplex.service.limits import MAX_MEASUREMENTS, MAX_VARIABLES_BY_HAND
from metasimplex.service.pages.context import Context
from metasimplex.service.pages.forms import Form
from metasimplex.service.pages.rendering import redirect, render

FIRST_ROWS = 2
PARTS = ("name", "min", "max", "increment", "start")  # of a variable
# Guards. A step across a quarter of the range stands out from the scatter of a bench measurement.
FIRST_STEP, MEASUREMENTS_PER_VERTEX = 0.25, 20
USUAL_STEPS, MOST_STEPS = 50, 1e9  # increments in a range: at least, if none is given; and at most


def routes(context: Context) -> APIRouter:
    router = APIRouter()

    @router.get("/runs/new")
    def new_run_page(request: Request) -> Response:
        context.expect_plots()
        return _page(request, Form({"goal": "minimize", "noise": "exact"}), FIRST_ROWS)

    @router.post("/runs/new")
    def begin_run(request: Request) -> Response:
        form = Form(request.state.form)
        rows = max(1, sum(f"name-{row}" in form.fields for row in _rows(MAX_VARIABLES_BY_HAND)))
        if "_add" in form.fields:
            rows = min(rows + 1, MAX_VARIABLES_BY_HAND)
            return _page(request, form, rows, focus=f"name-{rows}")
        problem = _problem(form, rows)
        about = {key: form.name(key) or None for key in ("name", "measured")}
        if not form.errors:
            with form.catching():
                id = context.runs.create(
                    problem, {}, by_hand=True, submission=form.submission, **about
                )
                return redirect(request, f"ui/runs/{id}")
        return _page(request, form, rows)

    return router


def _page(request: Request, form: Form, rows: int, focus: str = "") -> Response:
    values = {"rows": _rows(rows), "may_add": rows < MAX_VARIABLES_BY_HAND, "focus": focus}
    values |= {"title": "New run by hand", "per_vertex": MEASUREMENTS_PER_VERTEX}
    return render(request, "new_run.html", form.status, form=form, **values)


def _rows(count: int) -> range:
    return range(1, count + 1)


def _problem(form: Form, rows: int) -> dict[str, Any]:
    """Return what a script would send to POST /runs. Empty rows are left out."""
    used = [
        row for row in _rows(rows) if any(form.typed(f"{each}-{row}").strip() for each in PARTS)
    ]
    variables: dict[str, Any] = {}
    for row in used or [1]:
        if not (name := form.name(f"name-{row}")):
            form.refuse(f"name-{row}", "Enter a name.")
        elif name in variables:
            form.refuse(f"name-{row}", "Another variable has this name.")
        elif name == "fun":
            form.refuse(f"name-{row}", "The CSV file keeps this name for the measured value.")
        variables[name] = _variable(form, row)
    budget = form.whole("budget", len(variables) + 2, MAX_MEASUREMENTS)
    return {
        "variables": variables,
        "maximize": form.choice("goal", ("minimize", "maximize")) == "maximize",
        "noisy": form.choice("noise", ("exact", "noisy")) == "noisy",
        "max_evals": budget or MEASUREMENTS_PER_VERTEX * (len(variables) + 1),
    }


def _variable(form: Form, row: int) -> dict[str, float]:
    low, high = (form.number(f"{end}-{row}", is_required=True) for end in ("min", "max"))
    increment, start = form.number(f"increment-{row}"), form.number(f"start-{row}")
    if low is None or high is None:
        return {}
    if not (width := high - low) > max(abs(low), abs(high), 1e-30) / MOST_STEPS:
        form.refuse(f"max-{row}", "It must be clearly above the lowest.")
        return {}
    if increment is None:
        increment = float(f"1e{math.floor(math.log10(width / USUAL_STEPS))}")
    if fault := _fault_of(increment, low, high):
        form.refuse(f"increment-{row}", fault)
    if start is not None and not low <= start <= high:
        form.refuse(f"start-{row}", "It must lie between the lowest and the highest.")
    variable = {"min": low, "max": high, "increment": increment}
    variable["step"] = max(increment, FIRST_STEP * width)
    return variable if start is None else variable | {"start": start}


def _fault_of(increment: float, low: float, high: float) -> str:
    if increment <= 0:
        return "It must be above 0."
    if (high - low) / increment > MOST_STEPS:
        return "It is too fine for this range."
    first, last = math.ceil(round(low / increment, 6)), math.floor(round(high / increment, 6))
    return "The range must hold at least two multiples of it." * (last <= first)
