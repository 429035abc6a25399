"""A result in a few lines, for a terminal or a notebook."""

from collections.abc import Mapping
from html import escape
from textwrap import fill
from typing import Any

import numpy as np

SHOWN = ("message", "success", "status", "reason", "fun", "standard_error", "interval", "x")
SHOWN_IF_ANY = ("x_errors", "outputs", "active", "maxcv")
MOST_NUMBERS, WIDTH = 12, 100  # guards on the length of the text


def as_text(result: Mapping[str, Any]) -> str:
    rows = _rows(result)
    width = max(map(len, rows), default=0)
    lines = (
        fill(text, WIDTH, initial_indent=f"{name:>{width}}: ", subsequent_indent=" " * (width + 2))
        for name, text in rows.items()
    )
    return "\n".join(lines)


def as_html(result: Mapping[str, Any]) -> str:
    rows = (
        f'<tr><th>{escape(name)}</th><td style="text-align: left">{escape(text)}</td></tr>'
        for name, text in _rows(result).items()
    )
    return f"<table>{''.join(rows)}</table>"


def _rows(result: Mapping[str, Any]) -> dict[str, str]:
    names = [name for name in SHOWN if name in result]
    names += [
        name for name in SHOWN_IF_ANY if np.size(result.get(name, ())) and _matters(result, name)
    ]
    names += [name for name in ("nfev", "nit") if name in result]
    rows = {name: _shown(result[name]) for name in names}
    if others := [str(name) for name in result if name not in rows]:
        rows["also has"] = ", ".join(others + ["history"] * hasattr(result, "_calls"))
    return rows


def _matters(result: Mapping[str, Any], name: str) -> bool:
    return name != "maxcv" or bool(result[name] > 0)


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    if not isinstance(value, list | tuple | np.ndarray):
        return str(value)
    words = [_shown(each) for each in value[:MOST_NUMBERS]]
    more = [f"... {len(value) - MOST_NUMBERS} more"] * (len(value) > MOST_NUMBERS)
    return f"[{', '.join(words + more)}]"
