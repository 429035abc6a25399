"""Turns the cells of one column into numbers. The decimal mark is settled for the whole column."""

import math
import re
from array import array
from collections import deque
from collections.abc import Collection

import numpy as np

from metasimplex.files.dialect import Dialect, Source
from metasimplex.files.text import is_number, parse_number
from metasimplex.files.times import Axis, is_time, read_times

MISSING = frozenset({"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "\N{EM DASH}"})
UNCALCULATED = "#UNCALCULATED!"  # stands for a workbook's formula that has no value
AS_TEXT = " (as text)"  # follows a workbook's text whose mark is ambiguous
EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be one and a bit, or over 1000
FIXED_FORMAT = re.compile(r"[.,]\d+0(?!\d)")  # only a fixed number of decimals ends in a zero
TOUCHING = re.compile(r"\.[-+\deEdD]+\.\d")
RECENT = 30  # guard: so many cells with the same decimals are no accident either
_PLAIN = re.compile(r"(?![+-]?[1-9]\d{0,2}\.\d{3}$)[+-]?\d+(\.\d*)?(?:[eE][+-]?\d+)?", re.ASCII)
_SIMPLE = re.compile(r"-?\d+\.?\d*(?:e[+-]\d+)?", re.ASCII)  # a quick test for most cells
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,'’ ])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")  # noqa: RUF001
_RANGE = re.compile(r"\d[.,]\d{1,2}-\d{3}")  # or else Fortran's exponent without its letter
_FROM_THE_MARK = re.compile(r"[.,].*")
_SHAPES = str.maketrans("012345678dDE-", "999999999eee+")
_OTHER_MARK = {".": ",", ",": "."}
Seen = dict[str, tuple[int, str]]  # the first line and cell with each mark


class Column:
    """Takes cells one by one, and keeps only their numbers, or their texts if they are times."""

    def __init__(self, label: str, source: Source, dialect: Dialect, has_gaps: bool) -> None:
        self._label, self._source, self._dialect = label, source, dialect
        codes = [each for each in dialect.missing or () if isinstance(each, str)]
        self._missing = MISSING | {each.strip().lower() for each in codes} if has_gaps else set()
        self._values, self._recent = array("d"), deque[str](maxlen=RECENT + 1)
        self._sure: Seen = {}
        self._doubtful: Seen = {}
        self._doubtful_rows = {mark: array("q") for mark in ".,"}
        self._times: dict[int, tuple[int, str]] = {}  # by row
        self.filled = 0  # the cells that are not empty

    def __len__(self) -> int:
        return len(self._values)

    def add(self, line: int, cell: str) -> None:
        if match := _PLAIN.fullmatch(cell):
            value = float(cell)
            if match[1] and "." not in self._sure:
                self._sure["."] = line, cell
        else:
            try:
                value = self._unusual(line, " ".join(cell.split()))
            except ValueError as error:
                raise self._error(line, str(error)) from None
        self._values.append(value)
        self._recent.append(cell)
        self.filled += value == value

    def may_be_cut(self, line: int, is_formatted: bool) -> bool:
        """Judge a last cell that no line end follows, by whether it has the decimals of the rest.

        It is refused if they are written in a fixed format, and only doubted otherwise.
        """
        *earlier, last = self._recent
        shapes = {shape_of(each) for each in earlier if is_number(each)}
        # An empty cell stands out only among cells that are all filled.
        is_a_stub = last in ("", "-") and all(map(is_number, earlier))
        if len(earlier) < 2 or len(shapes) != 1 or not (is_a_stub or is_number(last)):
            return False
        usual, own = shapes.pop(), shape_of(last)
        is_short = own != usual and usual.startswith(own)
        if is_short and (is_formatted or "e" in own or len(earlier) == RECENT):
            raise self._error(
                line,
                f"{last!r} has fewer digits than the rest, and the file ends as if cut short; "
                "if the line is whole, put a line end after it",
            )
        return is_short

    def read(self, marks: Collection[str], usual_mark: str | None) -> Axis:
        """`marks` are the decimal marks of the whole table, and `usual_mark` is the last resort."""
        if self._times:
            return self._as_times()
        values, decimal = np.array(self._values), self._dialect.decimal
        if decimal and (other := self._sure.get(_OTHER_MARK[decimal])):
            raise self._error(other[0], f"{other[1]} does not have the decimal mark {decimal!r}")
        if self._doubtful:
            rows = self._doubtful_rows[_OTHER_MARK[decimal or self._decimal(marks, usual_mark)]]
            values[rows] = np.round(1000 * values[rows])
        codes = [each for each in self._dialect.missing or () if not isinstance(each, str)]
        return Axis(np.where(np.isin(values, codes), math.nan, values))

    def _decimal(self, marks: Collection[str], usual_mark: str | None) -> str:
        if list(self._sure) == list(self._doubtful) == ["."]:
            return "."
        if len(evidence := {*self._sure, *marks}) == 1:
            return next(iter(evidence))
        if not evidence and list(self._doubtful) == [usual_mark]:
            return next(iter(self._doubtful))
        line, cell = min(self._doubtful.values())
        raise self._error(
            line,
            f"the mark in {cell} may be for decimals or thousands; write decimal points and no "
            f'thousands marks, or give {self._source.prefix}decimal = "." or ","',
        )

    def _unusual(self, line: int, cell: str) -> float:
        if cell.lower() in self._missing:
            return math.nan
        cell = cell.replace("\N{MINUS SIGN}", "-").replace("(ind)", "")
        if EITHER.fullmatch(cell):
            self._doubtful.setdefault(cell[-4], (line, cell))
            self._doubtful_rows[cell[-4]].append(len(self._values))
            return float(cell.replace(",", "."))
        if mark := decimal_mark(cell):
            self._sure.setdefault(mark, (line, cell))
        if grouped := _GROUPED.fullmatch(cell):
            cell = cell.replace(grouped[1], "")
        if is_time(cell):
            self._times[len(self._values)] = line, cell
            return math.nan
        self._refuse_impostors(cell)
        return parse_number(cell.replace(",", ".") if is_number(cell) else cell)

    def _refuse_impostors(self, cell: str) -> None:
        if cell == UNCALCULATED:
            raise ValueError(
                "its formula was never calculated; open the workbook in a spreadsheet, "
                "recalculate it and save it"
            )
        if cell.endswith(AS_TEXT):
            raise ValueError(
                f"the comma in {cell} may be for decimals or thousands; make the cell a number, "
                'or give decimal = "." or ","'
            )
        is_a_range = bool(self._missing and _RANGE.fullmatch(cell)) and not any(
            "e" in shape_of(each) for each in self._recent
        )
        if is_a_range or not (is_number(cell) or set(cell) == {"*"}):
            may_be_a_code = self._missing and len(cell) < 20 and not re.search(r"\d.*\d", cell)
            remedy = f"; if it stands for no value, give missing = [{cell!r}]"
            raise ValueError(f"{cell[:40]!r} is not a number" + remedy * bool(may_be_a_code))

    def _as_times(self) -> Axis:
        if self.filled:
            line, cell = next(iter(self._times.values()))
            raise self._error(line, f"{cell!r} is not a number, as others in its column are")
        lines, cells = zip(
            *(self._times.get(row, (0, "")) for row in range(len(self))), strict=True
        )
        return read_times(cells, lines, self._dialect.date_order, self._source)

    def refuse_times(self) -> None:
        for line, cell in self._times.values():
            raise self._error(line, f"{cell!r} is not a number")

    def _error(self, line: int, complaint: str) -> ValueError:
        return self._source.error(line, f", column {self._label}: {complaint}")


def decimal_mark(cell: str) -> str | None:
    """Return the decimal mark of a cell that can be read in only one way."""
    if ("," not in cell and "." not in cell) or EITHER.fullmatch(cell):
        return None
    if grouped := _GROUPED.fullmatch(" ".join(cell.split())):
        return grouped[2] or _OTHER_MARK.get(grouped[1])
    return ("," if "," in cell else ".") if is_number(cell) else None


def is_value(cell: str) -> bool:
    """Return whether a cell is a number in any style, a time, or Fortran's overflow stars."""
    if _SIMPLE.fullmatch(cell) or is_number(cell.replace("(ind)", "")) or is_time(cell):
        return True
    return set(cell) == {"*"} or _GROUPED.fullmatch(" ".join(cell.split())) is not None


def are_touching(cell: str) -> bool:
    """Return whether a cell is decimal numbers that have run together."""
    return TOUCHING.search(cell) is not None and not is_value(cell)


def shape_of(cell: str) -> str:
    """Return what a format fixes: the decimals and the exponent, with 9 for each digit."""
    mark = _FROM_THE_MARK.search(cell)
    return mark[0].translate(_SHAPES) if mark else ""
