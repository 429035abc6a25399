"""Finds the header of a data file, and a column by its name in any case."""

import re
import reprlib
import unicodedata
from collections.abc import Sequence

from metasimplex.core.arguments import suggestion
from metasimplex.files.cells import is_value
from metasimplex.files.dialect import Dialect
from metasimplex.files.layouts import GRID, Layout, best_layout, name_lists
from metasimplex.files.text import MARK

# Guards on time.
HEADER_ROWS = 200  # the header is among the first rows
SAMPLE_ROWS, SAMPLE_LENGTH = 200, 2**16  # rows and characters, from which a layout is settled
MOST_CANDIDATES = 20  # lines that have the wanted names
LONGEST_UNIT = 3  # a name as short as s or V may come again in the row of units
_ANY_CELL = re.compile(rf'[^\s;|,"{GRID}]+')


def find_header(
    lines: Sequence[str], columns: Sequence[str], dialect: Dialect
) -> tuple[int, Layout, list[str]] | None:
    """Return the index of the header among a file's first lines, its layout, and the rows sampled.

    A title or a note may name a column too. The header is the widest line that rows follow.
    """
    wanted = set(map(plain, columns))

    def has_the_columns(names: list[str]) -> bool:
        return wanted <= set(map(plain, names))

    places = [
        place
        for place, line in enumerate(lines[:HEADER_ROWS])
        if plain(columns[0]) in plain(line) and any(map(has_the_columns, name_lists(line, dialect)))
    ][:MOST_CANDIDATES]
    ranked, may_be_units = [], max(map(len, wanted)) <= LONGEST_UNIT
    for place in places:
        header = lines[place]
        rivals = [each for each in places if each > place and _outranks(lines[each], header)]
        end = len(lines) if may_be_units else min(rivals, default=len(lines))
        sample = sample_of(lines[place + 1 : end], dialect)
        if found := best_layout(header, sample, dialect, has_the_columns):
            layout, has_rows = found[0], bool(found[1] or (sample and found[0].words is None))
            is_plain = not (has_a_value(header) or _is_marked(header, None))
            rank = has_rows, bool(found[1]), is_plain, sum(map(bool, layout.names)), -place
            ranked.append((rank, (place, layout, sample)))
    return max(ranked, key=lambda pair: pair[0])[1] if ranked else None


def sample_of(lines: Sequence[str], dialect: Dialect) -> list[str]:
    """Return the first lines that may be rows. Those that start with # serve only if all do."""
    sample, length = list[str](), 0
    for line in filter(has_a_value, lines):
        if len(sample) == SAMPLE_ROWS or length > SAMPLE_LENGTH:
            break
        sample.append(line)
        length += len(line)
    unmarked = [line for line in sample if not _is_marked(line, dialect.comment)]
    return unmarked if unmarked or dialect.comment else sample


def has_a_value(line: str) -> bool:
    return any(is_figure(cell[0]) for cell in _ANY_CELL.finditer(line))


def is_figure(cell: str) -> bool:
    """Return whether a cell is a value, or several that have run together."""
    return is_value(cell) or bool(re.fullmatch(r'"?(?=[-+.]*[\d*])[-+.,\d*eEdD"]+', cell))


def place_of(column: str, names: list[str], source: str) -> int:
    places = [place for place, name in enumerate(names) if name == column]
    places = places or [place for place, name in enumerate(names) if plain(name) == plain(column)]
    if len(places) != 1:
        raise ValueError(f"{source} has {len(places)} columns named {column!r}")
    return places[0]


def no_header(name: str, lines: Sequence[str], columns: Sequence[str], dialect: Dialect) -> str:
    """Say which column is missing, from the line that is most like a header."""
    limit = f". The header must be among the first {HEADER_ROWS} rows" * (len(lines) > HEADER_ROWS)
    texts = [names for line in lines[:HEADER_ROWS] for names in name_lists(line, dialect)]
    if not (texts := [names for names in texts if any(names) and not any(map(has_a_value, names))]):
        widths = " in as many columns as there are widths" * bool(dialect.widths)
        return f"{name} has no header; a row must name the column {columns[0]!r}{widths}{limit}"
    wanted = set(map(plain, columns))
    header = max(texts, key=lambda names: (len(wanted & set(map(plain, names))), len(names)))
    missing = next((each for each in columns if plain(each) not in map(plain, header)), columns[0])
    hint = "" if "".join([*header, missing]).isascii() else "; if those look wrong, give encoding"
    return (
        f"{name} has no column {missing!r}{suggestion(missing, header)}; "
        f"it has {reprlib.repr(header)}{hint}{limit}"
    )


def plain(name: str) -> str:
    name = unicodedata.normalize("NFKC", name).casefold().lstrip("#% " + MARK)
    return " ".join(name.replace("_", " ").replace('"', "").split())


def _outranks(later: str, header: str) -> bool:
    """Return whether a later line with the wanted names keeps the rows from an earlier one."""
    is_a_note = _is_marked(later, None) and not _is_marked(header, None)
    return plain(later) != plain(header) and not has_a_value(later) and not is_a_note


def _is_marked(line: str, comment: str | None) -> bool:
    return comment != "" and line.lstrip().startswith(comment or "#")
