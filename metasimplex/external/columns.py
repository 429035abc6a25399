"""Reads a column of a table that lies among the other text of a simulator's output.

The cells are split and read as those of a data file are. What differs is that a line of words is
no error here: it is a remark, or the header of another table.
"""

import itertools
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from metasimplex.external.vectors import refuse_matlab_display
from metasimplex.files.cells import FIXED_FORMAT, MISSING, Column, are_touching, decimal_mark
from metasimplex.files.dialect import Dialect, Source
from metasimplex.files.headers import has_a_value, is_figure, plain, sample_of
from metasimplex.files.layouts import (
    SPACE,
    Layout,
    best_layout,
    headless_layout,
    name_lists,
    separator_of,
    split_at,
)
from metasimplex.files.rows import RULE, Line, misfit
from metasimplex.files.text import is_number
from metasimplex.files.times import Axis, is_time

CUT_HEADING = 15  # published: the characters of a name that ngspice prints
LONGEST_VERSION = 7  # guard: a longer word with several points is numbers that touch
SAMPLE_ROWS, SAMPLE_LENGTH = (
    40,
    2**18,
)  # guards: the lines and characters looked ahead, in each call
_MESSAGE = re.compile(r"\D:|=")


class _Lines(Iterator[Line]):
    """Numbered lines, of which the next ones can be looked at first."""

    def __init__(self, lines: Iterator[str]) -> None:
        # A row must not pass for a remark because of a stray quote.
        lines = (line.replace('"', "") if line.count('"') % 2 else line for line in lines)
        self._lines, self._ahead = enumerate(lines, 1), deque[Line]()

    def __next__(self) -> Line:
        return self._ahead.popleft() if self._ahead else next(self._lines)

    def ahead(self) -> Iterator[str]:
        length = 0
        for place in range(SAMPLE_ROWS):
            if place == len(self._ahead):
                self._ahead.extend(itertools.islice(self._lines, 1))
            if place == len(self._ahead) or length > SAMPLE_LENGTH:
                return
            length += len(self._ahead[place][1])
            yield self._ahead[place][1]


