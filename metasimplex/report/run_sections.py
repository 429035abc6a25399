"""The text and the tables of a run's page."""

import math
from collections import Counter
from typing import Any

import numpy as np
from markupsafe import Markup

from metasimplex.core.arrays import Array
from metasimplex.external.summary import named
from metasimplex.report import terms
from metasimplex.report.effects import effects
from metasimplex.report.markup import filled, parts
from metasimplex.report.trace import Ending, Point, Trace

MOST_LISTED, MOST_ABOVE = 200, 12  # variables: in all, and in a table above the plots
MOST_CELLS = 30_000  # guard on the size of the page: of the table of calls
MOST_REASONS, LONGEST_ERROR = 5, 300  # guards on the length of the page
LEAST_RECENT, RECENT_SHARE = 5, 0.1  # guards: the evaluations that show where a noisy search is
NO_END = "The journal records no end: the run may be going on, or have been interrupted."


def about_run(trace: Trace, unended: str = NO_END) -> tuple[list[Markup], list[Markup]]:
    """Return what goes above the plots, and what goes below."""
    title, point = shown_point(trace)
    facts = _facts(trace) | standing(trace)
    lead = [parts.paragraph(_verdict(trace, unended)), parts.pairs(facts.items())]
    tables = [*_variables(trace, title, point), *_limits(trace, point), *_effects(trace)]
    rest = [*_failures(trace), *_calls(trace), *_terms(trace)]
    return (lead + tables, rest) if len(trace.names) <= MOST_ABOVE else (lead, tables + rest)


def shown_point(trace: Trace) -> tuple[str, Point | None]:
    """Return the best point, or else the one that says most about the progress, with its title."""
    if trace.best:
        return "Answer" if trace.ending else "Best so far", trace.best
    if point := _closest(trace):
        return "Closest to the limits", point
    if trace.noisy and not (trace.ending or trace.interim) and len(rows := _recent(trace)):
        middle, outputs = np.median(trace.points[rows], axis=0), trace.calls.outputs[rows]
        with np.errstate(all="ignore"):
            return "Where the search is", Point(middle, math.nan, outputs.mean(axis=0))
    return "Variables", None


def standing(trace: Trace) -> dict[str, str]:
    """Return the best value, and under noise how sure it is and what is left to gain."""
    own, label = trace.ending or trace.interim, "value" if trace.ending else "best value so far"
    if trace.best:
        facts = {"estimated " * trace.noisy + label: best_value(trace)}
    elif trace.noisy and not own and len(rows := _recent(trace)):
        first, last = (
            np.median(trace.values[each]) for each in (_finite(trace)[: len(rows)], rows)
        )
        facts = {f"median of the last {len(rows)} values": f"{last:.6g}"}
        facts[f"median of the first {len(rows)}"] = f"{first:.6g}"
    else:
        facts = {label: best_value(trace)}
    return facts | (_uncertainty(own) if own and trace.noisy else {})


def best_value(trace: Trace) -> str:
    if trace.best:
        return f"{trace.best.value:.{6 if trace.noisy else 10}g}"
    if _closest(trace):
        return "none within the limits"
    return "none" if trace.ending else "not yet estimated" if trace.noisy else "none yet"


def _closest(trace: Trace) -> Point | None:
    if (own := trace.ending or trace.interim) and not own.is_feasible and math.isfinite(own.fun):
        return Point(own.x, own.fun, own.outputs)
    return None if trace.closest is None else trace.at(trace.closest)


def _uncertainty(own: Ending) -> dict[str, str]:
    facts, (gap, limit) = {}, own.gap
    if own.interval is not None:
        facts["95% interval"] = "{:.6g} to {:.6g}".format(*own.interval)
    most = f"at most {limit:.2g}" if math.isfinite(limit) else "no upper limit is known"
    facts["gap left to gain"] = f"about {gap:.2g}; {most}" if math.isfinite(gap) else "not known"
    meanings = {"fatol": "in the value", "xatol": "in each variable"}
    asked = " and ".join(f"{each:g} {meanings[name]}" for name, each in own.tolerances.items())
    return facts | {"tolerance": asked or "none was set, so the run uses its whole budget"}


