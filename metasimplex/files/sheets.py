"""Reads columns of numbers from a CSV file or a workbook, as people save them."""

import codecs
import csv
import io
import itertools
import math
import re
import reprlib
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from metasimplex.core.arguments import suggestion
from metasimplex.core.arrays import Array
from metasimplex.files.access import read_at_most
from metasimplex.files.text import MARK, encoding_of, is_number, parse_number

MAX_BYTES, MAX_ROWS = 2**26, 10**6  # guards on memory
HEADER_ROWS = 200  # guard on time: the header is among the first rows
SEPARATORS = "\t;|, "
MISSING = frozenset({"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "\N{EM DASH}"})
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be one and a bit, or over 1000
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_HEADING = re.compile(r"^#+ +")  # a mark before the names is not a column
_SUMMARY = re.compile(r"(?:grand |sub)?(?:total|sum|summe|mean|average|median|gesamt)s?:?")

Row = tuple[int, list[str]]  # with its number in the file


class Dialect(NamedTuple):
    """What the user may say about a file, where it cannot be told from the file itself."""

    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None


class Sheet:
    """The rows under the header that has these columns. Names match in any case."""

    def __init__(self, path: Path, columns: Sequence[str], dialect: Dialect | None = None) -> None:
        self.name, dialect = path.name, dialect or Dialect()
        content = _content(path)
        if content.startswith(b"PK\x03\x04"):
            separator, rows = "", _workbook_rows(content, self.name, columns, dialect.sheet)
        else:
            separator, rows = _text_rows(content, self.name, columns, dialect.encoding)
        first = _header_index(rows, columns)
        if first is None:
            raise ValueError(_no_header(self.name, [rows], columns))
        self.header = rows[first][1]
        self._rows = self._data(rows[first + 1 :], [self._place(name) for name in columns])
        self._decimal = dialect.decimal or self._decimal_mark(separator)

    @property
    def lines(self) -> list[int]:
        return [line for line, _ in self._rows]

    def numbers(self, column: str) -> Array:
        """Return a column, with NaN for its empty cells."""
        place, numbers = self._place(column), []
        for line, cells in self._rows:
            try:
                numbers.append(self._number(cells[place]))
            except ValueError as error:
                raise ValueError(f"row {line} of {self.name}, column {column}: {error}") from None
        return np.array(numbers)

    def _place(self, column: str) -> int:
        places = [at for at, name in enumerate(self.header) if name == column]
        places = places or [at for at, name in enumerate(self.header) if _same(name, column)]
        if len(places) != 1:
            raise ValueError(f"{self.name} has {len(places)} columns named {column!r}")
        return places[0]

    def _data(self, rows: list[Row], places: list[int]) -> list[Row]:
        """Leave out empty rows, comments, repeats of the header, and a row of units under it."""
        width, kept = len(self.header), list[Row]()
        for at, (line, cells) in enumerate(rows):
            if not any(cells) or cells == self.header or re.match(r"#(?![A-Z/0]+\b)", cells[0]):
                continue
            if any(cells[width:]):
                raise ValueError(
                    f"row {line} of {self.name} has more cells than its header; "
                    "if commas mark decimals, separate the columns with semicolons"
                )
            cells = (cells + [""] * width)[:width]
            if label := next((cell for cell in cells if _SUMMARY.fullmatch(_plain(cell))), None):
                raise ValueError(f"row {line} of {self.name} is a {label!r}, not data; delete it")
            is_text = all(_is_unit(cells[place]) for place in places)
            if at or not is_text or any(map(is_number, cells)):
                kept.append((line, cells))
        if not kept:
            raise ValueError(f"{self.name} has no rows under its header")
        return kept

    def _decimal_mark(self, separator: str) -> str | None:
        """Return the mark that the unambiguous cells use, or None if they do not settle it."""
        marks = {_mark_in(cell) for _, cells in self._rows for cell in cells} - {None}
        if not separator or len(marks) == 1:
            return marks.pop() if separator else "."
        has_commas = any("," in cell and is_number(cell) for _, row in self._rows for cell in row)
        return None if has_commas or (separator == ";" and len(self.header) > 1) else "."

    def _number(self, cell: str) -> float:
        if cell.lower() in MISSING:
            return math.nan
        if self._decimal is None and _EITHER.fullmatch(cell):
            raise ValueError(
                f"the mark in {cell} may be for decimals or thousands; save the file with commas "
                'between its columns and decimal points, or in [fit] give decimal = "." or ","'
            )
        decimal = self._decimal or _mark_in(cell) or "."
        if (grouped := _GROUPED.fullmatch(cell)) and grouped[1] != decimal:
            cell = cell.replace(grouped[1], "")
        if ("," if decimal == "." else ".") in cell and is_number(cell):
            raise ValueError(f"{cell} does not have the decimal mark of the rest, {decimal!r}")
        return parse_number(cell.replace(",", ".") if is_number(cell) else cell)


def _mark_in(cell: str) -> str | None:
    """Return the decimal mark of a cell that can be read in only one way."""
    if ("," not in cell and "." not in cell) or _EITHER.fullmatch(cell):
        return None
    if grouped := _GROUPED.fullmatch(cell):
        return grouped[2] or {".": ",", ",": "."}[grouped[1]]
    return ("," if "," in cell else ".") if is_number(cell) else None


def _is_unit(cell: str) -> bool:
    return cell.lower() not in MISSING and not re.match(r"[-+.,<>~#\s]*\d(?!/)|#", cell)


def _content(path: Path) -> bytes:
    content = read_at_most(path, MAX_BYTES, str(path))
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path.name} is an old or locked workbook; save it as .xlsx or CSV")
    return content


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


def _text_rows(
    content: bytes, name: str, columns: Sequence[str], encoding: str | None
) -> tuple[str, list[Row]]:
    """Return the separator under which the widest header has the columns, and the rows."""
    text = _decode(content, name, encoding).lstrip(MARK).rstrip("\x1a\0")
    heads = {
        separator: list(itertools.islice(_split(text, separator), HEADER_ROWS))
        for separator in SEPARATORS
    }
    widths = {
        separator: 1 if separator == " " else len(rows[index][1])  # a name may hold spaces
        for separator, rows in heads.items()
        if (index := _header_index(rows, columns)) is not None
    }
    if not widths:
        raise ValueError(_no_header(name, list(heads.values()), columns))
    separator = max(widths, key=widths.__getitem__)
    try:
        return separator, _limited(_split(text, separator, is_whole=True), name)
    except csv.Error as error:
        raise ValueError(f"{name} is not valid CSV: {error}") from None


def _split(text: str, separator: str, is_whole: bool = False) -> Iterator[Row]:
    lines: Iterator[str] = io.StringIO(text, newline=None)
    if separator == " ":
        lines = (_HEADING.sub("#", line.replace("\t", " ").strip()) for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, [" ".join(cell.split()) for cell in cells]
    except csv.Error:
        if is_whole:
            raise


def _workbook_rows(
    content: bytes, name: str, columns: Sequence[str], wanted: str | None
) -> list[Row]:
    sheets = _worksheets(content, name)
    if wanted is not None:
        if not (named := [title for title in sheets if _same(title, wanted)]):
            raise ValueError(f"{name} has no sheet {wanted!r}, only {', '.join(sheets)}")
        return sheets[named[0]]
    fitting = [title for title, rows in sheets.items() if _header_index(rows, columns) is not None]
    if len(fitting) > 1:
        raise ValueError(
            f'{name} has such columns in {", ".join(fitting)}; give sheet = "{fitting[0]}"'
        )
    if not fitting:
        raise ValueError(_no_header(name, list(sheets.values()), columns))
    return sheets[fitting[0]]


def _worksheets(content: bytes, name: str) -> dict[str, list[Row]]:
    try:
        import openpyxl
    except ImportError:
        raise ValueError(f"{name} needs openpyxl; install with pip install '.[excel]'") from None
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(each.file_size for each in archive.infolist()) > 4 * MAX_BYTES:
                raise ValueError(f"it unpacks to more than the limit of {MAX_BYTES >> 18} MiB")
        with warnings.catch_warnings(action="ignore"):  # about styles and the like
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs record wrong ones
                rows = (list(map(_cell_text, row)) for row in sheet.iter_rows(values_only=True))
                sheets[sheet.title] = _limited(enumerate(rows, 1), name)
    except Exception as error:  # a damaged archive may raise anything
        raise ValueError(f"cannot read {name} as an .xlsx workbook: {error}") from None
    return sheets


def _cell_text(value: object) -> str:
    if isinstance(value, str) and _EITHER.fullmatch(value.strip()) and "," in value:
        return f"{value} (as text)"  # which is then refused, since its mark is ambiguous
    text = "" if value is None else " ".join(str(value).split())
    return text.replace(",", ".") if is_number(text) else text


def _limited(rows: Iterator[Row], name: str) -> list[Row]:
    listed = list(itertools.islice((row for row in rows if any(row[1])), MAX_ROWS + 1))
    if len(listed) > MAX_ROWS:
        raise ValueError(f"{name} has more rows than the limit of {MAX_ROWS}")
    return listed


def _header_index(rows: list[Row], columns: Sequence[str]) -> int | None:
    """Return the first of the widest rows that name the columns, since a title may name one."""
    wanted = set(map(_plain, columns))
    fitting = [
        at for at, (_, cells) in enumerate(rows[:HEADER_ROWS]) if wanted <= set(map(_plain, cells))
    ]
    return max(fitting, key=lambda at: sum(map(bool, rows[at][1])), default=None)


def _no_header(name: str, readings: list[list[Row]], columns: Sequence[str]) -> str:
    """Say which column is missing, from the row that is most like a header."""
    texts = [cells for rows in readings for _, cells in rows[:HEADER_ROWS] if any(cells)]
    texts = [cells for cells in texts if not any(map(is_number, cells))]
    if not texts:
        return f"{name} has no header; its first row must name the column {columns[0]!r}"
    wanted = set(map(_plain, columns))
    header = max(texts, key=lambda row: (len(wanted & set(map(_plain, row))), len(row)))
    missing = next(each for each in columns if _plain(each) not in map(_plain, header))
    hint = "" if "".join([*header, missing]).isascii() else "; if those look wrong, give encoding"
    return (
        f"{name} has no column {missing!r}{suggestion(missing, header)}; "
        f"it has {reprlib.repr(header)}{hint}"
    )


def _same(first: str, second: str) -> bool:
    return _plain(first) == _plain(second)


def _plain(name: str) -> str:
    name = unicodedata.normalize("NFKC", name).casefold().lstrip("#% " + MARK)
    return " ".join(name.replace("_", " ").split())
