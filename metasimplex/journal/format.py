"""What a journal holds: a header, then one line per evaluation, with the odd event between."""

import hashlib
import math
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from metasimplex.core.arguments import whole_number
from metasimplex.core.arrays import Array
from metasimplex.journal.history import Observation, numbered
from metasimplex.journal.vectors import EvaluationIndex, StoredResiduals, pack, unpack
from metasimplex.problem.residuals import NONE, omitted_rows

FORMAT, VERSION = "metasimplex-journal", 3
OPENING = f'"format":"{FORMAT}"'.encode()
SHOWN_NUMBERS = 1000  # guard: a journal knows a larger array by its digest
_NOT_FINITE = {"nan": math.nan, "inf": math.inf, "-inf": -math.inf}

# The moves so far, and with two variables the simplex. Reports use it, and resuming does not.
State = dict[str, Any]


class Query(NamedTuple):
    """One evaluation that a run wants."""

    point: Array
    stream: int
    size: int | None

    @property
    def key(self) -> tuple[bytes, int, int | None]:
        return self.point.tobytes(), self.stream, self.size


class Entry(NamedTuple):
    """One evaluation that has been made."""

    query: Query
    observation: Observation


@dataclass
class Contents:
    """What the lines of a journal add up to."""

    header: dict[str, Any]
    evaluations: EvaluationIndex
    entries: list[Entry] = field(default_factory=list)
    budget: float = math.inf  # the latest one
    restart: Array | None = None  # where the run last went on from, after its path had changed
    since_restart: int = 0
    states: list[tuple[int, State]] = field(default_factory=list)  # by the entries before each
    later_methods: list[str] = field(default_factory=list)  # at each change of path
    ending: dict[str, Any] | None = None  # the result, if no evaluation has followed it
    ending_budget: float = math.inf  # with which it was reached
    ending_method: str = ""
    residual_count: int = 0
    # The lines before the end of a fit, by variable: its columns of the Jacobian and covariance.
    columns: dict[int, dict[str, Any]] = field(default_factory=dict)
    revised: dict[str, Any] | None = None  # the objective and its inputs, if not the header's

    @property
    def revision(self) -> dict[str, Any]:
        """The objective, and the digests of its input files, that the values are true of."""
        objective = self.header["problem"].get("objective")
        return self.revised or {"objective": objective, "inputs": self.header.get("inputs", {})}

    @property
    def output_names(self) -> list[str]:
        count = len(self.header["problem"]["output_bounds"][0])
        names = list(map(str, self.header.get("outputs", [])))
        return names if len(names) == count else numbered(count)

    @property
    def has_a_value(self) -> bool:
        return has_a_value(self.entries)

    def append(self, entry: Entry) -> None:
        """Take the next evaluation of the file, but leave its residuals there."""
        if count := len(entry.observation.residuals):
            if self.residual_count not in (0, count):
                raise TypeError(f"{count} residuals where {self.residual_count} belong")
            stored = StoredResiduals(self.evaluations, len(self.entries), count)
            entry = entry._replace(observation=entry.observation._replace(residuals=stored))
            self.residual_count = count
        self.entries.append(entry)


def has_a_value(entries: list[Entry]) -> bool:
    return any(not math.isnan(entry.observation.value) for entry in entries)


def read_contents(lines: Iterable[tuple[int, Any]], path: Path, name: str) -> Contents | None:
    """Return what the numbered lines hold."""
    contents = None
    for place, line in lines:
        try:
            if contents is None:
                _check_header(line, name)
                contents = Contents(line, EvaluationIndex(path), budget=number(line["budget"]))
            else:
                take_line(line, contents)
        except (LookupError, TypeError, AttributeError, OverflowError) as error:
            raise ValueError(f"line {place} of {name} is damaged: {fault(error)}") from None
    return contents


def fault(error: Exception) -> str:
    return f"it lacks the key {error}" if isinstance(error, KeyError) else str(error)


def _check_header(header: dict[str, Any], name: str) -> None:
    if whole_number("the journal's version", header["version"], 1) > VERSION:
        raise ValueError(f"{name} is of a newer format; upgrade metasimplex")
    if len(header["names"]) != len(header["problem"]["x0"]) or not header["names"]:
        raise TypeError("it must name each variable")


def plain(value: Any) -> Any:
    """Return the value in the terms of strict JSON, which has no NaN or infinity."""
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, Mapping):
        return {name: plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return repr(float(value)) if isinstance(value, float) and not math.isfinite(value) else value


def in_brief(array: np.ndarray) -> Any:
    """Return the array as a journal keeps it for comparison: whole, or by its digest."""
    if array.size <= SHOWN_NUMBERS:
        return array
    return f"sha256:{hashlib.sha256(np.ascontiguousarray(array).tobytes()).hexdigest()}"


def as_line(entry: Entry) -> dict[str, Any]:
    query, observation = entry
    line = {"x": query.point.tolist(), "fun": plain(observation.value)}
    extras: dict[str, Any] = {
        "stream": query.stream,
        "size": query.size,
        "error": observation.error,
        "seconds": observation.seconds,
    }
    extras |= {"outputs": plain(observation.outputs), "excess": plain(observation.constraints)}
    extras["residuals"] = pack(np.asarray(observation.residuals))
    return line | {name: value for name, value in extras.items() if value}


def take_line(line: dict[str, Any], contents: Contents) -> None:
    problem = contents.header["problem"]
    dim, count = len(problem["x0"]), len(contents.entries)
    if "budget" in line:
        contents.budget = number(line["budget"])
    elif "restart" in line:
        contents.restart, contents.since_restart = numbers(line["restart"], dim), count
        contents.states.append((count, {}))
        contents.later_methods += [str(line["method"])] if "method" in line else []
    elif "inputs" in line:
        contents.revised = {"objective": line["objective"], "inputs": dict(line["inputs"].items())}
    elif "column" in line:
        contents.columns[int(line["column"])] = line
    elif "end" in line:
        contents.ending, contents.ending_budget = line["end"], contents.budget
        contents.ending_method = [contents.header.get("method", ""), *contents.later_methods][-1]
    else:
        if "state" in line:
            contents.states.append((count, line["state"]))
        query = Query(numbers(line["x"], dim), int(line.get("stream", 0)), line.get("size"))
        outputs = numbers(line.get("outputs", []), len(problem["output_bounds"][0]))
        constraints = numbers(line.get("excess", []), problem["limits"])
        value, error = number(line["fun"]), str(line.get("error", ""))
        residuals = (
            unpack(line["residuals"]) if problem.get("residuals") and value < math.inf else NONE
        )
        seconds = number(line.get("seconds", 0))
        omitted = omitted_rows(residuals) if len(residuals) else 0
        observation = Observation(value, outputs, constraints, error, residuals, seconds, omitted)
        contents.append(Entry(query, observation))
        contents.ending = None


def number(value: Any) -> float:
    if isinstance(value, int | float):
        return float(value)
    if not isinstance(value, str) or value.lower() not in _NOT_FINITE:
        raise TypeError(f'{reprlib.repr(value)} is not a number, "nan", "inf" or "-inf"')
    return _NOT_FINITE[value.lower()]


def numbers(values: list[Any], count: int) -> Array:
    if len(values) != count:
        raise TypeError(f"{len(values)} numbers where {count} belong")
    return np.array([number(value) for value in values], dtype=np.float64)
