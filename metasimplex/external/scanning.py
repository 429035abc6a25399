"""Finds numbers in a simulator's output, a block at a time, so that its size does not matter."""

import io
import json
import re
import reprlib
from collections.abc import Iterator
from itertools import pairwise
from typing import IO, Any, NamedTuple

from metasimplex.external.numbers import without_colours
from metasimplex.files.text import MARK, encoding_of, is_number

BLOCK, LONGEST_MATCH = 2**20, 2**16  # guards on memory: characters
MAX_JSON = 2**26  # guard on memory: JSON is parsed whole
NEARBY = 80  # characters that a message shows on either side
# What follows a marker: perhaps = or :, and one word, which on a later line must stand alone.
_WORD_AFTER = r"[ \t]*+[=:]?[ \t]*+(?:\s{1,200}+(?=\S++[ \t]*+(?:\n|\Z)))?"
_WORD_AFTER += r"[\[(\"']?((?:[^\s;,\[\](){}\"'|]|,(?=[-+.]?\d)){0,200})"


class Found(NamedTuple):
    """A word that should be a number, and the text around it."""

    word: str
    nearby: str


def after_marker(marker: str) -> re.Pattern[str]:
    """Return the pattern for the word after a marker, whose spaces may be more or fewer."""
    parts = re.findall(r"\w+|\S", marker)
    body = re.escape(parts[0])
    if re.match(r"\w", parts[0]):  # "cost" is not the end of "total_cost"
        body += rf"(?<!\w{body})"  # after the word, so that the search can skip ahead to it
    for before, part in pairwise(parts):
        gap = r"[ \t]++" if re.fullmatch(r"\w\w", before[-1] + part[0]) else r"[ \t]*+"
        body += gap + re.escape(part)
    return re.compile(body + r"(?!\w)" * bool(re.match(r"\w", parts[-1])) + _WORD_AFTER)


def matches(file: IO[bytes], pattern: re.Pattern[str]) -> Iterator[Found]:
    """Yield the first group of each match."""
    text, position = "", 0
    for block in _blocks(file):
        text += block
        # A match that starts later may go on in the next block, so it waits for that.
        limit = len(text) - LONGEST_MATCH if block else len(text) + 1
        for match in pattern.finditer(text, position):
            if match.start() >= limit:
                break
            position = match.end()
            yield Found((match[1] or "").strip(), _around(text, match))
        position = max(position, limit)
        cut = max(0, min(position, limit) - NEARBY)
        text, position = text[cut:], position - cut


def json_values(file: IO[bytes], key: str) -> Iterator[Found]:
    """Yield what is under a key such as "runs[0].cost", in each document that starts a line."""
    if file.seek(0, io.SEEK_END) > MAX_JSON:
        raise ValueError(f"it is over the limit of {MAX_JSON >> 20} MiB for JSON; use after")
    text, end, decoder = "".join(_blocks(file)), 0, json.JSONDecoder(parse_int=float)
    for start in re.finditer(r'^[ \t]*+(?=\{\s*+"|\[\s*+[-\d\[{"])', text, re.MULTILINE):
        if start.end() < end:
            continue
        try:
            document, end = decoder.raw_decode(text, start.end())
        except json.JSONDecodeError as error:
            end = error.pos  # the parts of a broken document are not documents
            continue
        except RecursionError:
            raise ValueError("its JSON is nested too deeply") from None
        for value in _under(document, re.sub(r"\[(-?\d+)\]", r".\1", key).lstrip(".")):
            for each in value if isinstance(value, list) else [value]:
                word = each if isinstance(each, str) else json.dumps(each)[:NEARBY]
                yield Found(word, f"{key}: {reprlib.repr(each)}")


def _under(value: Any, key: str) -> Iterator[Any]:
    if not key:
        yield value
    elif isinstance(value, dict):  # a name may itself have dots
        names = [name for name in value if f"{key}.".startswith(f"{name}.")]
        for name in sorted(names, key=len)[-1:]:
            yield from _under(value[name], key[len(name) + 1 :])
    elif isinstance(value, list):
        index, _, rest = key.partition(".")
        if not re.fullmatch(r"-?\d{1,9}", index):
            for each in value:  # a list of records gives a series
                yield from _under(each, key) if isinstance(each, dict) else ()
        elif -len(value) <= int(index) < len(value):
            yield from _under(value[int(index)], rest)


