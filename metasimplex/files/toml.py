"""Reads TOML as people save it, and explains its commonest mistakes."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from metasimplex.files.text import MARK, encoding_of

MAX_BYTES = 2**20  # guard on the time of parsing
MAX_KEY_PARTS = 32  # guard: the time and the memory for a dotted key grow with its square
UNREADABLE = "\N{REPLACEMENT CHARACTER}"
_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+{_PART}[ \t]*+){{{MAX_KEY_PARTS}}}")
_ESCAPES = {"\r": "r", "\b": "b", "\f": "f", "\t": "t", "\n": "n"}
_QUOTE_PATHS = "put a path with backslashes in 'single quotes'"


def parse(content: bytes) -> dict[str, Any]:
    if len(content) > MAX_BYTES:
        raise ValueError(f"it is larger than the limit of {MAX_BYTES // 2**20} MiB")
    text = content.decode(encoding_of(content), "replace").lstrip(MARK)
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
    if _LONG_KEY.search(text):
        raise ValueError(f"it has a key of over {MAX_KEY_PARTS} parts; a problem has three levels")
    try:
        document = tomllib.loads(text)
        # A comment may be in any code page. Elsewhere, the right one cannot be guessed.
        if any(UNREADABLE in each for each in _texts(document)):
            raise ValueError(_unreadable(text))
    except tomllib.TOMLDecodeError as error:
        where = re.search(r"at line (\d+)", str(error))
        if where and UNREADABLE in text.split("\n")[int(where[1]) - 1].partition("#")[0]:
            raise ValueError(_unreadable(text)) from None
        raise ValueError(f"it is not valid TOML: {error}{_hint(text, str(error))}") from None
    except RecursionError:
        raise ValueError("it is nested too deeply; a problem has three levels") from None
    return document


def check_backslashes(value: Any, folder: Path) -> None:
    """Refuse a path such as "tools\\run.py", in which TOML has read \\r as a carriage return.

    A tab or a line break may be meant, so it counts only if the path with a backslash exists.
    """
    for text in _texts(value):
        for match in re.finditer(r"([^\s\"']{1,260})([\r\b\f\t\n])([^\s\"']+)", text):
            folder_name, letter, rest = match[1], _ESCAPES[match[2]], match[3]
            if letter in "rbf" or _exists(folder / folder_name / (letter + rest)):
                raise ValueError(
                    f"in {folder_name}\\{letter}{rest}, \\{letter} is read as a control "
                    f"character; {_QUOTE_PATHS}, or write / instead"
                )


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:  # the name is too long to be a file's
        return False


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for each in [*value, *value.values()] if isinstance(value, dict) else value:
            yield from _texts(each)


def _unreadable(text: str) -> str:
    lines = [line.partition("#")[0] for line in text.split("\n")]
    where = next((f"line {n}" for n, line in enumerate(lines, 1) if UNREADABLE in line), "a line")
    return f"{where} is not valid text; save the file as UTF-8"


def _hint(text: str, error: str) -> str:
    if any(
        quote in text for quote in "\N{LEFT DOUBLE QUOTATION MARK}\N{RIGHT DOUBLE QUOTATION MARK}"
    ):
        return '; replace the curly quotes with "'
    if "\N{NO-BREAK SPACE}" in text:
        return "; it has no-break spaces, as text copied from a page may"
    if "Unescaped" in error or "hex value" in error:
        return f"; {_QUOTE_PATHS}, and a pattern too"
    if "Invalid value" in error:
        return "; text goes in quotes, and numbers are written like 0.5"
    return ""
