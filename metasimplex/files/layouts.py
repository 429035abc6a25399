"""Splits lines into cells. How is settled once for a table, from its header and its first rows."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import accumulate, pairwise

from metasimplex.files.alignment import Alignment, Word, fields_of, names_over
from metasimplex.files.cells import MISSING, TOUCHING, are_touching, is_value
from metasimplex.files.dialect import Dialect
from metasimplex.files.times import DATE, TIME

SEPARATORS, SPACE = "\t;|,", " "
GRID = "\x1f"  # between the cells of a workbook, which cannot shift
LEAST_NUMBERED = 3  # guard: rows that must count from 1 for the count to pass for their names
_BARE = r"(?:\S|(?<=\d)[\xa0\u202f](?=\d{3}))+"  # a no-break space may group digits
WORDS = re.compile(rf'"(?:[^"]|"")*+"(?!\S)|{_BARE}')
_MOMENTS = re.compile(rf"{DATE}(?:,? {TIME})?(?!\S)|{WORDS.pattern}")
# Words with one space between them, but a number only after a letter.
_PHRASES = re.compile(rf"{DATE},? {TIME}(?!\S)|\S+(?:(?:(?<=[^\W\d]) | (?![-+.]?\d))\S+)*")
_WITH_UNITS = re.compile(r"\S+(?: [(\[][^()\[\]]*[)\]])?")
_BEFORE_A_MINUS = re.compile(r"(\.\d+(?:[eEdD][-+]\d+)?)(?=-\d*\.\d)")
_IN_BRACKETS = re.compile(r"\([^(),]*,[^()]*\)")
_COUNTER = re.compile(r"i|n|no\.?|id|index|row|step|iter(?:ation)?", re.IGNORECASE)


@dataclass
class Layout:
    """One way to read a table."""

    names: list[str]
    separator: str
    split: Callable[[str], list[str]]
    words: re.Pattern[str] | None = None  # finds the cells between white space
    has_row_names: bool = False  # taken so only because they count from 1
    alignment: Alignment | None = None
    is_numeric: list[bool] = field(default_factory=list)  # for each column; times count too
    usual_width: int = 0  # of the rows, which may all lack their last cells or end in empty ones

    def cells(self, line: str) -> list[str]:
        """Return a cell for each name if that is safe, and else the cells as they are."""
        cells, width = self.split(line), len(self.names)
        if self.words is None:
            has_pairs = len(cells) > width and self.separator == "," and "(" in line
            return _names_at(",", line) if has_pairs else cells
        touches = TOUCHING.search(line) and self._has_touching_numbers(cells)
        if len(cells) == width and not touches and self._is_in_order(cells):
            return cells
        if "".join(cells[width:]).startswith("#"):
            return cells[:width]
        words = list(self.words.finditer(line))
        if self.alignment and (placed := self.alignment.cells(words, line.endswith("\n"))):
            return placed
        if len(cells) == width and touches:  # two cells count as one, so there is one too many
            return [*cells, cells[-1]]
        parted = self.split(_BEFORE_A_MINUS.sub(r"\1 ", line))
        return parted if len(parted) == width else cells

    def learn(self, sample: Sequence[str]) -> None:
        """Note which columns hold numbers, and how many cells a row has."""
        rows, width = list(map(self.cells, sample)), len(self.names)
        counts = Counter(map(len, rows))
        commonest = max(counts, key=counts.__getitem__, default=width)
        is_habit = self.separator != SPACE and counts[commonest] > max(1, counts[width])
        self.usual_width = commonest if is_habit else width
        regular = [row for row in rows if len(row) in (width, self.usual_width)] or rows
        columns = ([row[place] for row in regular if place < len(row)] for place in range(width))
        self.is_numeric = list(map(_is_numeric, columns))

    def _has_touching_numbers(self, cells: list[str]) -> bool:
        pairs = zip(cells, self.is_numeric, strict=False)
        return any(is_numeric and are_touching(cell) for cell, is_numeric in pairs)

    def _is_in_order(self, cells: list[str]) -> bool:
        """A blank cell and a text of two words would leave the count as it is."""
        if all(self.is_numeric) or self.alignment is None:
            return True
        pairs = zip(cells, self.is_numeric, strict=True)
        return all(is_value(cell) for cell, is_numeric in pairs if is_numeric)


def best_layout(
    header: str,
    sample: Sequence[str],
    dialect: Dialect,
    has_the_columns: Callable[[list[str]], bool],
) -> tuple[Layout, int] | None:
    """Return the layout with the wanted names that fits the most rows, and how many it fits."""
    scored: list[tuple[Layout, int]] = []
    for layout in _layouts(header, sample, dialect):
        # Spaces do not separate the cells of a table that commas or the like do.
        is_delimited = any(score and each.separator in ";|," for each, score in scored)
        if has_the_columns(layout.names) and not (layout.separator == SPACE and is_delimited):
            scored.append((layout, _score(layout, sample)))
            if sample and scored[-1][1] == len(sample):  # none can fit better
                break
    if best := max(
        scored, key=lambda pair: (pair[1], _named(pair[0]) * (not pair[1])), default=None
    ):
        best[0].learn(sample)
    return best


def headless_layout(sample: Sequence[str], dialect: Dialect) -> Layout:
    """Return the layout of rows of numbers that have no header."""
    if dialect.widths:
        layout = Layout([""] * len(dialect.widths), "", partial(_cut, dialect.widths))
    elif (separator := separator_of(sample[0])) != SPACE:
        split = partial(split_at, separator)
        layout = Layout([""] * _commonest(sample, split), separator, split)
    else:
        split = partial(_split_by, _MOMENTS if re.search(DATE, sample[0]) else WORDS)
        parted = [_BEFORE_A_MINUS.sub(r"\1 ", line) for line in sample]
        widest = max(parted, key=lambda line: len(split(line)))
        layout = _spaced([""] * len(split(widest)), split.args[0], sample, [])
        # Touching or blank cells may be in most rows, but one row may also have a cell too many.
        if not all(len(layout.cells(line)) == len(layout.names) for line in sample):
            layout = _spaced([""] * _commonest(parted, split), split.args[0], sample, [])
    layout.learn(sample)
    return layout


def name_lists(header: str, dialect: Dialect) -> Iterator[list[str]]:
    """Yield each way to split a line into names."""
    for layout in _layouts(header, [], dialect):
        yield layout.names


def separator_of(line: str) -> str:
    if marks := [mark for mark in ";|" if mark in line]:
        return marks[0]
    is_spaced = re.search(r"[^,\s]\s+[^,\s]", re.sub(rf"{DATE} {TIME}", "0", line))
    return "," if "," in line and not is_spaced else SPACE


def split_at(separator: str, line: str) -> list[str]:
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line.strip()]
    return [cell.strip() for cell in cells]


def _layouts(header: str, sample: Sequence[str], dialect: Dialect) -> Iterator[Layout]:
    if GRID in header:
        names = header.rstrip("\n").split(GRID)
        yield Layout(names, GRID, partial(_split_grid, len(names)))
        return
    marks = re.escape(dialect.comment or "#")
    bare = re.sub(rf"^\s*(?:[#%]|{marks})+", lambda match: " " * len(match[0]), header)
    if dialect.widths:
        for names in (_cut(dialect.widths, bare), bare.split(), _PHRASES.findall(bare)):
            if len(names) == len(dialect.widths):
                yield Layout(names, "", partial(_cut, dialect.widths))
        return
    for separator in SEPARATORS:
        names = _names_at(separator, header.lstrip("#% ") if separator == "\t" else bare)
        layout = Layout(names, separator, partial(split_at, separator))
        if _take_row_names(layout, header, sample, dialect) or len(names) > 1 or separator == "\t":
            yield layout
    yield from _spaced_layouts(bare, sample, dialect)
    # A program may print its header with spaces, and its rows with another separator.
    separator = separator_of(sample[0]) if sample and not is_value(sample[0].strip()) else SPACE
    if separator not in (SPACE, *header):
        yield Layout(_split_by(WORDS, bare), separator, partial(split_at, separator))
    if bare != header:  # the mark may be the name of a column that counts
        yield _spaced(_split_by(WORDS, header), WORDS, sample, [])


def _spaced_layouts(header: str, sample: Sequence[str], dialect: Dialect) -> Iterator[Layout]:
    patterns = [WORDS, *[_MOMENTS] * any(re.search(DATE, line) for line in sample[:1]), _PHRASES]
    if dialect.row_names is not False:
        yield from _by_position(header, sample, patterns)
    splits = [list(each.finditer(header)) for each in (_PHRASES, WORDS, _WITH_UNITS)]
    for found in {tuple(each.span() for each in found): found for found in splits}.values():
        names = [each[0].strip('"') for each in found]
        for words in patterns:
            layout = Layout(list(names), SPACE, partial(_split_by, words))
            has_row_names = _take_row_names(layout, header, sample, dialect)
            layout = _spaced(layout.names, words, sample, [] if has_row_names else found)
            layout.has_row_names = has_row_names
            yield layout


def _by_position(
    header: str, sample: Sequence[str], patterns: list[re.Pattern[str]]
) -> Iterator[Layout]:
    """Name each aligned column by the words over it, be they several or, for the first, none."""
    for words in patterns:
        for count, _ in Counter(len(words.findall(line)) for line in sample).most_common(2):
            fields = fields_of(_rows_of(words, sample, count))
            if fields and (names := names_over(fields, list(WORDS.finditer(header)))):
                yield _spaced(names, words, sample, [], is_headed=True)


def _spaced(
    names: list[str],
    words: re.Pattern[str],
    sample: Sequence[str],
    header: list[Word],
    is_headed: bool = False,
) -> Layout:
    """Take the positions from the rows that have all their cells, or else from the header."""
    rows = _rows_of(words, sample, len(names))
    fields = fields_of(rows) if rows else fields_of([header], is_header=True) if header else None
    layout = Layout(names, SPACE, partial(_split_by, words), words)
    if fields:
        is_headed |= bool(header) and all(f.meets(w) for f, w in zip(fields, header, strict=True))
        is_padded = any("  " in line.rstrip() for line in sample)
        layout.alignment = Alignment(fields, is_headed and is_padded)
    return layout


def _rows_of(words: re.Pattern[str], sample: Sequence[str], count: int) -> list[list[Word]]:
    """Return the rows of so many words that have their numbers in the commonest places."""
    rows = [row for line in sample if len(row := list(words.finditer(line))) == count]
    patterns = [tuple(is_value(each[0]) for each in row) for row in rows]
    counts = Counter(patterns)
    usual = max(counts, key=lambda each: (counts[each], sum(each)), default=())
    return [row for row, pattern in zip(rows, patterns, strict=True) if pattern == usual]


def _take_row_names(layout: Layout, header: str, sample: Sequence[str], dialect: Dialect) -> bool:
    """Add a column if the rows begin with names that the header has no cell for, as R writes them.

    A column at the end could lack its name too, so those must be quoted, or count from 1.
    """
    rows = list(map(layout.split, sample))
    is_wider = _commonest(sample, layout.split) == len(layout.names) + 1
    if dialect.row_names is False or not (is_wider and any(row[-1] for row in rows)):
        return False
    is_quoted = all(line.lstrip().startswith('"') for line in (header, *sample))
    is_quoted &= any(line.count('"') < 2 * len(row) for line, row in zip(sample, rows, strict=True))
    is_counted = len(rows) >= LEAST_NUMBERED and not _COUNTER.fullmatch("".join(layout.names[:1]))
    is_counted &= all(row[:1] == [str(number)] for number, row in enumerate(rows, 1))
    if layout.separator == "," and not any("." in line for line in sample):
        is_counted = False  # the comma too many may mark decimals
    if is_quoted or is_counted or dialect.row_names:
        layout.names.insert(0, "")
        layout.has_row_names = not (is_quoted or dialect.row_names)
        return True
    return False


def _score(layout: Layout, sample: Sequence[str]) -> int:
    """Count the lines that fit, and start with a number or a text as the first of them does."""
    starts = [is_value(row[0]) for row in map(layout.cells, sample) if _fits(layout, row)]
    return starts.count(starts[0]) if starts else 0


def _fits(layout: Layout, cells: list[str]) -> bool:
    width = len(layout.names)
    is_wide_enough = len(cells) >= _named(layout) and not any(cells[width:])
    return is_wide_enough and any(map(is_value, cells))


def _named(layout: Layout) -> int:
    """Return the number of columns up to the last that has a name."""
    return max((place + 1 for place, name in enumerate(layout.names) if name), default=0)


def _is_numeric(cells: list[str]) -> bool:
    values = sum(map(is_value, cells))
    texts = sum(not is_value(cell) and cell.lower() not in MISSING for cell in cells)
    return values > texts


def _commonest(sample: Sequence[str], split: Callable[[str], list[str]]) -> int:
    counts = Counter(len(split(line)) for line in sample)
    return max(counts, key=lambda count: (counts[count], count), default=0)


def _names_at(separator: str, header: str) -> list[str]:
    """A comma may be inside a name such as v(a,b)."""
    guarded = _IN_BRACKETS.sub(lambda match: match[0].replace(",", "\0"), header)
    return [" ".join(name.replace("\0", ",").split()) for name in split_at(separator, guarded)]


def _split_by(words: re.Pattern[str], line: str) -> list[str]:
    if words is WORDS and line.isascii() and '"' not in line:
        return line.split()
    return [re.sub(r'^"(.*)"$', r"\1", each) for each in words.findall(line)]


def _split_grid(width: int, line: str) -> list[str]:
    cells = line.rstrip("\n").split(GRID)[:width]
    return cells + [""] * (width - len(cells))


def _cut(widths: tuple[int, ...], line: str) -> list[str]:
    ends = [0, *accumulate(widths)]
    rest = line[ends[-1] :].strip()
    return [line[start:end].strip() for start, end in pairwise(ends)] + [rest] * bool(rest)
