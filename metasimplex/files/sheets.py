"""Reads columns from a text file or a workbook, as people save them, and accounts for each line."""

import codecs
import io
import itertools
import math
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path

from metasimplex.core.arrays import Array
from metasimplex.files.access import read_at_most
from metasimplex.files.cells import FIXED_FORMAT, Column, decimal_mark
from metasimplex.files.dialect import Dialect, Source
from metasimplex.files.headers import (
    HEADER_ROWS,
    SAMPLE_ROWS,
    find_header,
    no_header,
    place_of,
    plain,
)
from metasimplex.files.layouts import GRID
from metasimplex.files.rows import COMMENTED, REMARK, SHOWN, Body, Line, Tally
from metasimplex.files.text import MARK, encoding_of
from metasimplex.files.times import Axis
from metasimplex.files.workbooks import Workbook

MAX_BYTES, MAX_ROWS, MAX_LINE = 2**26, 10**6, 2**20  # guards on memory
OPENING = HEADER_ROWS + SAMPLE_ROWS


class Sheet:
    """The rows under the header that has these columns. Names match in any case.

    Reading stops with `is_cut_off` once the first column has more than `most` numbers.
    """

    def __init__(
        self,
        path: Path,
        columns: Sequence[str],
        dialect: Dialect | None = None,
        most: float = math.inf,
    ) -> None:
        self.name, self._source, dialect = path.name, Source(path.name), dialect or Dialect()
        lines = self._limited(_lines(path, columns, dialect))
        opening = list(itertools.islice(lines, OPENING))
        texts = [text for _, text in opening]
        if (found := find_header(texts, columns, dialect)) is None:
            raise ValueError(no_header(self.name, texts, columns, dialect))
        first, self._layout, sample = found
        self.header, self.header_line = self._layout.names, opening[first][0]
        if self._layout.separator == GRID:
            dialect = dialect._replace(decimal=None)
        self._places = {name: place_of(name, self.header, self.name) for name in columns}
        self._columns = {name: Column(name, self._source, dialect, True) for name in columns}
        self._lines, self._marks, self.is_cut_off = array("q"), set[str](), False
        body = Body(self._layout, list(self._places.values()), sample, self._source, dialect)
        self._read(body, itertools.chain(opening[first + 1 :], lines), most)
        above = [number for number, _ in opening[:first]]
        self.skipped = {"above the header": Tally(first, tuple(above[:SHOWN]))} if first else {}
        self.skipped |= body.skipped
        self.doubts = list(self._doubts(body, any(map(FIXED_FORMAT.search, sample[:-1]))))

    @property
    def lines(self) -> list[int]:
        return self._lines.tolist()

    def numbers(self, column: str) -> Array:
        """Return a column, with NaN for its empty cells."""
        self._columns[column].refuse_times()
        return self.axis(column).values

    def axis(self, column: str) -> Axis:
        """Return a column that may hold dates or times."""
        if self._layout.separator == GRID:
            return self._columns[column].read(".", ".")
        # Semicolons are what spreadsheets write where the comma marks decimals.
        return self._columns[column].read(
            self._marks, None if self._layout.separator == ";" else "."
        )

    def _read(self, body: Body, lines: Iterator[Line], most: float) -> None:
        adders = [(self._places[name], column.add) for name, column in self._columns.items()]
        first, numbers, marks = next(iter(self._columns.values())), self._lines, self._marks
        for number, cells in body.rows(lines):
            numbers.append(number)
            for place, add in adders:
                add(number, cells[place])
            if not marks or len(numbers) <= SAMPLE_ROWS:
                marks.update(filter(None, map(decimal_mark, cells)))
            if first.filled > most:
                self.is_cut_off = True
                break
        if not numbers:
            raise ValueError(f"{self.name} has no rows under its header")

    def _doubts(self, body: Body, is_formatted: bool) -> Iterator[str]:
        """Yield what the reader has decided, and that the user should know of."""
        for kind in sorted(body.skipped.keys() & {COMMENTED, REMARK}):
            yield f"left out, as {kind}: {body.skipped[kind]} of {self.name}"
        if body.padded.total:
            yield f"the last cells are taken as empty in {body.padded} of {self.name}"
        if self._layout.has_row_names:
            yield f"the first cell in each row of {self.name} is taken as that row's number"
        if not body.last_line.endswith(("\n", '"')):
            place = len(self._layout.cells(body.last_line)) - 1
            last = [column for name, column in self._columns.items() if self._places[name] == place]
            if last and last[0].may_be_cut(self._lines[-1], is_formatted):
                yield f"row {self._lines[-1]} of {self.name} has no line end, and may be cut short"

    def _limited(self, lines: Iterator[str]) -> Iterator[Line]:
        empty = 0
        for number, line in enumerate(lines, 1):
            empty += line.isspace()
            if number - empty > MAX_ROWS + HEADER_ROWS or empty > 2 * MAX_ROWS:
                raise ValueError(f"{self.name} has more rows than the limit of {MAX_ROWS}")
            if len(line) > MAX_LINE:
                raise self._source.error(number, f" is over the limit of {MAX_LINE} characters")
            # A workbook's empty rows do not count toward the place of its header.
            if not (line.isspace() and GRID in line):
                yield number, line


def _lines(path: Path, columns: Sequence[str], dialect: Dialect) -> Iterator[str]:
    content = read_at_most(path, MAX_BYTES, str(path))
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path.name} is an old or locked workbook; save it as .xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        book = Workbook(content, path.name, dialect.decimal)
        return book.lines(_title(book, path.name, columns, dialect))
    text = _decode(content, path.name, dialect.encoding).lstrip(MARK).rstrip("\x1a\0")
    # As UTF-8, the text takes a quarter of the room that StringIO would give it.
    stream = io.BytesIO(text.replace(GRID, " ").encode(errors="replace"))
    return io.TextIOWrapper(stream, "utf-8")


def _decode(content: bytes, name: str, encoding: str | None) -> str:
    try:
        return content.decode(codecs.lookup(encoding or encoding_of(content)).name)
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}; try one such as cp1251") from None
    except UnicodeDecodeError as error:
        if encoding or error.encoding != "utf-8":
            raise ValueError(f"{name} is not valid {error.encoding} text") from None
    # Digits are the same in every code page, so a wrong guess can only fail to find a column.
    return content.decode("cp1252", "replace")


def _title(book: Workbook, name: str, columns: Sequence[str], dialect: Dialect) -> str:
    """Return the sheet that the user has named, or else the one that has the columns."""
    if dialect.sheet is not None:
        if not (named := [each for each in book.titles if plain(each) == plain(dialect.sheet)]):
            raise ValueError(
                f"{name} has no sheet {dialect.sheet!r}, only {', '.join(book.titles)}"
            )
        return named[0]
    openings = {
        title: list(
            itertools.islice(
                filter(str.strip, itertools.islice(book.lines(title), MAX_ROWS)), OPENING
            )
        )
        for title in book.titles
    }
    fitting = [title for title, lines in openings.items() if find_header(lines, columns, dialect)]
    if len(fitting) > 1:
        raise ValueError(
            f'{name} has such columns in {", ".join(fitting)}; give sheet = "{fitting[0]}"'
        )
    if not fitting:
        wanted = plain(columns[0])
        likeliest = max(
            openings.values(), key=lambda lines: (wanted in plain("".join(lines)), len(lines))
        )
        raise ValueError(no_header(name, likeliest, columns, dialect))
    return fitting[0]
