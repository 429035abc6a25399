"""The parts of a page. Every text passes through `tag`, so that a name can only ever be text."""

from collections.abc import Iterable, Sequence
from html import escape

from metasimplex.version import __version__

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: #fff;
       max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin: 2.2rem 0 0.2rem; font-size: 1.25rem }
img { display: block; width: 100% }
a { color: #005a8c }
.wide { overflow-x: auto }
table { border-collapse: collapse; font-size: 0.9rem; font-variant-numeric: tabular-nums }
th, td { padding: 0.15rem 1rem 0.15rem 0; text-align: left; vertical-align: top;
         border-bottom: 1px solid #e3e3e3 }
th { min-width: 7rem }
.wide th, .wide td { white-space: nowrap; min-width: 0 }
summary { cursor: pointer }
footer, .caption { color: #555; font-size: 0.9rem }
footer { margin-top: 2rem }
"""


class Markup(str):
    """HTML that this module has made."""


def document(title: str, parts: Iterable[str], refresh: int | None = None) -> str:
    """Return a page that has no script, and loads nothing."""
    lines = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
        *[f'<meta http-equiv="refresh" content="{refresh}">'] * bool(refresh),
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'{tag("title", title)}<link rel="icon" href="data:,"><style>{STYLE}</style></head><body>',
        tag("h1", title),
        *parts,
        tag("footer", f"Made by metasimplex {__version__}."),
        "</body></html>\n",
    ]
    return "\n".join(lines)


def tag(name: str, content: object) -> Markup:
    text = content if isinstance(content, Markup) else escape(printable(str(content)))
    return Markup(f"<{name}>{text}</{name.split()[0]}>")


def caption(text: str) -> Markup:
    return tag('p class="caption"', text)


def links(targets: dict[str, str]) -> Markup:
    return Markup(", ".join(tag(f'a href="{escape(to)}"', text) for text, to in targets.items()))


def pairs(listed: Iterable[tuple[str, object]]) -> Markup:
    rows = (f"<tr>{tag('th', name)}{tag('td', value)}</tr>" for name, value in listed)
    return Markup(f"<table>{''.join(rows)}</table>")


def grid(header: Iterable[str], rows: Iterable[Iterable[object]]) -> Markup:
    lines = [_row("th", header), *(_row("td", cells) for cells in rows)]
    return Markup(f'<div class="wide" tabindex="0"><table>{"".join(lines)}</table></div>')


def grid_of(records: Sequence[dict[str, str]]) -> Markup:
    """Return a grid without the columns that are empty in every record."""
    header = [key for key in records[0] if any(record[key] for record in records)]
    return grid(header, ([record[key] for key in header] for record in records))


def printable(text: str) -> str:
    """Spell out the characters that would break a page, or turn its text round."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def _row(name: str, cells: Iterable[object]) -> str:
    return f"<tr>{''.join(tag(name, cell) for cell in cells)}</tr>"
