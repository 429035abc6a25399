"""The page of a run, whether a person or a script drives it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from fastapi import APIRouter, Request, Response
from markupsafe import Markup

from metasimplex.external.summary import named
from metasimplex.journal.format import Contents, number
from metasimplex.report.markup import is_crowded
from metasimplex.report.names import shortened
from metasimplex.report.run_sections import limits, shown_point, standing
from metasimplex.report.trace import Trace
from metasimplex.service.background import Latest, soon
from metasimplex.service.errors import Conflict, Invalid
from metasimplex.service.limits import MAX_MEASUREMENTS, MAX_VARIABLES_BY_HAND
from metasimplex.service.pages import words
from metasimplex.service.pages.context import EAGER, LIVE, Context
from metasimplex.service.pages.forms import Form
from metasimplex.service.pages.rendering import redirect, render
from metasimplex.service.records import date_of
from metasimplex.service.runs import Runs
from metasimplex.service.summary import Summary, excerpt, trace_of

ROWS_PER_PAGE = 25
MOST_COLUMNS = 4  # guard on the width of a script's table: its variables, and its outputs


class Line(NamedTuple):
    """One evaluation, as text."""

    number: int
    cells: list[str]
    value: str
    remarks: list[str]


def routes(context: Context) -> APIRouter:
    router = APIRouter()

    @router.get("/runs/{id}/rename")  # where a refused form leaves the browser
    @router.get("/runs/{id}")
    def read_run(request: Request, id: str, last: int | None = None, told: int = 0) -> Response:
        """`last` is the newest evaluation to list, and `told` one to acknowledge."""
        return run_page(context, request, id, Form(), last, told)

    @router.post("/runs/{id}/rename")
    def rename_run(request: Request, id: str) -> Response:
        form = Form(request.state.form)
        with form.catching():
            if name := form.new_name():
                context.runs.rename(id, name)
                return redirect(request, f"ui/runs/{id}")
        return run_page(context, request, id, form)

    @router.post("/runs/{id}/delete")
    def remove_run(request: Request, id: str) -> Response:
        if id in context.runs.ids():  # or else this is the second of a double click
            context.runs.delete(id)
        return redirect(request, "")

    return router


def run_page(
    context: Context, request: Request, id: str, form: Form, last: int | None = None, told: int = 0
) -> Response:
    deadline = soon()
    try:
        record = context.runs.record(id)
        summary, asked = current_state(context.runs, id)
        contents = context.runs.contents(id)
    except (Conflict, Invalid) as error:
        about = {"title": "A run that cannot be opened", "address": f"ui/runs/{id}"}
        return render(request, "damaged.html", error.status, detail=str(error), **about)
    trace, plot = summary.trace, _plot(context, id, contents, deadline)
    end = min(max(last or summary.told, 1), summary.told)
    rows = range(max(0, end - ROWS_PER_PAGE), end)
    values = {
        **_about_the_run(id, record, summary),
        **_about_the_best(summary),
        **_table(record, summary, contents, rows),
        "upcoming": _upcoming(record, summary, contents, asked),
        "told": _line(contents, told - 1, record) if 0 < told <= summary.told else None,
        "live": 0 if form.errors else LIVE if plot.is_current else EAGER,
    }
    page = "run_by_hand.html" if record.get("by_hand") else "run.html"
    return render(request, page, form.status, form=form, trace=trace, plot=plot.value, **values)


def current_state(runs: Runs, id: str) -> tuple[Summary, list[dict[str, Any]]]:
    """Return the summary, and the points that a person is to measure.

    A script's run is opened only if just its search can tell the best point.
    """
    asked = []
    if runs.record(id).get("by_hand"):
        with runs.using(id) as exchange:
            asked = exchange.ask()["points"]
    elif (
        (known := runs.summary(id))
        and known.trace.noisy
        and not (known.trace.ending or known.trace.interim)
    ):
        with runs.using(id):
            pass
    if (summary := runs.summary(id)) is None:
        raise Conflict("the run is being changed; load this page again")
    return summary, asked


def _about_the_run(id: str, record: dict[str, Any], summary: Summary) -> dict[str, Any]:
    trace = summary.trace
    message = trace.ending.message if trace.ending else ""
    more = min(MAX_MEASUREMENTS - summary.told, max(10, summary.told // 2))
    is_spent = bool(trace.ending) and summary.told >= summary.budget
    return {
        "address": f"ui/runs/{id}",
        "id": id,
        "by_hand": bool(record.get("by_hand")),
        "title": words.run_name(record),
        "goal": words.goal(record),
        "measured": record.get("measured")
        or ("Measured value" if record.get("by_hand") else "Value"),
        "date": date_of(id),
        "state": words.run_state(record, trace),
        "reason": words.reason_of(trace),
        "message": named(message, trace.names, trace.calls.output_names, trace.constraints),
        "summary": summary,
        "more": more if is_spent else 0,
    }


def _about_the_best(summary: Summary) -> dict[str, Any]:
    """An open noisy run has a verdict, so the summary's few evaluations are enough."""
    trace = summary.trace
    title, point = shown_point(trace)
    shown = list(zip(trace.names, words.settings(trace, point.x), strict=True)) if point else []
    return {
        "best_title": title
        if point and not trace.best
        else "Best" + " so far" * (not trace.ending),
        "standing": list(standing(trace).items()),
        "best": shown[:MAX_VARIABLES_BY_HAND],
        "unlisted": max(0, len(shown) - MAX_VARIABLES_BY_HAND),
        "limits": limits(trace, point) if point else None,
    }


