"""The text and the tables of a run's page."""

import math
from collections import Counter
from typing import Any

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.external.summary import named
from metasimplex.report import terms
from metasimplex.report.effects import effects
from metasimplex.report.markup import Markup, caption, grid, grid_of, pairs, tag
from metasimplex.report.trace import Trace

MOST_LISTED, MOST_ABOVE = 200, 12  # variables: in all, and in a table above the plots
MOST_CELLS = 30_000  # guard on the size of the page: of the table of calls
MOST_REASONS, LONGEST_ERROR = 5, 300  # guards on the length of the page


def about_run(trace: Trace) -> tuple[list[str], list[str]]:
    """Return what goes above the plots, and what goes below."""
    facts = _facts(trace)
    verdict, answer = _outcome(trace, facts)
    lead: list[str] = [tag("p", verdict), pairs(facts.items())]
    tables = [*_variables(trace, answer), *_limits(trace), *_effects(trace, answer)]
    rest = [*_failures(trace), *_calls(trace), tag("h2", "Terms"), pairs(_terms(trace).items())]
    return (lead + tables, rest) if len(trace.names) <= MOST_ABOVE else (lead, tables + rest)


def _facts(trace: Trace) -> dict[str, object]:
    facts: dict[str, object] = {**trace.about, "goal": "maximize" if trace.maximize else "minimize"}
    if trace.is_fit:
        facts["goal"] = "minimize a sum of squares"
    counts = {"failed": np.isnan(trace.values).sum(), "broke a limit": trace.infeasible.sum()}
    parts = " and ".join(f"{count} {what}" for what, count in counts.items() if count)
    facts["evaluations"] = f"{len(trace.values)}" + f", of which {parts}" * bool(parts)
    if trace.noisy and trace.about:
        facts["counted"] = "all that the journal holds, with any measurements of earlier answers"
    if seconds := list(trace.calls.seconds.values()):
        facts["time in calls"] = f"{sum(seconds):.3g} s; the median is {np.median(seconds):.3g} s"
    return facts


def _outcome(trace: Trace, facts: dict[str, object]) -> tuple[str, Array | None]:
    """Return the verdict and the point to show, and add its value to the facts."""
    if ending := trace.ending:
        facts["value"] = f"{ending.fun:.10g}"
        if ending.interval is not None:
            facts["95% interval"] = "{:.6g} to {:.6g}".format(*ending.interval)
        verdict = "Success." if ending.reason == "converged" else f"No success ({ending.reason})."
        message = named(ending.message, trace.names, trace.calls.output_names, trace.constraints)
        return f"{verdict} {message}", ending.x
    verdict = "The journal records no end: the run may be going on, or have been interrupted."
    if not trace.moves:
        verdict = "A journal of format version 1 does not record how its run ended."
    if trace.noisy or not len(trace.leaders):  # the lowest replication is only luck
        return verdict, None
    facts["best value so far"] = f"{trace.values[trace.leaders[-1]]:.10g}"
    return verdict, trace.points[trace.leaders[-1]]


def _variables(trace: Trace, answer: Array | None) -> list[str]:
    assert trace.start is not None
    assert trace.bounds is not None
    records, heading = [], "answer" if trace.ending else "best so far"
    for axis, name in enumerate(trace.names[:MOST_LISTED]):
        value, ends = math.nan if answer is None else answer[axis], trace.bounds[:, axis]
        record = {"parameter" if trace.estimate else "variable": name, heading: _text(value, 10)}
        if trace.estimate:
            record |= _error_cells(value, float(trace.estimate.errors[axis]))
        record |= {"start": _text(trace.start[axis]), "min": _text(ends[0]), "max": _text(ends[1])}
        record["scale"] = "log" * bool(trace.is_log[axis])
        states = (_binding(trace, f"bounds[{key}]", value, ends) for key in (axis, name))
        records.append(record | {"limit": next(filter(None, states), "")})
    more = [caption(f"These are the first {MOST_LISTED} of {len(trace.names)}.")]
    title = "Parameters" if trace.estimate else "Answer" if trace.ending else "Best so far"
    return [tag("h2", title), grid_of(records), *more * (len(trace.names) > MOST_LISTED)]


def _error_cells(value: float, error: float) -> dict[str, str]:
    """The message at the top of the page says why a variable has no error."""
    texts = "none" if math.isnan(error) else "undetermined", ""
    if math.isfinite(error):
        texts = f"{error:.3g}", f"{100 * error / abs(float(value)):.3g}%" if value and error else ""
    return dict(zip(("standard error", "relative error"), texts, strict=True))


def _binding(trace: Trace, key: str, value: float, ends: Array) -> str:
    if ends[0] == ends[1]:
        return "fixed"
    if trace.ending and any(name.startswith(key) for name in trace.ending.active):
        return "min binds" if abs(value - ends[0]) < abs(value - ends[1]) else "max binds"
    return "broken" * bool(value < ends[0] or value > ends[1])


