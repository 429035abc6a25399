"""Accounts for each line under a data file's header: a row, a known other kind, or an error."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from metasimplex.files.cells import MISSING, is_value
from metasimplex.files.dialect import Dialect, Source
from metasimplex.files.headers import has_a_value, is_figure, plain
from metasimplex.files.layouts import SEPARATORS, SPACE, Layout

Line = tuple[int, str]  # with its number in the file, and with its line end
Row = tuple[int, list[str]]
MOST_UNIT_ROWS = 3  # guard: a logger may write units, and then how each value was processed
SHOWN = 5  # guard on the length of a message: line numbers of one kind
RULE = re.compile(r"[\s+|:;,]*(?:[-=_~`]{3}[-=_~`+|:;,\s]*)")
COMMENTED, REMARK = "a row that is commented out", "text without a number"
_TOTAL = r"(?:grand |sub)?(?:total|sum|summe|mean|average|median|gesamt)s?:?"
_MAY_BE_A_TOTAL = re.compile(r"[TtSsMmAaGg](?i:otal|um|ean|verage|edian|esamt)")
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")
_NOTES = re.compile(r"(?:note|comment|remark|flag|label|description)s?|status|")


class Tally(NamedTuple):
    """How many lines there are of one kind, and the first of them."""

    total: int = 0
    first: tuple[int, ...] = ()

    def plus(self, line: int) -> "Tally":
        return Tally(self.total + 1, (*self.first, line)[:SHOWN])

    def __str__(self) -> str:
        more = f" and {self.total - len(self.first)} more" * (self.total > len(self.first))
        return f"row{'s' * (self.total > 1)} {', '.join(map(str, self.first))}{more}"


def misfit(layout: Layout, count: int, source: Source) -> str:
    """Say that a line has another number of cells than its table, and what would settle it."""
    width, key = len(layout.names), source.prefix
    if layout.separator == SPACE:
        remedy = f"write NaN in an empty cell, or give {key}widths if the columns are fixed"
    elif count < width:
        remedy = "write the separators of its empty cells too"
    else:
        remedy = "quote a text that holds the separator"
    if count > width and layout.separator == ",":
        remedy = "if commas mark decimals, separate the columns with semicolons"
    if count == width + 1:
        remedy += f"; if each row starts with its name, give {key}row_names = true"
    side = "more" if count > width else "fewer"
    return f" has {side} cells than its header: {count} cells, not {width}; {remedy}"


class Body:
    """The lines under a header. `places` are those of the wanted columns."""

    def __init__(
        self,
        layout: Layout,
        places: list[int],
        sample: Sequence[str],
        source: Source,
        dialect: Dialect,
    ) -> None:
        self._layout, self._places, self._source, self._dialect = layout, places, source, dialect
        self._sample = list(map(layout.cells, sample))
        self._are_all_marked = bool(sample) and all(each.lstrip()[0] == "#" for each in sample)
        self._names = list(map(plain, layout.names))
        self._short_rows: list[Row] = []  # the first two that lack a number
        self.skipped: defaultdict[str, Tally] = defaultdict(Tally)
        self.padded, self.last_line = Tally(), ""

    def rows(self, lines: Iterator[Line]) -> Iterator[Row]:
        """Yield a cell for each name, for each row."""
        layout, width, last = self._layout, len(self._layout.names), 0
        place, mark = self._places[0], self._dialect.comment or "#"
        for number, line in lines:
            is_marked = line.lstrip().startswith(mark)
            if '"' in line and layout.separator in [*SEPARATORS] and not self._is_note(line):
                line = self._with_its_quotes_closed(number, line, lines)
            cells = layout.cells(line)
            is_usual = (
                len(cells) == width and cells[place][-1:].isdigit() and last and not is_marked
            )
            if not (is_usual and cells[place] != layout.names[place]):
                if kind := self._other_kind(number, line, cells, is_marked, not last):
                    self.skipped[kind] = self.skipped[kind].plus(number)
                    continue
                cells = self._fitted(number, cells)
            if _MAY_BE_A_TOTAL.search(line):
                self._refuse_a_total(number, cells)
            last, self.last_line = number, line
            yield number, cells
        self._judge_a_lone_short_row(last)

    def _is_note(self, line: str) -> bool:
        comment = self._dialect.comment
        return comment != "" and line.lstrip().startswith(comment or "# ")

    def _with_its_quotes_closed(self, number: int, line: str, lines: Iterator[Line]) -> str:
        """Join the lines of a quoted text, unless that would swallow rows."""
        parts, separator = [line], self._layout.separator
        unclosed = self._source.error(
            number, ' has a quote that is not closed; close it, or write ""'
        )

        def feed() -> Iterator[str]:
            yield line
            for _, later in lines:
                parts.append(later)
                yield later
            raise unclosed

        try:
            next(csv.reader(feed(), delimiter=separator, skipinitialspace=True))
        except csv.Error:
            raise unclosed from None
        if len(parts) == 1:
            return line
        rows = (each.replace('"', "").split(separator) for each in parts)
        whole = [row for row in rows if len(row) >= self._layout.usual_width]
        if sum(is_value(row[min(self._places[0], len(row) - 1)].strip()) for row in whole) > 1:
            raise unclosed
        return "".join(parts)

    def _other_kind(
        self, number: int, line: str, cells: list[str], is_marked: bool, is_first: bool
    ) -> str | None:
        if not any(cells):
            return "empty"
        if is_marked and (kind := self._comment(number, line, cells)):
            return kind
        if RULE.fullmatch(line):
            return "a rule"
        if [each for each in map(plain, cells) if each] == [each for each in self._names if each]:
            return "the header again"
        if any(map(is_figure, cells)):
            return None
        units = self.skipped.get("units", Tally()).total
        if is_first and units < MOST_UNIT_ROWS and self._has_units(cells):
            return "units"
        return REMARK if self._is_remark(line, cells) else None

    def _comment(self, number: int, line: str, cells: list[str]) -> str | None:
        """A row's name may start with # too. The first column of the other rows tells which."""
        comment, layout, text = self._dialect.comment, self._layout, line.lstrip()
        if comment == "" or (comment is None and _SPREADSHEET_ERROR.fullmatch(cells[0])):
            return None
        bare = layout.cells(text.removeprefix(comment or "#").lstrip("# "))
        is_like_a_row = len(bare) == layout.usual_width and any(map(is_value, bare))
        if comment:
            return "a comment"
        is_name = not layout.is_numeric[0] and len(cells) > 1 and re.match(r"#[^\s#]", text)
        if re.fullmatch("##+", cells[0]) and any(map(is_value, cells)) and layout.words is None:
            return None  # a spreadsheet shows these for a number that is too wide
        if is_name and (text[1].isdigit() or self._are_all_marked):
            return None if has_a_value(text[len(cells[0]) :]) or is_like_a_row else "a comment"
        if is_name and is_like_a_row:
            raise self._source.error(
                number,
                f" starts with {cells[0]!r}, which may be a name or a comment; "
                'give comment = "" to read such rows, or comment = "#" to leave them out',
            )
        return COMMENTED if is_like_a_row else "a comment"

    def _has_units(self, cells: list[str]) -> bool:
        wanted = [cells[place] for place in self._places if place < len(cells)]
        if any(re.match(r'[-+.,<>~#"\s]*\d(?![/^]|0\^)|#', cell) for cell in wanted):
            return False
        codes = MISSING | {str(each).lower() for each in self._dialect.missing or ()}
        pairs = zip(cells, self._layout.is_numeric, strict=False)
        return any(cell.lower() not in codes for cell, is_numeric in pairs if is_numeric)

    def _is_remark(self, line: str, cells: list[str]) -> bool:
        """Words where numbers belong are a remark only if they do not fill the columns as well."""
        layout, first = self._layout, next(filter(None, cells))
        is_full = sum(map(bool, cells)) == sum(map(bool, layout.names))
        if is_full or first.lower() in MISSING or re.match(r'[-+.<>~#"]*\d|#', first):
            return False
        place = cells.index(first)
        is_numeric = place < len(layout.is_numeric) and layout.is_numeric[place]
        is_alone = first != cells[self._places[0]] if self._places[0] < len(cells) else True
        if is_numeric:
            return is_alone or sum(map(bool, cells)) == 1
        is_a_sentence = len(line.split()) > 1 and not re.search(r"\d", line)
        return is_a_sentence and len(cells) != layout.usual_width

    def _fitted(self, number: int, cells: list[str]) -> list[str]:
        """Return a cell for each name, unless the line's cells may have shifted."""
        layout, width, count = self._layout, len(self._layout.names), len(cells)
        padded = (cells + [""] * width)[:width]
        if count == width or (count == layout.usual_width and not any(cells[width:])):
            return padded
        pairs = list(zip(padded, layout.is_numeric, strict=True))
        has_shifted = any(
            cell.lower() not in MISSING and is_value(cell) != is_numeric
            for cell, is_numeric in pairs
        )
        lacks_a_number = count < width and any(
            is_numeric and not cell for cell, is_numeric in pairs
        )
        if layout.separator == SPACE:
            has_full_rows = any(len(row) == width for row in self._sample)
            is_note = has_full_rows or all(map(_NOTES.fullmatch, self._names[count:]))
            has_shifted |= lacks_a_number or not is_note
        if has_shifted or any(cells[width:]):
            self._refuse_a_total(number, cells)
            raise self._source.error(number, misfit(layout, count, self._source))
        if lacks_a_number:
            self._short_rows = [*self._short_rows, (number, cells)][:2]
            self.padded = self.padded.plus(number)
        return padded

    def _judge_a_lone_short_row(self, last: int) -> None:
        """Some programs drop a row's last separators. If only one row does, it is likely damaged.

        It is let pass only if it gives no measurement, and has no cell that two may have made.
        """
        if len(self._short_rows) == 1 and self._layout.usual_width >= len(self._names):
            number, cells = self._short_rows[0]
            others = [row for row in self._sample if row != cells]
            longest = [max(map(len, column)) for column in zip(*others, strict=False)]
            is_plain = all(len(cell) <= most for cell, most in zip(cells, longest, strict=False))
            if number == last or self._places[0] < len(cells) or not is_plain:
                raise self._source.error(number, misfit(self._layout, len(cells), self._source))

    def _refuse_a_total(self, number: int, cells: list[str]) -> None:
        if label := next((cell for cell in cells if re.fullmatch(_TOTAL, plain(cell))), None):
            raise self._source.error(number, f" is a {label!r}, not data; delete it")