def _finite(trace: Trace) -> Any:
    return np.flatnonzero(np.isfinite(trace.values))


def _recent(trace: Trace) -> Any:
    rows = _finite(trace)
    return rows[-max(LEAST_RECENT, int(RECENT_SHARE * len(rows))) :]


def _facts(trace: Trace) -> dict[str, str]:
    facts = trace.about | {"goal": "maximize" if trace.maximize else "minimize"}
    if trace.is_fit:
        facts["goal"] = "minimize a sum of squares"
    counts = {"failed": np.isnan(trace.values).sum(), "broke a limit": trace.infeasible.sum()}
    some = " and ".join(f"{count} {what}" for what, count in counts.items() if count)
    facts["evaluations"] = f"{len(trace.values)}" + f", of which {some}" * bool(some)
    if trace.noisy and trace.about:
        facts["counted"] = "all that the journal holds, with any measurements of earlier answers"
    if seconds := list(trace.calls.seconds.values()):
        facts["time in calls"] = f"{sum(seconds):.3g} s; the median is {np.median(seconds):.3g} s"
    return facts


def _verdict(trace: Trace, unended: str) -> str:
    if not (ending := trace.ending):
        old = "A journal of format version 1 does not record how its run ended."
        return unended if trace.moves else old
    verdict = (
        "Success." if ending.reason in ("converged", "target") else f"No success ({ending.reason})."
    )
    message = named(ending.message, trace.names, trace.calls.output_names, trace.constraints)
    return f"{verdict} {message}"


def _variables(trace: Trace, title: str, point: Point | None) -> list[Markup]:
    assert trace.start is not None
    assert trace.bounds is not None
    rows, estimate = [], trace.estimate if trace.best else None
    for axis, name in enumerate(trace.names[:MOST_LISTED]):
        value, ends = point.x[axis] if point else math.nan, trace.bounds[:, axis]
        errors = _error_cells(value, float(estimate.errors[axis])) if estimate else ("", "")
        states = (_binding(trace, f"bounds[{key}]", value, ends) for key in (axis, name))
        given = _text(trace.start[axis]), *map(_text, ends), "log" * bool(trace.is_log[axis])
        rows.append([name, _text(value, 10), *errors, *given, next(filter(None, states), "")])
    header = ["parameter" if estimate else "variable", title.lower(), "standard error"]
    header += ["relative error", "start", "min", "max", "scale", "limit"]
    blocks = [parts.heading("Parameters" if estimate else title), parts.grid(*filled(header, rows))]
    more = parts.caption(f"These are the first {MOST_LISTED} of {len(trace.names)}.")
    return blocks + [more] * (len(trace.names) > MOST_LISTED)


def _error_cells(value: float, error: float) -> tuple[str, str]:
    """The message at the top of the page says why a variable has no error."""
    texts = "none" if math.isnan(error) else "undetermined", ""
    if math.isfinite(error):
        texts = f"{error:.3g}", f"{100 * error / abs(float(value)):.3g}%" if value and error else ""
    return texts


def _binding(trace: Trace, key: str, value: float, ends: Array) -> str:
    if ends[0] == ends[1]:
        return "fixed"
    if trace.ending and any(name.startswith(key) for name in trace.ending.active):
        return "min binds" if abs(value - ends[0]) < abs(value - ends[1]) else "max binds"
    return ""


def _limits(trace: Trace, point: Point | None) -> list[Markup]:
    return [parts.heading("Limits"), grid] if (grid := limits(trace, point)) else []


