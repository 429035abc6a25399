"""Where a number, or a series of them, is found in what a simulator leaves."""

import contextlib
import difflib
import itertools
import math
import re
from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from metasimplex.core.arguments import choice, whole_number
from metasimplex.core.arrays import Array
from metasimplex.external import scanning
from metasimplex.external.numbers import number_in, read_numbers
from metasimplex.external.run_folder import inside
from metasimplex.external.scanning import Found
from metasimplex.workers.programs import tail

SELECTORS = ("after", "pattern", "key", "column")
READING_KEYS = (*SELECTORS, "file", "take")
MAX_SERIES = 10**7  # guard on memory
LAST_BYTES = 2**16  # guard on memory: where a last line, or a hint, is looked for
SUMMARIES: dict[str, Callable[[Array], Any]] = {
    "min": np.min,
    "max": np.max,
    "mean": np.mean,
    "sum": np.sum,
}


@dataclass(frozen=True)
class Results:
    """What one call has left: its standard output, and its folder."""

    output: IO[bytes]
    folder: Path

    @contextlib.contextmanager
    def open(self, name: str | None) -> Iterator[IO[bytes]]:
        if name is None:
            yield self.output
            return
        if not (self.folder / name).is_file():
            present = sorted(each.name for each in self.folder.iterdir())
            raise ValueError(f"it wrote no file {name}; its folder has {', '.join(present[:20])}")
        with open(self.folder / name, "rb") as file:
            yield file


@dataclass(frozen=True)
class Reading:
    """One of SELECTORS with its argument, or neither for the last line."""

    selector: str | None = None
    argument: Any = None
    file: str | None = None  # None for standard output
    take: str | None = None

    def __str__(self) -> str:
        how = {
            None: "on the last line",
            "after": f"after {self.argument!r}",
            "pattern": f"by the pattern '{self.argument}'",
            "key": f"under the JSON key {self.argument!r}",
            "column": f"in the column {self.argument!r}",
        }
        return f"{how[self.selector]} in {self.file or 'its output'}"

    def last_line(self, results: Results, count: int | None) -> list[float]:
        with results.open(self.file) as file:
            try:
                return read_numbers(tail(file, LAST_BYTES), count)
            except ValueError as error:
                raise ValueError(f"{self.file}: {error}" if self.file else str(error)) from None

    def number(self, results: Results) -> float:
        if self.selector is None:
            return self.last_line(results, 1)[0]
        if self.take in SUMMARIES:
            return float(SUMMARIES[self.take](self.series(results)))
        with results.open(self.file) as file, contextlib.closing(self._found(file)) as found:
            chosen = next(found)
            for other in () if self.take == "first" else found:
                if self.take == "last":
                    chosen = other
                elif not _equal(self._number(chosen), self._number(other)):
                    raise ValueError(
                        f"there are different numbers {self}, in {chosen.nearby!r} and in "
                        f'{other.nearby!r}; say which, with take = "last" or "first"'
                    )
            return self._number(chosen)

    def series(self, results: Results) -> Array:
        if self.selector is None:
            return np.array(self.last_line(results, None))
        with results.open(self.file) as file, contextlib.closing(self._found(file)) as found:
            numbers = np.fromiter(map(self._number, itertools.islice(found, MAX_SERIES + 1)), float)
        if len(numbers) > MAX_SERIES:
            raise ValueError(f"there are more numbers {self} than the limit of {MAX_SERIES}")
        return numbers

    def _found(self, file: IO[bytes]) -> Generator[Found, None, None]:
        """Yield one match or more, or else say what the text has instead."""
        if self.selector == "key":
            found = scanning.json_values(file, self.argument)
        elif self.selector == "column":
            found = scanning.column_cells(file, self.argument)
        elif self.selector == "after":
            found = scanning.matches(file, scanning.after_marker(self.argument))
        else:
            found = scanning.matches(file, re.compile(self.argument, re.MULTILINE))
        first = next(found, None)
        if first is None:
            raise ValueError(f"there is no number {self}{self._nearest(tail(file, LAST_BYTES))}")
        yield first
        yield from found

    def _number(self, found: Found) -> float:
        try:
            return number_in(re.sub(r"(?<=\d)\.$", "", found.word))
        except ValueError as error:
            raise ValueError(f"{error}, {self}: {found.nearby!r}") from None

    def _nearest(self, text: str) -> str:
        lines = [" ".join(line.split())[:160] for line in text.splitlines() if line.strip()]
        if not lines:
            return ", which is empty"
        wanted = str(self.argument).lower()
        starts = {line[: len(wanted) + 1].lower(): line for line in lines[-2000:]}
        close = [line for line in lines if wanted in line.lower()]
        close += [starts[each] for each in difflib.get_close_matches(wanted, starts, 1)]
        if close:
            return f"; the nearest line is {close[0]!r}"
        return f"; it ends with {lines[-1]!r}" if self.file else ""


def read_reading(where: str, fields: Mapping[str, Any]) -> Reading:
    """Take the keys of READING_KEYS from a table of the problem file."""
    selectors = [name for name in SELECTORS if name in fields]
    if len(selectors) > 1:
        raise ValueError(f"{where} has both {selectors[0]} and {selectors[1]}; keep one")
    file = inside(f"{where}.file", fields["file"]) if "file" in fields else None
    if not selectors:
        if "take" in fields:
            raise ValueError(f"{where}.take needs one of {', '.join(SELECTORS)}")
        return Reading(file=file)
    takes = ("first", "last", *SUMMARIES)
    take = choice(f"{where}.take", fields["take"], takes) if "take" in fields else None
    argument = read_argument(f"{where}.{selectors[0]}", selectors[0], fields[selectors[0]])
    return Reading(selectors[0], argument, file, take)


def read_argument(where: str, selector: str, given: Any) -> str | int:
    if selector == "column" and not isinstance(given, str):
        return whole_number(where, given, 1)
    if not isinstance(given, str) or not given.strip():
        raise ValueError(f"{where} must be a text in quotes")
    if selector == "pattern":
        try:
            groups = re.compile(given).groups
        except (re.error, RecursionError, OverflowError) as error:
            raise ValueError(f"{where} is not a regular expression: {error}") from None
        if groups != 1:
            raise ValueError(
                f"{where} has {groups} groups, and needs one, around the number: 'gain (\\S+) dB'"
            )
    return given if selector == "pattern" else given.strip()


def _equal(first: float, second: float) -> bool:
    return first == second or (math.isnan(first) and math.isnan(second))
