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
from metasimplex.core.lines import read_lines
from metasimplex.problem.bounds import Box
from metasimplex.problem.nonlinear import NonlinearConstraints, scales_of
from metasimplex.run.journal.ending import read_fit
from metasimplex.run.journal.format import OPENING, Contents, fault, number, numbers, read_contents
from metasimplex.run.reporter import MOVES
from metasimplex.run.result import Result

MAX_JOURNAL_BYTES = 2**30  # guard: it is read into memory


class Ending(NamedTuple):
    """How a run ended, and its answer."""

    reason: str
    message: str
    x: Array
    fun: float
    interval: Array | None  # under noise, if fresh replications were made


class Estimate(NamedTuple):
    """What a fit found at its answer."""

    residuals: Array
    errors: Array
    covariance: Array

    @property
    def correlations(self) -> Array:
        """NaN for a variable that has no error, or no finite one."""
        errors = np.where((self.errors > 0) & np.isfinite(self.errors), self.errors, np.nan)
        with np.errstate(all="ignore"):
            return np.asarray((self.covariance / errors / errors[:, np.newaxis]).clip(-1, 1))


@dataclass
class Trace:
    """The evaluations of a run in order, with what is known of its search."""

    names: list[str]
    points: Array
    values: Array
    infeasible: NDArray[np.bool_]  # never under noise, where one replication cannot tell
    maximize: bool
    noisy: bool
    ending: Ending | None
    is_log: NDArray[np.bool_]  # for each variable
    moves: dict[int, Array]  # the counts of MOVES after so many evaluations; empty if unknown
    simplexes: list[Array] = field(default_factory=list)
    about: dict[str, str] = field(default_factory=dict)
    is_fit: bool = False
    estimate: Estimate | None = None  # if a fit has ended

    @cached_property
    def leaders(self) -> NDArray[np.intp]:
        """The evaluations that were the best feasible one so far."""
        costs = np.where(self.infeasible, np.nan, -self.values if self.maximize else self.values)
        return np.flatnonzero(costs < np.fmin.accumulate(np.append(np.inf, costs))[:-1])


def from_result(result: Result) -> Trace:
    if (history := result.history) is None:
        raise ValueError("this result has no history to plot; it was run with history=False")
    rows, noisy, ranking = history.to_numpy(), "interval" in result, vars(result)["_ranking"]
    return Trace(
        names=list(history.columns[:-1]),
        points=rows[:, :-1],
        values=rows[:, -1],
        infeasible=np.isin(np.arange(len(rows)), [] if noisy else ranking.infeasible),
        maximize=ranking.maximize,
        noisy=noisy,
        ending=_ending(result, len(result.x)),
        is_log=vars(result)["_is_log"],
        moves={len(rows): _counts(result)},
        simplexes=[result.final_simplex[0]],
        is_fit="x_errors" in result,
        estimate=_estimate(result) if "x_errors" in result else None,
    )


def from_journal(path: Path) -> Trace:
    """Only read the file, so that a run may be writing to it."""
    name = f"the journal {path}"
    if path.stat().st_size > MAX_JOURNAL_BYTES:
        raise ValueError(f"{name} is larger than a report's limit of 1 GiB")
    with open(path, "rb") as file:
        contents = read_contents(read_lines(file, name, OPENING), path, name, {})
    if contents is None or not contents.entries:
        raise ValueError(f"{name} holds no evaluations yet")
    try:
        return _trace(contents)
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise ValueError(f"{name} is damaged: {fault(error)}") from None


def _trace(contents: Contents) -> Trace:
    header, entries, problem = contents.header, contents.entries, contents.header["problem"]
    dim = len(problem["x0"])
    if len(header["names"]) != dim or not dim:
        raise ValueError("its header must name each variable")
    simplexes = [state["simplex"] for _, state in contents.states if "simplex" in state]
    methods = [str(name) for name, _ in groupby([header["method"], *contents.later_methods])]
    about = {"objective": problem.get("objective"), "method": ", then ".join(methods)}
    is_fit = bool(problem.get("residuals"))
    return Trace(
        names=list(map(str, header["names"])),
        points=np.array([entry.query.point for entry in entries]),
        values=np.array([entry.observation.value for entry in entries]),
        infeasible=_infeasible(contents),
        maximize=bool(problem["maximize"]),
        noisy=bool(problem["noisy"]),
        ending=None if contents.ending is None else _ending(contents.ending, dim),
        is_log=np.broadcast_to(np.array(header.get("log", False), dtype=bool), dim),
        moves=_moves(contents) if header["version"] > 1 else {},
        simplexes=[np.array([numbers(row, dim) for row in each]) for each in simplexes if each],
        about={key: _words(value) for key, value in about.items() if value},
        is_fit=is_fit,
        estimate=_estimate(read_fit(contents)) if is_fit and contents.ending else None,
    )


def _estimate(fields: Mapping[str, Array]) -> Estimate:
    return Estimate(fields["residuals"], fields["x_errors"], fields["x_covariance"])


def _words(value: Any) -> str:
    return " ".join(map(str, value)) if isinstance(value, list) else str(value)


def _ending(stored: Any, dim: int) -> Ending:
    interval = numbers(stored["interval"], 2) if "interval" in stored else None
    interval = interval if interval is not None and np.isfinite(interval).all() else None
    x, fun = numbers(stored["x"], dim), number(stored["fun"]) + 0.0  # not -0
    return Ending(str(stored["reason"]), str(stored["message"]), x, fun, interval)


def _counts(state: Any) -> Array:
    return np.array([int(state.get("moves", {}).get(move, 0)) for move in MOVES], dtype=np.float64)


def _moves(contents: Contents) -> dict[int, Array]:
    """Add up the rises, since the counts begin again where a run changed its path."""
    last = [(len(contents.entries), contents.ending)] if contents.ending else []
    places, states = zip((0, {}), *contents.states, *last, strict=True)
    rises = np.diff([_counts(state) for state in states], axis=0, prepend=0).clip(0)
    return dict(zip(places, rises.cumsum(axis=0), strict=True))


def _infeasible(contents: Contents) -> NDArray[np.bool_]:
    problem = contents.header["problem"]
    if problem["noisy"] or not problem["limits"]:
        return np.zeros(len(contents.entries), dtype=bool)
    sides = [*problem["nonlinear constraints"], problem["output_bounds"]]
    ends = [np.array([number(each) for side in sides for each in side[end]]) for end in (0, 1)]
    nonlinear = NonlinearConstraints([], Box(*ends), np.empty(0))
    constraints = np.array([entry.observation.constraints for entry in contents.entries])
    tolerances = nonlinear.tolerances(scales_of(constraints[: len(problem["x0"]) + 1]))
    return np.asarray((nonlinear.violations(constraints) > tolerances).any(axis=1))