@dataclass
class _Table:
    """Tells the rows of one table from the lines between and after them."""

    header: str  # empty for a column that is given by its number
    layout: Layout
    place: int
    source: Source
    labels: set[str]  # the first cells of the rows, if those are texts, with 9 for each number
    is_formatted: bool
    has_times: bool
    follows_a_gap: bool = False  # an empty line has come since the last row
    heading: list[Line] = field(default_factory=list)  # lines of words since the last row
    firsts: deque[str] = field(default_factory=lambda: deque(maxlen=2))  # of the last rows
    suspect: ValueError | None = None  # about a line that is a damaged row if others follow
    has_ended: bool = False

    def row(self, number: int, line: str) -> list[str] | None:
        layout = self.layout
        cells = layout.cells(line)
        is_usual = len(cells) == len(layout.names) and not self.heading and layout.is_numeric[0]
        if not (is_usual and is_number(cells[0])):
            if not self._is_row(number, line, cells):
                return None
            cells = self._fitted(number, cells)
        if self.suspect:
            raise self.suspect
        self.firsts.append(cells[0])
        self.follows_a_gap = False
        return cells

    def is_interrupted(self, words: list[str], line: str) -> bool:
        """Return whether words that name the column are only a remark before the next row."""
        is_related = self._shared_names(words) >= min(2, len(words))
        return not (self.has_ended or is_related) and self._is_continued_by(line)

    def _is_continued_by(self, line: str) -> bool:
        """Return whether a line is a row whose first number goes on rising, or falling."""
        cells = self.layout.cells(line)
        if len(cells) != len(self.layout.names) or not self.firsts:
            return False
        try:
            steps = np.diff([float(each) for each in (*self.firsts, cells[0])])
        except ValueError:
            return False
        return bool((steps > 0).all() or (len(steps) > 1 and (steps < 0).all()))

    def _shared_names(self, names: list[str]) -> int:
        return len(set(map(plain, names)) & set(map(plain, self.layout.names)) - {""})

    def _is_row(self, number: int, line: str, cells: list[str]) -> bool:
        refuse_matlab_display(line)
        self.follows_a_gap |= line.isspace()
        if not any(cells) or RULE.fullmatch(line) or _is_comment(line, self.labels):
            return False
        if not has_a_value(line) or not any(map(is_figure, cells + line.split())):
            return self._is_an_empty_row(number, line, cells)
        if not self._is_like_a_row(number, line, cells):
            return False
        heading, self.heading = self.heading, []
        if heading and self._heads_another_table(heading, line, cells):
            self.has_ended = True
        return not self.has_ended

    def _is_an_empty_row(self, number: int, line: str, cells: list[str]) -> bool:
        if len(cells) == len(self.layout.names) and _mask(cells[0]) in self.labels:
            return True
        if self.firsts and self.header and ":" not in line:
            self.heading = [*self.heading[-2:], (number, line)]
        return False

    def _is_like_a_row(self, number: int, line: str, cells: list[str]) -> bool:
        """Compare the line's figures and words with the table's columns of each kind."""
        numeric, names = self.layout.is_numeric, self.layout.names
        # A line without the separator is judged by its words.
        parts = cells if len(cells) > 1 or is_figure(cells[0]) else line.split()
        figures = sum(map(self._is_datum, parts))
        words = sum(not self._is_datum(each) and each.lower() not in MISSING for each in parts)
        texts = sum(not each for name, each in zip(names[1:], numeric[1:], strict=True) if name)
        texts += bool(self.labels)
        starts_well = _mask(parts[0]) in self.labels or (numeric[0] and self._is_datum(parts[0]))
        if not starts_well and _MESSAGE.search(line):
            return False
        if len(cells) == len(numeric) == len(parts):
            if not starts_well and words == texts + 1 and not self.follows_a_gap:
                raise self._undecided(number, line)
            return starts_well or words <= texts
        if not words or (starts_well and figures > words - texts):
            return True
        if words <= texts and figures >= sum(numeric) - 1:
            self.suspect = self.suspect or self._misfit(number, cells)
        return False

    def _is_datum(self, cell: str) -> bool:
        return is_figure(cell) and (self.has_times or not is_time(cell))

    def _heads_another_table(self, heading: list[Line], line: str, cells: list[str]) -> bool:
        counts = {len(cells), len(self.layout.split(line) if len(cells) > 1 else line.split())}
        has_row_names = not self.layout.names[0]
        fitting = [
            (each, names)
            for each in heading
            for names in name_lists(each[1], Dialect())
            if len(names) in counts or (len(names) + 1 in counts and has_row_names)
        ]
        if not fitting or any(self._shared_names(names) for _, names in fitting):
            return bool(fitting)
        if self.labels and not (self.follows_a_gap or has_row_names):
            raise self._undecided(*fitting[0][0])
        return not self._is_continued_by(line)

    def _undecided(self, number: int, line: str) -> ValueError:
        remedy = "put a colon in a remark, and an empty line before another table"
        return self.source.error(
            number, f", {line.strip()[:60]!r}, is no row of its table; {remedy}"
        )

    def _fitted(self, number: int, cells: list[str]) -> list[str]:
        """Only empty cells, or texts at the end, may be too many or too few."""
        numeric = self.layout.is_numeric
        padded = (cells + [""] * len(numeric))[: len(numeric)]
        is_in_place = all(
            is_figure(cell) == each for cell, each in zip(padded, numeric, strict=True)
        )
        # Spaces leave no trace of an empty cell, so only whole rows show which columns are texts.
        is_unknown = self.layout.separator == SPACE and not self.firsts
        is_sound = is_in_place and not is_unknown and not any(cells[len(numeric) :])
        if len(cells) != len(numeric) and not is_sound:
            raise self._misfit(number, cells)
        return padded

    def _misfit(self, number: int, cells: list[str]) -> ValueError:
        return self.source.error(number, misfit(self.layout, len(cells), self.source))


