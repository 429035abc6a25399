"""A run as the plots need it, from its journal or from its result."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from metasimplex.core.arrays import Array
from metasimplex.journal.ending import read_fit
from metasimplex.journal.format import Contents, fault, number, numbers
from metasimplex.journal.history import Calls
from metasimplex.journal.reading import calls_in, read_journal
from metasimplex.problem.nonlinear import scales_of
from metasimplex.run.reporter import MOVES
from metasimplex.run.result import Result


class Ending(NamedTuple):
    """How a run ended, and its answer."""

    reason: str
    message: str
    x: Array
    fun: float
    interval: Array | None  # under noise, if fresh replications were made
    active: list[str]
    outputs: Array | None
    gap: tuple[float, float]  # under noise: what is left to gain, and its upper limit
    tolerances: dict[str, float]  # that were asked for

    @property
    def is_feasible(self) -> bool:
        """Only the message says whether a violation is beyond its tolerance and the noise."""
        return self.reason != "infeasible" and "x breaks " not in self.message


class Point(NamedTuple):
    """A point with its value."""

    x: Array
    value: float
    outputs: Array | None


class Estimate(NamedTuple):
    """What a fit found at its answer."""

    residuals: Array
    errors: Array
    covariance: Array
    jac: Array

    @property
    def correlations(self) -> Array:
        """NaN for a variable that has no error, or no finite one."""
        errors = np.where((self.errors > 0) & np.isfinite(self.errors), self.errors, np.nan)
        with np.errstate(all="ignore"):
            return np.asarray((self.covariance / errors / errors[:, np.newaxis]).clip(-1, 1))


@dataclass
class Trace:
    """The evaluations of a run in order, with what is known of its search."""

    calls: Calls
    maximize: bool
    noisy: bool
    ending: Ending | None
    is_log: NDArray[np.bool_]  # for each variable
    moves: dict[int, Array]  # the counts of MOVES after so many evaluations; empty if unknown
    simplexes: list[Array] = field(default_factory=list)
    about: dict[str, str] = field(default_factory=dict)
    is_fit: bool = False
    estimate: Estimate | None = None  # if a fit has ended
    interim: Ending | None = None  # under noise, the estimate of a search that is going on
    # Only a journal has the rest. Bounds have a row of minima and a row of maxima.
    start: Array | None = None
    bounds: Array | None = None
    output_bounds: Array | None = None
    increments: Array | None = None
    constraints: list[str] = field(default_factory=list)  # as a problem file has them
    equalities: list[int] = field(default_factory=list)  # among the calls' constraints

    @property
    def names(self) -> list[str]:
        return self.calls.names

    @property
    def points(self) -> Array:
        return self.calls.points

    @property
    def values(self) -> Array:
        return self.calls.values

    @cached_property
    def infeasible(self) -> NDArray[np.bool_]:
        """The evaluations that gave a value and broke a constraint."""
        broken = self.calls.infeasible
        return ~np.isnan(self.values) & (False if broken is None else broken)

    @cached_property
    def leaders(self) -> NDArray[np.intp]:
        """The evaluations that were the best feasible one so far."""
        costs = np.where(self.infeasible, np.nan, -self.values if self.maximize else self.values)
        return np.flatnonzero(costs < np.fmin.accumulate(np.append(np.inf, costs))[:-1])

    @cached_property
    def best(self) -> Point | None:
        """What every page calls the best: a point that has a value, and keeps to the limits.

        Under noise the lowest value is luck, so only the search's own estimate counts.
        """
        if (own := self.ending or self.interim) and own.is_feasible:
            has_a_value = math.isfinite(own.fun) or own.reason == "unbounded"
            return Point(own.x, own.fun, own.outputs) if has_a_value else None
        return None if self.noisy or not len(self.leaders) else self.at(self.leaders[-1])

    @cached_property
    def violations(self) -> Array:
        """How far each evaluation is outside the limits, in their typical changes."""
        excess = self.calls.constraints.copy()
        scales = scales_of(excess[: len(self.names) + 1])
        excess[:, self.equalities] = np.abs(excess[:, self.equalities])
        with np.errstate(all="ignore"):
            return np.where(self.infeasible, (excess.clip(0) / scales).sum(axis=1), np.nan)

    @cached_property
    def closest(self) -> int | None:
        """While no evaluation is feasible, the one that breaks the limits least."""
        if len(self.leaders) or not self.infeasible.any():
            return None
        return int(np.lexsort((-self.values if self.maximize else self.values, self.violations))[0])

    def at(self, row: int) -> Point:
        return Point(self.points[row], float(self.values[row]) + 0.0, self.calls.outputs[row])

    def knowing(self, verdict: Ending | None) -> "Trace":
        """Add what an open run can tell, and its journal does not hold."""
        if verdict is None or self.ending:
            return self
        if verdict.reason == "running":
            return replace(self, interim=verdict)
        return replace(self, ending=verdict)


def from_result(result: Result) -> Trace:
    if "_calls" not in vars(result):
        raise ValueError("this result has no history to plot; it was run with history=False")
    calls, setting = result._calls(), result._setting
    return Trace(
        calls=calls,
        maximize=setting.maximize,
        noisy="interval" in result,
        ending=read_verdict(result, len(result.x)),
        is_log=setting.is_log,
        moves={len(calls.values): _counts(result)},
        simplexes=[result.final_simplex[0]],
        is_fit="x_errors" in result,
        estimate=_estimate(result) if "x_errors" in result else None,
    )


def from_journal(path: Path) -> Trace:
    name = f"the journal {path}"
    contents = read_journal(path, name)
    if contents is None or not contents.entries:
        raise ValueError(f"{name} holds no evaluations yet")
    return from_contents(contents, name)


def from_contents(contents: Contents, name: str) -> Trace:
    try:
        return _trace(contents)
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise ValueError(f"{name} is damaged: {fault(error)}") from None


def _trace(contents: Contents) -> Trace:
    header, problem = contents.header, contents.header["problem"]
    dim, outputs = len(problem["x0"]), len(contents.output_names)
    simplexes = [state["simplex"] for _, state in contents.states if "simplex" in state]
    methods = [str(name) for name, _ in groupby([header["method"], *contents.later_methods])]
    about = {"objective": contents.revision["objective"], "method": ", then ".join(methods)}
    about["known evaluations"] = header.get("known")
    is_fit = bool(problem.get("residuals"))
    return Trace(
        calls=calls_in(contents),
        maximize=bool(problem["maximize"]),
        noisy=bool(problem["noisy"]),
        ending=None if contents.ending is None else read_verdict(contents.ending, dim, outputs),
        is_log=np.broadcast_to(np.array(header.get("log", False), dtype=bool), dim),
        moves=_moves(contents) if header["version"] > 1 else {},
        simplexes=[np.array([numbers(row, dim) for row in each]) for each in simplexes if each],
        about={key: _words(value) for key, value in about.items() if value},
        is_fit=is_fit,
        estimate=_estimate(read_fit(contents)) if is_fit and contents.ending else None,
        start=numbers(problem["x0"], dim),
        bounds=_sides(problem["bounds"], dim),
        output_bounds=_sides(problem["output_bounds"], outputs),
        increments=numbers(problem["increments"], dim) if problem.get("increments") else None,
        constraints=list(map(str, header.get("constraints", []))),
        equalities=_equalities(problem),
    )


def _equalities(problem: dict[str, Any]) -> list[int]:
    """The constraints begin with those of the upper bounds, and an equality has only that one."""
    sides = [*problem["nonlinear constraints"], problem["output_bounds"]]
    lower, upper = (
        np.array([number(each) for side in sides for each in side[end]]) for end in (0, 1)
    )
    return np.flatnonzero((lower == upper)[np.isfinite(upper)]).tolist()


def _sides(pair: Any, count: int) -> Array:
    lower, upper = pair
    return np.array([numbers(lower, count), numbers(upper, count)])


def _estimate(fields: Mapping[str, Array]) -> Estimate:
    return Estimate(fields["residuals"], fields["x_errors"], fields["x_covariance"], fields["jac"])


def _words(value: Any) -> str:
    return " ".join(map(str, value)) if isinstance(value, list) else str(value)


def read_verdict(stored: Any, dim: int, outputs: int = 0) -> Ending:
    """Take a result, or the end line of a journal."""
    interval = numbers(stored["interval"], 2) if "interval" in stored else None
    interval = interval if interval is not None and np.isfinite(interval).all() else None
    x, fun = numbers(stored["x"], dim), number(stored["fun"]) + 0.0  # not -0
    active = list(map(str, stored.get("active", [])))
    there = numbers(stored["outputs"], outputs) if outputs and "outputs" in stored else None
    gap = number(stored.get("gap", math.nan)), number(stored.get("gap_limit", math.inf))
    given = {name: stored.get("options", {}).get(name) for name in ("fatol", "xatol")}
    tolerances = {name: number(each) for name, each in given.items() if each is not None}
    said = str(stored["reason"]), str(stored["message"])
    return Ending(*said, x, fun, interval, active, there, gap, tolerances)


def _counts(state: Any) -> Array:
    return np.array([int(state.get("moves", {}).get(move, 0)) for move in MOVES], dtype=np.float64)


def _moves(contents: Contents) -> dict[int, Array]:
    """Add up the rises, since the counts begin again where a run changed its path."""
    last = [(len(contents.entries), contents.ending)] if contents.ending else []
    places, states = zip((0, {}), *contents.states, *last, strict=True)
    rises = np.diff([_counts(state) for state in states], axis=0, prepend=0).clip(0)
    return dict(zip(places, rises.cumsum(axis=0), strict=True))
