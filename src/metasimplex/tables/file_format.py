"""The table file: versioned JSON, checked field by field on the way in."""

import json
import re
import reprlib
from collections.abc import Callable, Collection, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

from metasimplex.checks import choice, finite_number, suggestion, whole_number
from metasimplex.files import PathLike
from metasimplex.tables.factors import CONVENTION, FACTOR_NAMES, Factors
from metasimplex.tables.history import FIXED_COLUMNS, History
from metasimplex.tables.row import Estimate, Row

FORMAT = "metasimplex-table"
VERSION = 2
MAX_BYTES = 16 * 2**20
MAX_DIM = 10**9

Settings = dict[str, str | int | float | bool | None]
Check = Callable[[str, Any], Any]  # takes a field's name and value, and returns the clean value


def header(table: Mapping[str, Any]) -> dict[str, Any]:
    """Return everything that the file holds except the rows and their history."""
    own = {name: value for name, value in table.items() if name not in ("rows", "history")}
    return {"format": FORMAT, "version": VERSION, "convention": CONVENTION, **own}


def dumps(table: Mapping[str, Any]) -> str:
    """Return the text of the file for a table's fields."""
    rows = [plain_row(row) for row in table["rows"]]
    history = [_plain_history(each) for each in table["history"]]
    text = json.dumps(
        {**header(table), "rows": rows, "history": history}, indent=2, allow_nan=False
    )
    # The objects and lists inside a row or a history read best on one line each.
    return re.sub(r"\n {8}|\n {6}(?=[]}])", " ", text) + "\n"