def _upcoming(
    record: dict[str, Any], summary: Summary, contents: Contents, asked: list[dict[str, Any]]
) -> list[dict[str, Any]]:
    """Each has the last measurement at the same settings, if there is one."""
    rows = {
        entry.query.point.tobytes(): row
        for row, entry in enumerate(contents.entries if asked else ())
    }
    upcoming = []
    for point in asked:
        x = np.array(list(point["x"].values()))
        row, texts = rows.get(x.tobytes()), words.settings(summary.trace, x)
        twin = None if row is None else _line(contents, row, record)
        upcoming.append(
            {"id": point["id"], "settings": list(zip(point["x"], texts, strict=True)), "twin": twin}
        )
    return upcoming


def _table(
    record: dict[str, Any], summary: Summary, contents: Contents, rows: Sequence[int]
) -> dict[str, Any]:
    most = MAX_VARIABLES_BY_HAND if record.get("by_hand") else MOST_COLUMNS
    kept, trace = excerpt(contents, list(rows))
    lines, best = [], summary.best_row
    for place in reversed(range(len(kept) - len(rows), len(kept))):
        line = _line(contents, kept[place], record)
        line.cells.extend(words.settings(trace, trace.points[place])[:most])
        line.cells.extend(_outputs(trace, place))
        line.remarks.extend(["best"] * (kept[place] == best))
        line.remarks.extend(["breaks a limit"] * bool(trace.infeasible[place]))
        lines.append(line)
    names = [*trace.names[:most], *trace.calls.output_names[:MOST_COLUMNS]]
    is_partial = len(names) < len(trace.names) + len(trace.calls.output_names)
    texts = [[str(line.number), *line.cells, line.value, "Correct"] for line in lines]
    crowded = is_crowded(["No.", *(header := shortened(names)), "Value", ""], texts)
    table = {"header": header, "lines": lines, "crowded": crowded, "is_partial": is_partial}
    return table | {"page": ROWS_PER_PAGE}


def _outputs(trace: Trace, place: int) -> list[str]:
    outputs = trace.calls.outputs[place, :MOST_COLUMNS].tolist()
    return ["" if np.isnan(each) else f"{each:z.10g}" for each in outputs]


def _line(contents: Contents, row: int, record: dict[str, Any]) -> Line:
    digits = words.TYPED_DIGITS if record.get("by_hand") else 10
    first = record.get("corrected", {}).get(str(row + 1))
    value = words.measured(contents.entries[row].observation.value, digits)
    was = value if first is None else words.measured(number(first))
    return Line(row + 1, [], value, [f"corrected from {was}"] * (was != value))


def _plot(context: Context, id: str, contents: Contents, deadline: float) -> Latest[Markup]:
    if not contents.entries:
        return Latest(None, True)
    counted = "measurement" if context.runs.record(id).get("by_hand") else "evaluation"

    def draw() -> Markup:
        from metasimplex.report.pictures import picture
        from metasimplex.report.run_plots import progress

        return picture(progress(trace_of(replace(contents, states=[])), counted))

    version = context.runs.revision(id), len(contents.entries)
    return context.plots.latest(("progress", id), version, draw, deadline)
