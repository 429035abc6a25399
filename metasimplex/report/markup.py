"""The templates that all pages are made from. They escape every text, so a name stays text."""

import unicodedata
from collections.abc import Iterable
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from metasimplex.version import __version__

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# Guards, in characters: of a cell that stays on one line, as any number does; of a column of longer
# ones; and of a whole table.
LONGEST_UNBROKEN, WRAPPED, PAGE_WIDTH = 24, 12, 106


def printable(text: str) -> str:
    """Spell out the characters that would break a page, or turn its text round."""
    if text.isprintable():
        return text
    return "".join(each if _is_harmless(each) else ascii(each)[1:-1] for each in text)


def _is_harmless(character: str) -> bool:
    return character.isprintable() or character == "\n" or unicodedata.category(character) == "Zs"


def _finalized(value: Any) -> Any:
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _is_long(cell: object) -> bool:
    return len(str(cell)) > LONGEST_UNBROKEN


def is_crowded(header: Iterable[str], rows: Iterable[Iterable[str]]) -> bool:
    """Return whether a table is too wide for any screen, even with its long texts wrapped."""
    words = (max(name.split(), key=len, default="") for name in header)
    widths = [max(map(len, column)) for column in zip(words, *rows, strict=True)]
    return sum(2 + (each if each <= LONGEST_UNBROKEN else WRAPPED) for each in widths) > PAGE_WIDTH


TEMPLATES = Environment(
    loader=PackageLoader("metasimplex.report"),
    autoescape=True,
    undefined=StrictUndefined,
    finalize=_finalized,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
TEMPLATES.globals |= {"version": __version__, "policy": POLICY, "is_crowded": is_crowded}
TEMPLATES.tests["long"] = _is_long

parts: Any = TEMPLATES.get_template("parts.html").module  # its macros, which return Markup


def document(title: str, blocks: Iterable[Markup]) -> str:
    """Return a page that has no script, and loads nothing."""
    return TEMPLATES.get_template("document.html").render(title=title, blocks=blocks)


def filled(header: list[str], rows: list[list[str]]) -> tuple[list[str], list[list[str]]]:
    """Leave out the columns that are empty in every row."""
    kept = [place for place in range(len(header)) if any(row[place] for row in rows)]
    header, *rows = ([cells[place] for place in kept] for cells in (header, *rows))
    return header, rows
