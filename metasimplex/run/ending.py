"""The result that a journal ends with, and whether it still answers the call that opens it."""

import hashlib
import json
from typing import Any

import numpy as np

from metasimplex.journal.ending import FIELDS, MATRICES
from metasimplex.journal.format import Contents, number, plain
from metasimplex.journal.vectors import pack
from metasimplex.methods.noisy.interval import fresh_replications
from metasimplex.run.configuration import Configuration
from metasimplex.run.options import Options
from metasimplex.run.result import Result

MOST_SIMPLEX_NUMBERS = 50_000  # guard: a line holds 4 MiB
LONGEST_OPTION = 200  # guard: characters, past which an option is known by its digest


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


def asks_for_more(configuration: Configuration, contents: Contents, result: dict[str, Any]) -> bool:
    """Return whether this call wants a search that the recorded result does not cover."""
    assert contents.ending
    reason, budget, now = result["reason"], configuration.budget, _steering(configuration.options)
    # An option that the journal does not record counts as unchanged.
    before = now | {"method": contents.ending_method} | contents.ending.get("options", {})
    if now["absolute_sigma"] != before["absolute_sigma"]:  # a replay works out the other bars
        return True
    if not leaves_a_search(configuration, len(contents.entries)):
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


def leaves_a_search(configuration: Configuration, spent: int) -> bool:
    """A noisy answer gives way only if the budget covers more than measuring another as well."""
    least = 2 * fresh_replications(spent) if configuration.options.noisy and spent else 0
    return configuration.budget > spent + least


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
