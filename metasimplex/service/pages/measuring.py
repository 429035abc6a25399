"""The forms of a run by hand: a measured value, its correction, and more measurements."""

import math

from fastapi import APIRouter, Request, Response

from metasimplex.service import by_hand
from metasimplex.service.errors import Conflict
from metasimplex.service.limits import MAX_MEASUREMENTS
from metasimplex.service.pages import words
from metasimplex.service.pages.context import Context
from metasimplex.service.pages.forms import Form
from metasimplex.service.pages.rendering import redirect, render
from metasimplex.service.pages.run import run_page
from metasimplex.service.runs import Runs
from metasimplex.service.summary import excerpt


def routes(context: Context) -> APIRouter:
    router, runs = APIRouter(), context.runs

    @router.post("/runs/{id}")
    def take_value(request: Request, id: str) -> Response:
        by_hand.record_of(runs, id)
        form = Form(request.state.form)
        if (value := _value(form)) is not None:
            with form.catching():
                row = _tell(runs, id, form.typed("_point"), value)
                return redirect(request, f"ui/runs/{id}?told={row + 1}")
        return run_page(context, request, id, form)

    @router.get("/runs/{id}/values/{number}")
    def correction_page(request: Request, id: str, number: int) -> Response:
        return _correction_page(runs, request, id, number, Form())

    @router.post("/runs/{id}/values/{number}")
    def correct_value(request: Request, id: str, number: int) -> Response:
        form = Form(request.state.form)
        if (value := _value(form)) is not None:
            with form.catching():
                by_hand.correct(runs, id, number - 1, value)
                return redirect(request, f"ui/runs/{id}?told={number}")
        return _correction_page(runs, request, id, number, form)

    @router.post("/runs/{id}/extend")
    def allow_more(request: Request, id: str) -> Response:
        form = Form(request.state.form)
        by_hand.extend(runs, id, form.whole("_budget", 1, MAX_MEASUREMENTS) or 0)
        return redirect(request, f"ui/runs/{id}")

    return router


def _value(form: Form) -> float | None:
    """Return NaN for a failure. A button that stands for a value must not overrule a typed one."""
    typed = form.typed("value").strip()
    if typed.lower() == "failed":
        return math.nan
    if not (pressed := form.typed("_pressed")):
        return form.number("value", is_required=True)
    if typed:
        form.refuse("value", "A value is typed here. Clear it first, or else save it.")
        return None
    return math.nan if pressed == "failed" else form.number("_pressed")


def _tell(runs: Runs, id: str, point: str, value: float) -> int:
    """Return the measurement's row. The form names its point, so sending it twice is harmless."""
    with runs.using(id) as exchange:
        try:
            exchange.tell({point: None if math.isnan(value) else value})
        except Conflict:
            said = f"your entry, {words.measured(value)}, was not saved"
            if (row := exchange.row_of(point)) is None:
                raise Conflict(f"{said}: the run no longer asks for those settings") from None
            kept = words.measured(exchange.contents.entries[row].observation.value)
            raise Conflict(
                f"{said}: it was for measurement {row + 1}, which is already saved as {kept}. To "
                "change that one, choose Correct in the list below"
            ) from None
        return exchange.row_of(point) or 0


def _correction_page(runs: Runs, request: Request, id: str, number: int, form: Form) -> Response:
    record = by_hand.record_of(runs, id)
    value = by_hand.value_of(runs, id, number - 1)
    _, trace = excerpt(runs.contents(id), [number - 1])
    values = {
        "title": f"Correct measurement {number}",
        "name": words.run_name(record),
        "address": f"ui/runs/{id}",
        "number": number,
        "settings": list(zip(trace.names, words.settings(trace, trace.points[-1]), strict=True)),
        "value": words.measured(value),
    }
    return render(request, "correction.html", form.status, form=form, **values)
