"""The journal file: a header, then one line per evaluation, with the odd event between."""

import math
import reprlib
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from metasimplex.checks import whole_number
from metasimplex.files import PathLike
from metasimplex.lines import LineFile
from metasimplex.run.gateway import Reading
from metasimplex.simplex.step import Array

FORMAT, VERSION = "metasimplex-journal", 1
_NOT_FINITE = {"nan": math.nan, "inf": math.inf, "-inf": -math.inf}


class Request(NamedTuple):
    """One evaluation that a run wants."""

    point: Array
    stream: int
    size: int | None

    @property
    def key(self) -> tuple[bytes, int, int | None]:
        return self.point.tobytes(), self.stream, self.size


class Entry(NamedTuple):
    request: Request
    reading: Reading


@dataclass
class Contents:
    header: dict[str, Any]
    entries: list[Entry] = field(default_factory=list)
    budget: float = math.inf  # the latest one
    since_budget: int = 0  # the first entry that was made with it
    restart: Array | None = None  # where the run last went on from, after its path had changed
    since_restart: int = 0


class Journal:
    def __init__(self, path: PathLike, problem: dict[str, Any], about: dict[str, Any]) -> None:
        """Open the journal of this problem, or begin it. `about` only describes the run."""
        self._file = LineFile(path, "journal")
        try:
            self.contents = self._read(plain(problem)) or self._begin(plain(problem), plain(about))
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._file.close()

    def add(self, entries: list[Entry]) -> None:
        self._file.append(*map(_line, entries))

    def note_budget(self, budget: float) -> None:
        self._file.append({"budget": plain(budget)})
        self.contents.budget, self.contents.since_budget = budget, len(self.contents.entries)

    def note_restart(self, point: Array) -> None:
        self._file.append({"restart": plain(point)})
        self.contents.restart, self.contents.since_restart = point, len(self.contents.entries)

    def _begin(self, problem: dict[str, Any], about: dict[str, Any]) -> Contents:
        header = {"format": FORMAT, "version": VERSION, **about, "problem": problem}
        self._file.append(header)
        return Contents(header, budget=_number(header["budget"]))

    def _read(self, problem: dict[str, Any]) -> Contents | None:
        contents = None
        for number, line in self._file.read(f'"format":"{FORMAT}"'.encode()):
            try:
                if contents is None:
                    self._check_header(line, problem)
                    contents = Contents(line, budget=_number(line["budget"]))
                else:
                    _take(line, contents, problem)
            except (KeyError, TypeError, AttributeError, OverflowError) as error:
                raise ValueError(
                    f"line {number} of {self._file.name} is damaged ({error!r})"
                ) from None
        return contents

    def _check_header(self, header: dict[str, Any], problem: dict[str, Any]) -> None:
        if whole_number("the journal's version", header["version"], 1) > VERSION:
            raise ValueError(f"{self._file.name} is of a newer format; upgrade metasimplex")
        for name, theirs in header["problem"].items():
            if problem.get(name) != theirs and name in problem:
                raise ValueError(
                    f"{self._file.name} belongs to another problem: its {name} is "
                    f"{reprlib.repr(theirs)}, not {reprlib.repr(problem[name])}"
                )


def plain(value: Any) -> Any:
    """Return the value in the terms of strict JSON, which has no NaN or infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return repr(float(value)) if isinstance(value, float) and not math.isfinite(value) else value


def _line(entry: Entry) -> dict[str, Any]:
    request, reading = entry
    line = {"x": request.point.tolist(), "fun": plain(reading.value)}
    extras = {"stream": request.stream, "size": request.size, "error": reading.error}
    extras |= {"outputs": plain(reading.outputs), "excess": plain(reading.excess)}
    return line | {name: value for name, value in extras.items() if value}


def _take(line: dict[str, Any], contents: Contents, problem: dict[str, Any]) -> None:
    dim, count = len(problem["x0"]), len(contents.entries)
    if "budget" in line:
        contents.budget, contents.since_budget = _number(line["budget"]), count
    elif "restart" in line:
        contents.restart, contents.since_restart = _numbers(line["restart"], dim), count
    else:
        request = Request(_numbers(line["x"], dim), int(line.get("stream", 0)), line.get("size"))
        outputs = _numbers(line.get("outputs", []), len(problem["output_bounds"][0]))
        excess = _numbers(line.get("excess", []), problem["limits"])
        reading = Reading(_number(line["fun"]), outputs, excess, str(line.get("error", "")))
        contents.entries.append(Entry(request, reading))


def _number(value: Any) -> float:
    return _NOT_FINITE[value] if isinstance(value, str) else float(value)


def _numbers(values: list[Any], count: int) -> Array:
    if len(values) != count:
        raise TypeError(f"{len(values)} numbers where {count} belong")
    return np.array([_number(value) for value in values], dtype=np.float64)