def limits(trace: Trace, point: Point | None) -> Markup | None:
    assert trace.output_bounds is not None
    rows, idle = [], "does not bind" * bool(trace.ending)
    for index, name in enumerate(trace.calls.output_names):
        value = math.nan if point is None or point.outputs is None else point.outputs[index]
        ends = trace.output_bounds[:, index]
        state = _binding(trace, f"outputs[{index}]", value, ends)
        if not trace.best and (excess := max(ends[0] - value, value - ends[1])) > 0:
            state = f"broken by {excess:.3g}"
        rows.append([name, _text(value), *map(_text, ends), state or idle])
    active = [each for each in (trace.ending.active if trace.ending else ()) if "constr" in each]
    binding = dict.fromkeys(named(each, [], [], trace.constraints) for each in active)
    for text in dict.fromkeys([*binding, *trace.constraints[:MOST_LISTED]]):
        rows.append([text, "", "", "", "binds" if text in binding else idle])
    header = ["limit on", "value there", "min", "max", "state"]
    return Markup(parts.grid(*filled(header, rows))) if rows else None


def _effects(trace: Trace) -> list[Markup]:
    if trace.best is None or trace.bounds is None:
        return []
    answer = trace.best.x
    steps, *changes = effects(trace, answer)
    if np.isnan(changes).all():
        return [
            parts.heading("Effects"),
            parts.caption("The calls near this point do not show them."),
        ]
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
    return [parts.heading("Effects"), parts.caption(text), parts.grid(header, rows)]


def _failures(trace: Trace) -> list[Markup]:
    """Group the errors that differ only in their numbers, such as a command's arguments."""
    kinds = {row: "".join(filter(str.isalpha, error)) for row, error in trace.calls.errors.items()}
    firsts = {kind: row for row, kind in reversed(kinds.items())}
    listed = [
        (f"{count} like number {firsts[kind] + 1}", _one_line(trace.calls.errors[firsts[kind]], 5))
        for kind, count in Counter(kinds.values()).most_common(MOST_REASONS)
    ]
    return [parts.heading("Failures"), parts.pairs(listed)] if listed else []


def _calls(trace: Trace) -> list[Markup]:
    columns = trace.calls.columns(is_whole=True)
    count, dim = len(trace.values), len(trace.names)
    columns = columns[: min(dim, MOST_ABOVE)] + columns[dim:]
    columns.sort(key=lambda column: isinstance(column[1][0], str))  # the long texts go last
    half = MOST_CELLS // len(columns) // 2
    rows = range(count) if count <= 2 * half else [*range(half), *range(count - half, count)]
    header = ["no.", *(name for name, _ in columns)]
    lines = [[str(row + 1), *(_cell(cells[row]) for _, cells in columns)] for row in rows]
    summary = f"All {count}" if len(rows) == count else f"The first and the last {half} of {count}"
    summary += f", with the first {MOST_ABOVE} variables" * (dim > MOST_ABOVE)
    sheet = parts.sheet("Evaluations", *filled(header, lines))
    return [parts.heading("Evaluations"), parts.details("evaluations", summary, sheet)]


def _terms(trace: Trace) -> list[Markup]:
    has_limits = trace.calls.infeasible is not None or bool(trace.ending and trace.ending.active)
    meanings = (
        terms.OF_A_RUN
        | (terms.WITH_LIMITS if has_limits or trace.constraints else {})
        | (terms.UNDER_NOISE if trace.noisy else {})
        | (terms.OF_A_FIT if trace.is_fit else {})
    )
    return [parts.heading("Terms"), parts.pairs(meanings.items())]


def _cell(value: Any) -> str:
    if isinstance(value, np.bool_):
        return "yes" if value else "no"
    return _one_line(value) if isinstance(value, str) else "" if value != value else f"{value:.8g}"


def _one_line(text: str, times: int = 1) -> str:
    return " ".join(text.split())[: times * LONGEST_ERROR]


def _text(value: float, digits: int = 8) -> str:
    return f"{value:.{digits}g}" if math.isfinite(value) else ""