class ColumnReader:
    """Reads one column, by its name or its number from 1, from every table that has it."""

    def __init__(self, column: str | int, source: Source, dialect: Dialect) -> None:
        self._wanted, self._source, self._dialect = column, source, dialect
        self._column, self._marks = Column(str(column), source, dialect, False), set[str]()
        self._starts: list[tuple[list[str], int]] = []  # the names and first row of each table
        self._table: _Table | None = None

    def read(self, text: Iterator[str], most: float, has_times: bool) -> Axis:
        """Return up to so many numbers."""
        lines, column, last = _Lines(text), self._column, None
        by_name = isinstance(self._wanted, str)
        for number, line in self._under_headers(lines) if by_name else self._among_numbers(lines):
            if (
                (table := self._table)
                and not table.has_ended
                and (cells := table.row(number, line))
            ):
                column.add(number, cells[table.place])
                is_open = not line[-1].isspace() and not any(cells[table.place + 1 :])
                last = (number, table.is_formatted) if is_open else None
                if len(column) >= most:
                    break
        if last:
            column.may_be_cut(*last)
        if not has_times:
            column.refuse_times()
        return self._without_repeats(column.read(self._marks, "."))

    def _under_headers(self, lines: _Lines) -> Iterator[Line]:
        """Yield the lines that are no headers, and begin a table at the first row under each."""
        start = plain(str(self._wanted))[:CUT_HEADING].split(" ")[0]
        header, looked_to = "", 0
        for number, line in lines:
            is_named = start in (line.lower() if line.isascii() else plain(line))
            if is_named and self._is_header(line):
                header, looked_to = line, 0
                if self._table and line == self._table.header:  # as on each page
                    header, self._table.heading, self._table.has_ended = "", [], False
                    self._table.suspect = None
                continue
            if header and number > looked_to and has_a_value(line):
                refuse_matlab_display(line)
                sample = self._sample(line, lines)
                looked_to = number + len(sample) - 1
                header = "" if self._begin(header, sample) else header
            yield number, line

    def _among_numbers(self, lines: _Lines) -> Iterator[Line]:
        """Yield the lines from the first one that has only numbers, and enough of them."""
        assert isinstance(self._wanted, int)
        before = ""
        for number, line in lines:
            if self._table is None and self._has_only_figures(line):
                refuse_matlab_display(before)
                refuse_matlab_display(line)
                sample = list(filter(self._has_only_figures, self._sample(line, lines)))
                layout = headless_layout(sample, self._dialect)
                cells = layout.cells(line)
                place = self._wanted - 1 + line.lstrip().startswith("|")
                if place < len(layout.names) and not _is_a_preamble(cells, layout, place):
                    self._open("", layout, place, sample)
            before = line if line.strip() else before
            yield number, line

    def _has_only_figures(self, line: str) -> bool:
        separator = separator_of(line)
        cells = line.split() if separator == SPACE else split_at(separator, line)
        return any(cells) and all(map(is_figure, filter(None, cells)))

    def _sample(self, line: str, lines: _Lines) -> list[str]:
        """Return this line and the next ones, up to one of words, which may head another table."""
        ahead = itertools.takewhile(
            lambda each: has_a_value(each) or not re.search(r"[^\W\d]", each) or ":" in each,
            lines.ahead(),
        )
        is_message = _MESSAGE.search
        later = (each for each in ahead if is_message(line) or not is_message(each))
        return sample_of([line, *later], self._dialect)

    def _is_header(self, line: str) -> bool:
        return any(map(self._is_a_header_with_it, name_lists(line, self._dialect)))

    def _is_a_header_with_it(self, names: list[str]) -> bool:
        places = self._places(names)
        others = [name for place, name in enumerate(names) if place not in places]
        return bool(places) and not any(map(is_number, others))

    def _places(self, names: list[str]) -> list[int]:
        wanted = str(self._wanted)
        places = [at for at, name in enumerate(names) if plain(name) == plain(wanted)]
        cut = wanted[:CUT_HEADING].casefold()
        return places or [at for at, name in enumerate(names) if name.casefold() == cut]

    def _begin(self, header: str, sample: list[str]) -> bool:
        """Begin a table unless no rows follow. Return whether the header has been dealt with."""
        found = best_layout(header, sample, self._dialect, self._is_a_header_with_it)
        if not (found and (found[1] or self._has_only_figures(sample[0]))):
            return False
        layout, old = found[0], self._table
        if old and old.is_interrupted(layout.names, sample[0]):
            return True
        places = self._places(layout.names)
        is_cut = plain(layout.names[places[0]]) != plain(str(self._wanted))
        if len(places) > 1 or (is_cut and any(names != layout.names for names, _ in self._starts)):
            raise ValueError(
                f"two columns are named {layout.names[places[0]]}; rename one, or give its number"
            )
        self._open(header, layout, places[0], sample)
        return True

    def _open(self, header: str, layout: Layout, place: int, sample: list[str]) -> None:
        rows = [row for row in map(layout.cells, sample) if len(row) == len(layout.names)]
        labels = set() if layout.is_numeric[0] else {_mask(row[0]) for row in rows} - {""}
        self._marks.update(filter(None, (decimal_mark(cell) for row in rows for cell in row)))
        is_formatted = any(map(FIXED_FORMAT.search, sample[:-1]))
        has_times = any(is_time(cell) for row in rows[:1] for cell in row)
        self._table = _Table(header, layout, place, self._source, labels, is_formatted, has_times)
        self._starts.append((layout.names, len(self._column)))

    def _without_repeats(self, axis: Axis) -> Axis:
        """A table too wide for its page comes in groups of columns, and each repeats the first."""
        parts = np.split(axis.values, [start for _, start in self._starts[1:]])
        kept = [
            part
            for (names, _), part in zip(self._starts, parts, strict=False)
            if names == self._starts[0][0] or len(part) < 2 or not np.array_equal(part, parts[0])
        ]
        return axis._replace(values=np.concatenate(kept)) if kept else axis


def _is_a_preamble(cells: list[str], layout: Layout, place: int) -> bool:
    """Return whether figures above a table without a header are its size, a date or a version."""
    if len(cells) == len(layout.names):
        return False
    has_merged = any(are_touching(cell) and len(cell) > LONGEST_VERSION for cell in cells)
    return not has_merged and (len(cells) <= place or not any(map(is_number, cells)))


def _mask(label: str) -> str:
    return re.sub(r"\d+", "9", label)


def _is_comment(line: str, labels: set[str]) -> bool:
    return bool(re.match(r"\s*[#%][\s#%]" if labels else r"\s*[#%]", line))