def read(path: PathLike) -> dict[str, Any]:
    """Return a table's fields from its file, or raise an error that names the fault."""
    try:
        with open(Path(path).expanduser(), "rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise type(error)(f"cannot read the table {path}: {error.strerror}") from None
    try:
        return _table(_parse(content))
    except ValueError as error:
        raise ValueError(f"cannot use the table {path}: {error}") from None


def plain_row(row: Row) -> dict[str, Any]:
    return {name: _plain(value) for name, value in vars(row).items()}


def read_row(name: str, value: object) -> Row:
    return _rows(name, [value])[0]


def is_table(path: PathLike) -> bool:
    try:
        return Path(path).expanduser().is_file() and bool(read(path))
    except (ValueError, OSError):
        return False


def _plain(value: object) -> object:
    if isinstance(value, Factors):
        return dict(zip(FACTOR_NAMES, value.as_tuple(), strict=True))
    return value._asdict() if isinstance(value, Estimate) else value


def _plain_history(history: History) -> dict[str, Any]:
    columns = history._asdict()
    settings: dict[str, Any] = columns.pop("settings")
    return columns | settings


def _parse(content: bytes) -> object:
    if len(content) > MAX_BYTES:
        raise ValueError(f"it is larger than the limit of {MAX_BYTES // 2**20} MiB")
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
        raise ValueError("it is nested too deeply; a table has four levels") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result = {}
    for key, value in pairs:
        if key in result:
            raise ValueError(f"the key {reprlib.repr(key)} appears twice in one object")
        result[key] = value
    return result


def _table(document: object) -> dict[str, Any]:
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
    return _fields("", document, _TABLE_FIELDS)


def _fields(name: str, value: object, checks: Mapping[str, Check]) -> dict[str, Any]:
    found = _object(name, value)
    _check_keys(name or "the table", found, checks)
    prefix = f"{name}." if name else ""
    return {key: check(prefix + key, found[key]) for key, check in checks.items()}


def _check_keys(name: str, found: Collection[str], expected: Collection[str]) -> None:
    for key in found:
        if key not in expected:
            hint = suggestion(key, expected)
            raise ValueError(f"{name} has an unknown key {reprlib.repr(key)}{hint}")
    for key in expected:
        if key not in found:
            raise ValueError(f"{name} lacks the key {key!r}")


def _object(name: str, value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{name} must be an object, not {reprlib.repr(value)}")
    return value


def _rows(name: str, value: object) -> tuple[Row, ...]:
    if not isinstance(value, list) or not value:
        raise ValueError(f"{name} must be a list of at least one row")
    rows = [Row(**_fields(f"{name}[{i}]", row, _ROW_FIELDS)) for i, row in enumerate(value)]
    rows.sort(key=lambda row: row.dim)
    for lower, upper in pairwise(rows):
        if lower.dim == upper.dim:
            raise ValueError(f"two rows have dim {lower.dim}")
        if lower.controls.keys() != upper.controls.keys():
            raise ValueError(f"the rows for dim {lower.dim} and {upper.dim} name other controls")
    return tuple(rows)


def _histories(name: str, value: object) -> tuple[History, ...]:
    if not isinstance(value, list):
        raise ValueError(f"{name} must be a list, not {reprlib.repr(value)}")
    return tuple(_history(f"{name}[{index}]", each) for index, each in enumerate(value))


def _history(name: str, value: object) -> History:
    varied = [key for key in _object(name, value) if key.isidentifier() and key != "dim"]
    checks = {"dim": _ROW_FIELDS["dim"]} | dict.fromkeys([*FIXED_COLUMNS, *varied], _column)
    columns = _fields(name, value, checks)
    dim = columns.pop("dim")
    if len(set(map(len, columns.values()))) > 1:
        raise ValueError(f"the lists in {name} must be equally long")
    return History(dim, **{key: columns.pop(key) for key in FIXED_COLUMNS}, settings=columns)


def _column(name: str, value: object) -> tuple[float, ...]:
    # Checked as a whole, since `recommend` reads thousands of these numbers at each start.
    if not isinstance(value, list) or not set(map(type, value)) <= {int, float}:
        raise ValueError(f"{name} must be a list of numbers, not {reprlib.repr(value)}")
    if not all(0 <= number < 1e300 for number in value):
        raise ValueError(f"{name} must hold finite numbers, and none below 0")
    return tuple(value)


def _factors(name: str, value: object) -> Factors:
    numbers = _fields(name, value, dict.fromkeys(FACTOR_NAMES, finite_number))
    try:
        return Factors(**numbers)
    except ValueError as error:
        raise ValueError(f"{name}.{error}") from None


def _controls(name: str, value: object) -> dict[str, float]:
    controls = {}
    for key, number in _object(name, value).items():
        if not key.isidentifier() or key in _ROW_FIELDS or key in FACTOR_NAMES:
            raise ValueError(f"{name} cannot hold a control named {reprlib.repr(key)}")
        controls[key] = finite_number(f"{name}.{key}", number)
        if number <= 0:
            raise ValueError(f"{name}.{key} must be above 0, not {number:g}")
    return controls


def _estimate(name: str, value: object) -> Estimate:
    estimate = Estimate(**_fields(name, value, dict.fromkeys(Estimate._fields, finite_number)))
    if not estimate.low <= estimate.value <= estimate.high:
        raise ValueError(f"{name} must have low <= value <= high")
    return estimate


def _settings(name: str, value: object) -> Settings:
    settings = _object(name, value)
    for key, setting in settings.items():
        if isinstance(setting, str):
            _text(f"{name}.{key}", setting)
        elif not isinstance(setting, bool | None):
            finite_number(f"{name}.{key}", setting)
    return settings


def _text(name: str, value: object) -> str:
    # Control characters could drive the terminal that prints them.
    if not isinstance(value, str) or re.search(
        r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", value
    ):
        raise ValueError(f"{name} must be printable text, not {reprlib.repr(value)}")
    return value


def _flag(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be true or false, not {reprlib.repr(value)}")
    return value


def _share(name: str, value: object, whole: float = 1) -> float:
    share = finite_number(name, value, least=0)
    if share > whole:
        raise ValueError(f"{name} must be at most {whole}, not {share:g}")
    return share


def _percent(name: str, value: object) -> float | None:
    return None if value is None else _share(name, value, 100)


_ROW_FIELDS: dict[str, Check] = {
    "dim": lambda name, value: whole_number(name, value, 1, MAX_DIM),
    "factors": _factors,
    "controls": _controls,
    "tuned": _flag,
    "note": _text,
    "runs": lambda name, value: whole_number(name, value, 1),
    "fom": _estimate,
    "gain_over_standard": _estimate,
    "gain_over_gao_han": _estimate,
    "failure_rate": _share,
    "early_stop_rate": _share,
    "standard_failure_rate": _share,
    "gao_han_failure_rate": _share,
    "false_percent": _percent,
    "slow_percent": _percent,
}

_TABLE_FIELDS: dict[str, Check] = {
    "profile": _text,
    "package_version": _text,
    "seed": lambda name, value: whole_number(name, value, 0),
    "protocol": _settings,
    "search": _settings,
    "rows": _rows,
    "history": _histories,
}
