"""The table file: versioned JSON."""

import json
import re
import reprlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from metasimplex.core.arguments import choice, whole_number
from metasimplex.files.access import PathLike, read_at_most
from metasimplex.tables.factors import CONVENTION, Factors
from metasimplex.tables.fields import read_table
from metasimplex.tables.history import History
from metasimplex.tables.prior import Prior
from metasimplex.tables.row import OF_VERSION_3, OPTIONAL, Estimate, Row

FORMAT = "metasimplex-table"
VERSION = 4
MAX_BYTES = 16 * 2**20  # guard on memory


def header(table: Mapping[str, Any]) -> dict[str, Any]:
    """Return everything that the file holds except the rows and their history.

    A table is written at the lowest version that can hold it, so that older releases may read it.
    """
    own = {name: value for name, value in table.items() if name not in ("rows", "history")}
    own["space"] = {name: setting.plain() for name, setting in own["space"].items()}
    if not own["solver"]:
        del own["solver"], own["space"]
    optional = {name for row in table["rows"] for name in row.stored().keys() & OPTIONAL.keys()}
    version = 4 if optional - set(OF_VERSION_3) else 3 if optional else 2
    return {"format": FORMAT, "version": version, "convention": CONVENTION, **own}


def as_document(table: Mapping[str, Any]) -> dict[str, Any]:
    rows = [plain_row(row) for row in table["rows"]]
    history = [plain_history(each, bool(table["solver"])) for each in table["history"]]
    return {**header(table), "rows": rows, "history": history}


def dumps(table: Mapping[str, Any]) -> str:
    """Return the text of the file for a table's fields."""
    text = json.dumps(as_document(table), indent=2, allow_nan=False)
    # The objects and lists inside a row or a history read best on one line each. A prior, which
    # the first group matches, has a line for each of its parts.
    text = re.sub(r"\n {10,}|\n {8}(?=[]}])", " ", text)
    inner_breaks = r'(?s)("prior": \{.*?\n {6}\})|\n {8}|\n {6}(?=[]}])'
    return re.sub(inner_breaks, lambda match: match[1] or " ", text) + "\n"


def read(path: PathLike) -> dict[str, Any]:
    """Return a table's fields from its file, or raise an error that names the fault."""
    content = read_at_most(path, MAX_BYTES, f"the table {path}")
    try:
        return from_document(_parse(content))
    except ValueError as error:
        raise ValueError(f"cannot use the table {path}: {error}") from None


def plain_row(row: Row) -> dict[str, Any]:
    return {name: _plain(value) for name, value in row.stored().items()}


def is_table(path: PathLike) -> bool:
    try:
        return Path(path).expanduser().is_file() and bool(read(path))
    except (ValueError, OSError):
        return False


def _plain(value: object) -> object:
    if isinstance(value, Factors):
        return value.as_dict()
    if isinstance(value, Prior):
        return vars(value)
    if isinstance(value, dict):
        return {name: _plain(each) for name, each in value.items()}
    if isinstance(value, Estimate):
        return value._asdict()
    return list(value) if isinstance(value, tuple) else value


def plain_history(history: History, is_nested: bool) -> dict[str, Any]:
    columns = history._asdict()
    settings: dict[str, Any] = columns.pop("settings")
    return columns | ({"settings": settings} if is_nested else settings)


def _parse(content: bytes) -> object:
    if not content.strip():
        raise ValueError("the file is empty")
    if content.startswith(b"dim,"):
        raise ValueError("it is a CSV export; use the JSON file that it came from")
    try:
        # Given bytes, json recognizes UTF-8, UTF-16 and UTF-32, with or without a BOM.
        return json.loads(content, object_pairs_hook=_without_repeats)
    except UnicodeDecodeError as error:
        raise ValueError(f"byte {error.start} is not valid text; save it as UTF-8") from None
    except json.JSONDecodeError as error:
        raise ValueError(f"it is damaged or is not JSON ({error})") from None
    except RecursionError:
        raise ValueError("it is nested too deeply; a table has seven levels at most") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result = {}
    for key, value in pairs:
        if key in result:
            raise ValueError(f"the key {reprlib.repr(key)} appears twice in one object")
        result[key] = value
    return result


def from_document(document: object) -> dict[str, Any]:
    document = dict(document) if isinstance(document, dict) else document
    if not isinstance(document, dict) or document.pop("format", None) != FORMAT:
        raise ValueError(f'it is not a metasimplex table: it has no "format": "{FORMAT}"')
    version = whole_number("version", document.pop("version", None), 1)
    if version > VERSION:
        raise ValueError(
            f"its format version {version} is newer than this release reads ({VERSION}); "
            "upgrade metasimplex"
        )
    choice("convention", document.pop("convention", None), [CONVENTION])
    if version == 1:
        document.setdefault("history", [])
    return read_table(document)
