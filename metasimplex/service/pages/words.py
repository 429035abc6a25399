"""Runs, jobs and tables in a person's words."""

import math
from decimal import Decimal
from itertools import groupby
from typing import Any, NamedTuple

from metasimplex.report.names import shortened
from metasimplex.report.terms import PROFILES
from metasimplex.report.trace import Trace
from metasimplex.tables.libraries import LIBRARIES
from metasimplex.tables.table import SHIPPED_TABLES
from metasimplex.tables.words import listed

TYPED_DIGITS = 15  # that a float gives back just as they were typed
MOST_NAMES = 3  # guard on the length of a title
SHIPPED = {name: library.title for name, library in LIBRARIES.items()}  # the tables' titles
SHIPPED |= {name: PROFILES[name] for name in SHIPPED_TABLES}


class State(NamedTuple):
    """A few words for a list, and the style that marks them."""

    words: str
    tone: str = "plain"  # or "busy", "good" or "bad"


class Reason(NamedTuple):
    """Why a run ended: for a list, and for someone who measures by hand."""

    state: State
    meaning: str


REASONS = {
    "converged": Reason(
        State("Finished", "good"),
        "No setting near the best one does better. A better one may still lie farther away.",
    ),
    "target": Reason(State("Target reached", "good"), "A value is as good as was asked for."),
    "max_evals": Reason(
        State("Budget used up"),
        "The planned number of measurements is reached. More of them may still find better "
        "settings.",
    ),
    "max_iterations": Reason(State("Step limit reached"), "The search has taken all its steps."),
    "flat": Reason(
        State("Ended on a plateau"),
        "The settings around the best one give about the same value, so the measurements no "
        "longer show which way is better. Finer readings could tell them apart.",
    ),
    "stalled": Reason(
        State("Stalled"), "The search makes no more progress, though better settings may exist."
    ),
    "collapsed": Reason(
        State("Stalled"), "The search has no room left to move, though better settings may exist."
    ),
    "noisy": Reason(
        State("Values too noisy", "bad"),
        "The same settings gave clearly different values, so the best one may be luck. Correct a "
        "value if it was mistyped, or start a new run with noisy measurements.",
    ),
    "edge": Reason(
        State("Ended beside failures"),
        "The best settings lie next to ones that failed, and better ones may lie along that edge. "
        "A new run with ranges that leave out the failures can follow it.",
    ),
    "no_finite_value": Reason(
        State("Every value failed", "bad"),
        "Every measurement failed, so there is nothing to go on. Start a new run from settings "
        "that are known to work.",
    ),
    "unbounded": Reason(State("Ran away", "bad"), "The value improves without any limit."),
    "infeasible": Reason(State("Limits not met", "bad"), "No setting keeps to the limits."),
}
JOB_STATES = {
    "queued": State("Waiting for its turn"),
    "running": State("Running", "busy"),
    "done": State("Finished", "good"),
    "failed": State("Failed", "bad"),
    "cancelled": State("Cancelled"),
}
DAMAGED, UNREAD = State("Damaged", "bad"), State("Being read…")


def reason_of(trace: Trace) -> Reason | None:
    if trace.ending is None:
        return None
    return REASONS.get(trace.ending.reason, Reason(State("Ended"), trace.ending.message))


def run_state(record: dict[str, Any], trace: Trace) -> State:
    if reason := reason_of(trace):
        return reason.state
    if record.get("by_hand"):
        return State("Waiting for you", "busy")
    return State("In progress" if len(trace.values) else "Waiting for its script", "busy")


def goal(record: dict[str, Any]) -> str:
    problem = record["problem"]
    if problem.get("residuals"):
        return "Fit"
    verb = "Maximize" if problem.get("maximize") else "Minimize"
    return f"{verb} {record.get('measured', '')}".strip()


def run_name(record: dict[str, Any]) -> str:
    names = list(record["problem"].get("variables", ()))
    count = MOST_NAMES if len(names) <= MOST_NAMES else 1
    first, more = shortened(names[:count]), [f"{len(names) - count} more"] * (len(names) > count)
    link = " " if record["problem"].get("residuals") else " over "
    return str(record.get("name") or goal(record) + link + listed(first + more))


def subject(options: dict[str, Any]) -> str:
    """Say what a job tunes."""
    if library := LIBRARIES.get(options.get("solver", "")):
        return f"{library.title}, on {options.get('profile') or 'smooth'} problems"
    return PROFILES.get(options["profile"], str(options["profile"]))


def job_name(record: dict[str, Any]) -> str:
    options = record["options"]
    return str(record.get("name") or f"{subject(options)}, N = {spans(options['dims'])}")


def spans(dims: list[int]) -> str:
    """Return "2 to 5 and 8"."""
    ordered, parts = sorted(set(dims)), list[str]()
    for _, pairs in groupby(enumerate(ordered), lambda pair: pair[1] - pair[0]):
        own = [str(dim) for _, dim in pairs]
        parts += [f"{own[0]} to {own[-1]}"] if len(own) > 2 else own
    return (
        listed(parts) if len(parts) <= 2 * MOST_NAMES else f"{ordered[0]} to {ordered[-1]}, in part"
    )


def settings(trace: Trace, x: Any) -> list[str]:
    """Return each number as it can be set: with the decimals of its increment, and no more."""
    increments = [0.0] * len(x) if trace.increments is None else trace.increments.tolist()
    return [_setting(float(each), increment) for each, increment in zip(x, increments, strict=True)]


def _setting(number: float, increment: float) -> str:
    if not 1e-9 <= increment < 1e15 or abs(number) >= 1e15:  # where decimals would be mostly zeros
        return f"{number:z.10g}"
    exponent = Decimal(repr(increment)).normalize().as_tuple().exponent
    return f"{number:z.{max(0, -int(exponent))}f}"


def measured(value: float, digits: int = TYPED_DIGITS) -> str:
    return "failed" if math.isnan(value) else f"{value:z.{digits}g}"
