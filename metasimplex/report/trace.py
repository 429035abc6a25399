"""A run as the plots need it, from its journal or from its result."""

from collections.abc import Mapping
from dataclasses import dataclass, field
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
    # Only a journal has the rest. Bounds have a row of minima and a row of maxima.
    start: Array | None = None
    bounds: Array | None = None
    output_bounds: Array | None = None
    increments: Array | None = None
    constraints: list[str] = field(default_factory=list)  # as a problem file has them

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


def from_result(result: Result) -> Trace:
    if "_calls" not in vars(result):
        raise ValueError("this result has no history to plot; it was run with history=False")
    calls, setting = result._calls(), result._setting
    return Trace(
        calls=calls,
        maximize=setting.maximize,
        noisy="interval" in result,
        ending=_ending(result, len(result.x)),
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
        ending=None if contents.ending is None else _ending(contents.ending, dim, outputs),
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
    )


def _sides(pair: Any, count: int) -> Array:
    lower, upper = pair
    return np.array([numbers(lower, count), numbers(upper, count)])


def _estimate(fields: Mapping[str, Array]) -> Estimate:
    return Estimate(fields["residuals"], fields["x_errors"], fields["x_covariance"], fields["jac"])


def _words(value: Any) -> str:
    return " ".join(map(str, value)) if isinstance(value, list) else str(value)


def _ending(stored: Any, dim: int, outputs: int = 0) -> Ending:
    interval = numbers(stored["interval"], 2) if "interval" in stored else None
    interval = interval if interval is not None and np.isfinite(interval).all() else None
    x, fun = numbers(stored["x"], dim), number(stored["fun"]) + 0.0  # not -0
    active = list(map(str, stored.get("active", [])))
    there = numbers(stored["outputs"], outputs) if outputs and "outputs" in stored else None
    return Ending(str(stored["reason"]), str(stored["message"]), x, fun, interval, active, there)


def _counts(state: Any) -> Array:
    return np.array([int(state.get("moves", {}).get(move, 0)) for move in MOVES], dtype=np.float64)


def _moves(contents: Contents) -> dict[int, Array]:
    """Add up the rises, since the counts begin again where a run changed its path."""
    last = [(len(contents.entries), contents.ending)] if contents.ending else []
    places, states = zip((0, {}), *contents.states, *last, strict=True)
    rises = np.diff([_counts(state) for state in states], axis=0, prepend=0).clip(0)
    return dict(zip(places, rises.cumsum(axis=0), strict=True))
