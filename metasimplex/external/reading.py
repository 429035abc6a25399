"""Where a number, or a series of them, is found in what a simulator leaves."""

import contextlib
import difflib
import itertools
import math
import re
from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from metasimplex.core.arguments import choice, whole_number
from metasimplex.core.arrays import Array
from metasimplex.external import scanning
from metasimplex.external.columns import ColumnReader
from metasimplex.external.numbers import number_in, read_numbers, with_one_mark
from metasimplex.external.run_folder import inside
from metasimplex.external.scanning import Found
from metasimplex.files.dialect import Dialect, Source, read_dialect
from metasimplex.files.times import Axis, is_time, read_times
from metasimplex.workers.programs import tail

SELECTORS = ("after", "pattern", "key", "column")
TABLE_KEYS = ("decimal", "widths", "row_names", "date_order")  # of a dialect, for a column
READING_KEYS = (*SELECTORS, "file", "take", *TABLE_KEYS)
MAX_SERIES = 10**7  # guard on memory
LAST_BYTES = 2**16  # guard on memory: where a last line, or a hint, is looked for
VECTOR_BYTES = 2**20  # guard on time: the same for a vector, which may be wrapped
SAY_WHICH = '; say which, with take = "last" or "first"'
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
    dialect: Dialect = Dialect()  # noqa: RUF009
    prefix: str = field(default="", compare=False)  # of the dialect's keys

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
                return read_numbers(tail(file, LAST_BYTES if count else VECTOR_BYTES), count)
            except ValueError as error:
                raise ValueError(f"{self.file}: {error}" if self.file else str(error)) from None

    def number(self, results: Results) -> float:
        if self.selector is None:
            return self.last_line(results, 1)[0]
        if self.take in SUMMARIES:
            return float(SUMMARIES[self.take](self.series(results)))
        if self.selector == "column":
            return self._one_of(
                self._column(results, 1 if self.take == "first" else math.inf).values
            )
        with results.open(self.file) as file, contextlib.closing(self._found(file)) as found:
            chosen = next(found)
            for other in () if self.take == "first" else found:
                if self.take == "last":
                    chosen = other
                elif not _equal(self._number(chosen), self._number(other)):
                    raise ValueError(
                        f"there are different numbers {self}, in {chosen.nearby!r} and in "
                        f"{other.nearby!r}{SAY_WHICH}"
                    )
            return self._number(chosen)

    def series(self, results: Results) -> Array:
        return self.axis(results, has_times=False).values

    def axis(self, results: Results, has_times: bool = True) -> Axis:
        """Return a series that may be of dates or times."""
        if self.selector is None:
            return Axis(np.array(self.last_line(results, None)))
        if self.selector == "column":
            axis = self._column(results, MAX_SERIES + 1, has_times)
        else:
            with results.open(self.file) as file, contextlib.closing(self._found(file)) as found:
                axis = self._matches(itertools.islice(found, MAX_SERIES + 1), has_times)
        if len(axis.values) > MAX_SERIES:
            raise ValueError(f"there are more numbers {self} than the limit of {MAX_SERIES}")
        return axis

    def _matches(self, found: Iterator[Found], has_times: bool) -> Axis:
        first = next(found)
        found = itertools.chain([first], found)
        if has_times and is_time(first.word):
            words = [each.word for each in found]
            source = self._source._replace(unit="match")
            return read_times(words, range(1, len(words) + 1), self.dialect.date_order, source)
        found, again = itertools.tee(found)
        pairs = zip(found, with_one_mark(each.word for each in again), strict=True)
        return Axis(np.fromiter((self._number(each) for each, _ in pairs), float))

    @property
    def _source(self) -> Source:
        return Source(self.file or "its output", "line", self.prefix)

    def _column(self, results: Results, most: float, has_times: bool = False) -> Axis:
        reader = ColumnReader(self.argument, self._source, self.dialect)
        with results.open(self.file) as file:
            with contextlib.closing(scanning.lines(file)) as lines:
                axis = reader.read(lines, most, has_times)
            if not len(axis.values):
                raise self._nothing_in(file)
        return axis

    def _one_of(self, numbers: Array) -> float:
        first = float(numbers[0])
        if (
            self.take is None
            and (other := next((x for x in numbers if not _equal(x, first)), None)) is not None
        ):
            raise ValueError(
                f"there are different numbers {self}, {first!r} and {float(other)!r}{SAY_WHICH}"
            )
        return float(numbers[-1]) if self.take == "last" else first

    def _nothing_in(self, file: IO[bytes]) -> ValueError:
        return ValueError(f"there is no number {self}{self._nearest(tail(file, LAST_BYTES))}")

    def _found(self, file: IO[bytes]) -> Generator[Found, None, None]:
        """Yield one match or more, or else say what the text has instead."""
        if self.selector == "key":
            found = scanning.json_values(file, self.argument)
        elif self.selector == "after":
            found = scanning.matches(file, scanning.after_marker(self.argument))
        else:
            found = scanning.matches(file, re.compile(self.argument, re.MULTILINE))
        first = next(found, None)
        if first is None:
            raise self._nothing_in(file)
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


def read_reading(where: str, fields: Mapping[str, Any], prefix: str = "") -> Reading:
    """Take the keys of READING_KEYS from a table of the problem file, TABLE_KEYS after a prefix."""
    dialect = read_dialect(where, fields, prefix)
    if dialect._replace(date_order=None) != Dialect() and "column" not in fields:
        key = next(prefix + each for each in TABLE_KEYS if prefix + each in fields)
        raise ValueError(f"{where}.{key} applies to a table, so it needs column")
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
    return Reading(selectors[0], argument, file, take, dialect, prefix)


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