def _limits(trace: Trace) -> list[str]:
    assert trace.output_bounds is not None
    names, records = trace.calls.output_names, []
    outputs = trace.ending.outputs if trace.ending else None
    if outputs is None and len(trace.leaders) and not trace.noisy:
        outputs = trace.calls.outputs[trace.leaders[-1]]
    for index, name in enumerate(names):
        value, ends = math.nan if outputs is None else outputs[index], trace.output_bounds[:, index]
        state = _binding(trace, f"outputs[{index}]", value, ends)
        cells = name, _text(value), _text(ends[0]), _text(ends[1]), state or "does not bind"
        records.append(cells)
    active = [each for each in (trace.ending.active if trace.ending else ()) if "constr" in each]
    binding = dict.fromkeys(named(each, [], [], trace.constraints) for each in active)
    for text in dict.fromkeys([*binding, *trace.constraints[:MOST_LISTED]]):
        records.append((text, "", "", "", "binds" if text in binding else "does not bind"))
    if not records:
        return []
    header = "limit on", "value there", "min", "max", "state" * bool(trace.ending)
    shown = [
        dict(zip(header, (*cells[:4], header[4] and cells[4]), strict=True)) for cells in records
    ]
    return [tag("h2", "Limits"), grid_of(shown)]


def _effects(trace: Trace, answer: Array | None) -> list[str]:
    if answer is None or trace.bounds is None:
        return []
    steps, *changes = effects(trace, answer)
    if np.isnan(changes).all():
        return [tag("h2", "Effects"), caption("The calls near this point do not show them.")]
    is_outside = answer - steps < trace.bounds[0], answer + steps > trace.bounds[1]
    rows = []
    for axis, name in enumerate(trace.names[:MOST_LISTED]):
        cells = [
            "unknown" if np.isnan(each[axis]) else f"{each[axis]:+.2g}{' (past its bound)' * past}"
            for each, past in zip(changes, (bool(side[axis]) for side in is_outside), strict=True)
        ]
        rows.append((name, f"{steps[axis]:.3g}", *cells))
    source = "the residuals' slopes" if trace.estimate else "a quadratic through the nearest calls"
    text = (
        "How much the value would change if one variable alone moved by a step of about 1%, "
        f"whatever the limits. It is estimated from {source}."
    )
    header = "variable", "step", "a step down", "a step up"
    return [tag("h2", "Effects"), caption(text), grid(header, rows)]


def _failures(trace: Trace) -> list[str]:
    """Group the errors that differ only in their numbers, such as a command's arguments."""
    kinds = {row: "".join(filter(str.isalpha, error)) for row, error in trace.calls.errors.items()}
    firsts = {kind: row for row, kind in reversed(kinds.items())}
    listed = [
        (f"{count} like number {firsts[kind] + 1}", _one_line(trace.calls.errors[firsts[kind]], 5))
        for kind, count in Counter(kinds.values()).most_common(MOST_REASONS)
    ]
    return [tag("h2", "Failures"), pairs(listed)] if listed else []


def _calls(trace: Trace) -> list[str]:
    columns = trace.calls.columns(is_whole=True)
    count, dim = len(trace.values), len(trace.names)
    columns = columns[: min(dim, MOST_ABOVE)] + columns[dim:]
    columns.sort(key=lambda column: isinstance(column[1][0], str))  # the long texts go last
    half = MOST_CELLS // len(columns) // 2
    rows = range(count) if count <= 2 * half else [*range(half), *range(count - half, count)]
    records = [
        {"number": str(row + 1)} | {name: _cell(cells[row]) for name, cells in columns}
        for row in rows
    ]
    summary = f"All {count}" if len(rows) == count else f"The first and the last {half} of {count}"
    summary += f", with the first {MOST_ABOVE} variables" * (dim > MOST_ABOVE)
    return [
        tag("h2", "Evaluations"),
        tag("details", Markup(tag("summary", summary) + grid_of(records))),
    ]


def _terms(trace: Trace) -> dict[str, str]:
    has_limits = trace.calls.infeasible is not None or bool(trace.ending and trace.ending.active)
    return (
        terms.OF_A_RUN
        | (terms.WITH_LIMITS if has_limits or trace.constraints else {})
        | (terms.UNDER_NOISE if trace.noisy else {})
        | (terms.OF_A_FIT if trace.is_fit else {})
    )


def _cell(value: Any) -> str:
    if isinstance(value, np.bool_):
        return "yes" if value else "no"
    return _one_line(value) if isinstance(value, str) else "" if value != value else f"{value:.8g}"


def _one_line(text: str, times: int = 1) -> str:
    return " ".join(text.split())[: times * LONGEST_ERROR]


def _text(value: float, digits: int = 8) -> str:
    return f"{value:.{digits}g}" if math.isfinite(value) else ""
