"""The result that a journal ends with, and whether it still answers the call that opens it."""

import hashlib
import json
from collections.abc import Callable
from typing import Any

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.stop import Stop
from metasimplex.run.configuration import Configuration
from metasimplex.run.journal.format import Contents, number, numbers, plain
from metasimplex.run.journal.vectors import pack, unpack
from metasimplex.run.options import Options
from metasimplex.run.result import Result
from metasimplex.tables.factors import Factors

MOST_SIMPLEX_NUMBERS = 50_000  # guard: a line holds 4 MiB
LONGEST_OPTION = 200  # guard: characters, past which an option is known by its digest


def _array(values: list[Any]) -> Array:
    return numbers(values, len(values))


# The fields of a result that an ending keeps, and how each is read back.
FIELDS: dict[str, Callable[[Any], Any]] = {
    "reason": str,
    "message": str,
    "x": _array,
    "fun": number,
    "interval": lambda ends: tuple(numbers(ends, 2).tolist()),
    "moves": lambda moves: {str(move): int(count) for move, count in moves.items()},
    "nit": int,
    "nfev": int,
    "rounds": int,
    "standard_error": number,
    "replications": int,
    "gap": number,
    "gap_limit": number,
    "maxcv": number,
    "active": lambda names: list(map(str, names)),
    "outputs": _array,
    "residuals": unpack,
    "x_errors": _array,
    "factors": lambda factors: Factors(*factors),
    "final_simplex": lambda pair: (np.array(list(map(_array, pair[0]))), _array(pair[1])),
}
MATRICES = ("jac", "x_covariance")  # of a fit, which are too large for one line


def as_ending(result: Result, options: Options) -> dict[str, Any]:
    ending = {name: result[name] for name in FIELDS if name in result}
    if result.final_simplex[0].size > MOST_SIMPLEX_NUMBERS:
        del ending["final_simplex"]
    if (metric := result._setting.metric) is not None:  # these two are for a later run's prior
        ending["metric"] = metric
    if resolution := result._setting.resolution:
        ending["resolution"] = resolution
    if "residuals" in result:
        ending["residuals"] = pack(result.residuals)
    return ending | {"factors": result.factors.as_tuple(), "options": _steering(options)}


def as_columns(result: Result) -> list[dict[str, Any]]:
    """Return the lines that go before the end of a fit."""
    return [
        {"column": axis} | {name: pack(result[name][:, axis]) for name in MATRICES}
        for axis in range(len(result.x) if "jac" in result else 0)
    ]


def read_fit(contents: Contents) -> dict[str, Array]:
    """Return the fields that a fit adds to the result."""
    assert contents.ending
    dim, residuals = len(contents.header["problem"]["x0"]), unpack(contents.ending["residuals"])
    if contents.columns.keys() != set(range(dim)):
        raise TypeError("it needs a column line for each variable before it")
    fields = {"residuals": residuals, "x_errors": numbers(contents.ending["x_errors"], dim)}
    for name, count in zip(MATRICES, (len(residuals), dim), strict=True):
        fields[name] = np.column_stack(
            [unpack(contents.columns[each][name]) for each in range(dim)]
        )
        if len(fields[name]) != count:
            raise TypeError(f"{name} has {len(fields[name])} rows where {count} belong")
    return fields


def read_ending(contents: Contents, dim: int) -> dict[str, Any]:
    """Return the fields of the result. Older journals have only the first six."""
    ending = contents.ending
    assert ending is not None
    result = {name: read(ending[name]) for name, read in FIELDS.items() if name in ending}
    if contents.header["problem"].get("residuals"):
        result |= read_fit(contents)
    stop = Stop[result["reason"].upper()]
    return {
        "nit": sum(count for move, count in result["moves"].items() if move != "restart"),
        **result,
        "x": numbers(ending["x"], dim),
        "success": stop is Stop.CONVERGED,
        "status": stop.status,
    }


def asks_for_more(configuration: Configuration, contents: Contents, result: dict[str, Any]) -> bool:
    """Return whether this call wants a search that the recorded result does not cover."""
    assert contents.ending
    reason, budget, now = result["reason"], configuration.budget, _steering(configuration.options)
    # An option that the journal does not record counts as unchanged.
    before = now | {"method": contents.ending_method} | contents.ending.get("options", {})
    if now["absolute_sigma"] != before["absolute_sigma"]:  # a replay works out the other bars
        return True
    if budget <= len(contents.entries):
        return False
    lacks_slopes = "jac" in result and np.isnan(result["jac"]).any()
    was_short = reason == "max_evals" or configuration.options.noisy or lacks_slopes
    if budget > contents.ending_budget and was_short:
        return True
    if reason == "max_iterations" and configuration.max_iterations > result["nit"]:
        return True
    if reason != "converged":  # its message may have advised another step, say
        return reason == "callback" or any(now[name] != before[name] for name in now)
    return (
        any(now[name] != before[name] for name in ("method", "risk"))
        or any(_is_tighter(now[name], before[name]) for name in ("xatol", "fatol"))
        or bool(now["starts"] > before["starts"])
    )


def _steering(options: Options) -> dict[str, Any]:
    steering = {}
    for name, value in plain(options.steering()).items():
        try:
            text = json.dumps(value)
        except TypeError:  # a range, say, or a Fraction
            text = value = repr(value)
        is_short = len(text) <= LONGEST_OPTION
        steering[name] = value if is_short else hashlib.sha256(text.encode()).hexdigest()
    return steering


def _is_tighter(now: Any, before: Any) -> bool:
    """A tolerance that is left out follows the problem, so it compares with no number."""
    return bool(now != before) and (None in (now, before) or number(now) < number(before))