def column_cells(file: IO[bytes], column: str | int) -> Iterator[Found]:
    """Yield a column of a table that may lie among other text, by its name or number from 1."""
    table = _Table(column - 1, None) if isinstance(column, int) else None
    for line in _lines(file):
        if isinstance(column, str) and (headed := _under_header(line, column)):
            table = headed  # the header may come again, on each page
        elif table and re.search(r"[\w*]", line):
            cell = table.cell(line)
            if table.has_ended and isinstance(column, str):
                table = None
            elif cell is not None:
                yield Found(cell, line.strip()[: 2 * NEARBY])


class _Table:
    """Tells the rows of a table from the lines between them, by which cells are numbers."""

    def __init__(self, place: int, width: int | None, separator: str | None = None) -> None:
        self._place, self._width, self._separator = place, width, separator
        self._numeric: list[int] = []  # the places of the numbers in the first row
        self.has_ended = False

    def cell(self, line: str) -> str | None:
        """Return the wanted cell of a row. One that is damaged gives a word that is no number."""
        cells = _cells(line, self._separator or _separator_of(line))
        numeric = [at for at, cell in enumerate(cells) if is_number(cell) or set(cell) == {"*"}]
        if self._width is None and len(numeric) == len(cells) > self._place:
            self._width = len(cells)
        if len(cells) != self._width:
            is_row = self._width and len(numeric) == len(cells)
            return f"a row of {len(cells)} cells, not {self._width}," if is_row else None
        self._numeric = self._numeric or numeric
        if not set(numeric).isdisjoint(self._numeric):
            return cells[self._place]
        # Words alone, in as many columns, are the header of another table, or else a remark.
        self.has_ended = bool(self._numeric) and not numeric and ":" not in line
        return None


def _under_header(line: str, column: str) -> _Table | None:
    if (wanted := column.casefold()) not in line.casefold():
        return None
    line = line.lstrip("#% \t")
    for separator in ("\t", ";", "|", ",", "  ", " "):
        names = [name.casefold() for name in _cells(line, separator)]
        if wanted in names and not any(is_number(name) for name in names if name != wanted):
            if names.count(wanted) > 1:
                raise ValueError(f"two columns are named {column}; give its number instead")
            is_exact = separator in ";|," and len(names) > 1
            return _Table(names.index(wanted), len(names), separator if is_exact else None)
    return None


def _separator_of(line: str) -> str:
    if marks := [mark for mark in ";|" if mark in line]:
        return marks[0]
    return "," if "," in line and not re.search(r"[^,\s]\s+[^,\s]", line) else " "


def _cells(line: str, separator: str) -> list[str]:
    if separator.isspace():
        return re.split(r"\s+" if separator == " " else rf"\s*{separator}\s*", line.strip())
    line = line.strip().strip("|") if separator == "|" else line.strip()
    # A comma may be inside a name such as v(a,b), or inside quotes.
    cell = rf'(?:^|\{separator})((?:"[^"]*+"|\([^()]*+\)|[^\{separator}])*+)'
    cells = re.findall(cell, f" {line}") if '"' in line or "(" in line else line.split(separator)
    return [cell.strip().strip('"') for cell in cells]


def _lines(file: IO[bytes]) -> Iterator[str]:
    rest = ""
    for block in _blocks(file):
        *lines, rest = (rest + (block or "\n")).split("\n")
        yield from (line for line in lines if len(line) <= LONGEST_MATCH)
        rest = rest[: LONGEST_MATCH + 1]


def _blocks(file: IO[bytes]) -> Iterator[str]:
    """Yield the text from its start, with \\n for every line end, and then an empty block."""
    file.seek(0)
    encoding = encoding_of(file.read(4))
    file.seek(0)
    text = io.TextIOWrapper(file, encoding, "replace")
    try:
        while block := text.read(BLOCK):
            block += text.readline(LONGEST_MATCH)  # so as not to split a colour code
            yield without_colours(block).lstrip(MARK) or " "
        yield ""
    finally:
        if not file.closed:
            text.detach()


def _around(text: str, match: re.Match[str]) -> str:
    before = text[max(0, match.start() - NEARBY) : match.start()].rpartition("\n")[2]
    after = text[match.end() : match.end() + NEARBY].partition("\n")[0]
    return " ".join((before + match[0][: 2 * NEARBY] + after).split())
