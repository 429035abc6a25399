"""A problem described by names and plain values, less its objective, as options of `Optimizer`."""

import math
import reprlib
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds

from metasimplex.core.arguments import choice, finite_number, flag, whole_number
from metasimplex.external.expressions import read_constraint
from metasimplex.methods.simplex.initial_design import DEFAULT_FIRST_STEP, guess_steps
from metasimplex.problem.bounds import Box
from metasimplex.problem.variables import LEAST_INCREMENT, Named
from metasimplex.run.options import CHECKS, IN_FILES

MAX_VARIABLES, MAX_CONSTRAINTS, MAX_OUTPUTS = 5000, 1000, 100  # guards on memory
RESERVED = ("seed", "size", "fun")
KEYS = ("variables", "constraints", "outputs", *IN_FILES)
TOP_KEYS = ("command", "objective", "timeout", "templates", "copy", "n_jobs", *KEYS)
VARIABLE_KEYS = ("start", "min", "max", "step", "increment", "log")
OUTPUT_KEYS = ("min", "max", "risk")


class Description(NamedTuple):
    """A start and its options, with the user's names for the outputs and the constraints."""

    x0: Named
    options: dict[str, Any]
    outputs: list[str]
    constraints: list[str]


def read_description(document: Mapping[str, Any]) -> Description:
    """Take a mapping whose keys have been checked against KEYS."""
    variables = _section("variables", document.get("variables"), MAX_VARIABLES)
    names = list(variables)
    columns = np.array([_variable(name, given) for name, given in variables.items()]).T
    start, lower, upper, steps, increments, logs = columns
    options = {name: document[name] for name in IN_FILES if name in document}
    options |= {name: CHECKS[name](name, options[name]) for name in options if name in CHECKS}
    if "max_evals" in options:
        whole_number("max_evals", options["max_evals"], 1)
    texts = _constraints(document.get("constraints", []))
    options |= {"bounds": Bounds(lower, upper), "increments": increments}
    if logs.any():
        options["log"] = logs.astype(bool)
    options["constraints"] = [read_constraint(text, names) for text in texts]
    if steps.any():
        options["step"] = np.where(
            steps, steps, guess_steps(start, Box(lower, upper), DEFAULT_FIRST_STEP)
        )
    outputs = (
        _section("outputs", document["outputs"], MAX_OUTPUTS) if document.get("outputs") else {}
    )
    return Description(
        Named(start, names), options | _output_options(outputs), list(outputs), texts
    )


def known_keys(where: str, given: Any, keys: Collection[str]) -> dict[str, Any]:
    """Return the mapping with its keys in their proper spelling, or suggest one."""
    if not isinstance(given, Mapping):
        raise ValueError(f"{where} must be a table, not {reprlib.repr(given)}")
    is_a_section = not where.startswith("the ")  # and not the whole file, or a request's body
    if is_a_section and (lost := [key for key in given if key in TOP_KEYS and key not in keys]):
        raise ValueError(f"{lost[0]} is under [{where}]; move it above the first such line")
    known = {choice(f"key in {where}", key, keys): value for key, value in given.items()}
    if len(known) < len(given):
        raise ValueError(f"{where} has the same key twice, in different spellings")
    return known


def _section(name: str, given: Any, most: int) -> dict[str, Any]:
    if not isinstance(given, Mapping) or not 1 <= len(given) <= most:
        raise ValueError(f"[{name}] must be a table of 1 to {most} names")
    for key, value in given.items():
        if name == "variables" and _is_misplaced(key, value):
            raise ValueError(f"{key} is under [variables]; move it above that line")
        if not key.isidentifier() or key in RESERVED:
            raise ValueError(
                f"{reprlib.repr(key)} cannot name one of the {name}: "
                f"use letters, digits and _, and not {', '.join(RESERVED)}"
            )
    return dict(given)


def _is_misplaced(key: str, value: Any) -> bool:
    """Return whether this is a key of the problem, and not a variable of the same name."""
    if key in ("templates", "copy"):
        return isinstance(value, str | list) or (
            isinstance(value, Mapping) and "." in str([*value])
        )
    if key in ("batch", "prior"):  # older files may have such variables
        return isinstance(value, str | list)
    return key in TOP_KEYS and key not in ("model", "n_jobs") and not isinstance(value, Mapping)


def _variable(name: str, given: Any) -> tuple[float, ...]:
    fields = known_keys(
        f"variables.{name}",
        given if isinstance(given, Mapping) else {"start": given},
        VARIABLE_KEYS,
    )
    lower, upper = _bounds(f"variables.{name}", fields)
    if "start" not in fields and not math.isfinite(upper - lower):
        raise ValueError(f"variables.{name} needs a start, or both min and max")
    is_log = flag(f"variables.{name}.log", fields.get("log"))
    middle = math.sqrt(lower) * math.sqrt(upper) if is_log and lower > 0 else lower / 2 + upper / 2
    middle = min(max(middle, lower), upper)
    start = finite_number(f"variables.{name}.start", fields.get("start", middle))
    if not lower <= start <= upper:
        raise ValueError(f"variables.{name}.start is {start:g}, outside its min and max")
    step = finite_number(f"variables.{name}.step", fields.get("step", 0))
    if (
        "step" in fields
        and (start + step == start or abs(step) < LEAST_INCREMENT)
        and lower < upper
    ):
        raise ValueError(
            f"variables.{name}.step is too small to change it; to fix it, give equal min and max"
        )
    return (
        start,
        lower,
        upper,
        step,
        finite_number(f"variables.{name}.increment", fields.get("increment", 0), 0),
        is_log,
    )


def _bounds(where: str, fields: dict[str, Any]) -> tuple[float, float]:
    lower, upper = (
        missing
        if fields.get(key) in (None, missing)
        else finite_number(f"{where}.{key}", fields[key])
        for key, missing in (("min", -math.inf), ("max", math.inf))
    )
    if lower > upper:
        raise ValueError(f"{where} has a min of {lower:g}, above its max of {upper:g}")
    return lower, upper


def _constraints(given: Any) -> list[str]:
    texts = [given] if isinstance(given, str) else given
    if not isinstance(texts, list) or len(texts) > MAX_CONSTRAINTS:
        raise ValueError(
            f'constraints must be a list of at most {MAX_CONSTRAINTS} texts, such as ["a + b <= 1"]'
        )
    return texts


def _output_options(outputs: dict[str, Any]) -> dict[str, Any]:
    fields = {
        name: known_keys(f"outputs.{name}", given, OUTPUT_KEYS) for name, given in outputs.items()
    }
    if free := [name for name, own in fields.items() if not own.keys() & {"min", "max"}]:
        raise ValueError(f"outputs.{free[0]} needs a min or a max")
    risks = [own.get("risk") for own in fields.values()]
    bounds = [_bounds(f"outputs.{name}", own) for name, own in fields.items()]
    return {
        "output_bounds": bounds or None,
        "risk": risks if any(risk is not None for risk in risks) else None,
    }
