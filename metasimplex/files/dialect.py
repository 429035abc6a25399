"""What a user may say about a table, and how a message points to a line of it and to those keys."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from metasimplex.core.arguments import choice, finite_number, flag, whole_number

MAX_LISTED = 1000  # guard: of widths, and of codes for a missing value


class Dialect(NamedTuple):
    """Each is None where it is to be told from the file itself."""

    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing: tuple[float | str, ...] | None = None
    comment: str | None = None
    widths: tuple[int, ...] | None = None
    row_names: bool | None = None
    date_order: str | None = None


class Source(NamedTuple):
    """A file or a stream, as messages speak of it."""

    name: str
    unit: str = "row"
    prefix: str = ""  # of the keys of its dialect in a problem file

    def error(self, line: int, complaint: str) -> ValueError:
        return ValueError(f"{self.unit} {line} of {self.name}{complaint}")


def read_dialect(where: str, fields: Mapping[str, Any], prefix: str = "") -> Dialect:
    """Take the keys of a dialect, each after the prefix, from a table of the problem file."""
    given = {key: fields[prefix + key] for key in Dialect._fields if prefix + key in fields}
    return Dialect(**{key: _read(f"{where}.{prefix}{key}", key, given[key]) for key in given})


def _read(name: str, key: str, given: Any) -> Any:
    if key in ("missing", "widths"):
        listed = given if isinstance(given, list) else [given]
        if len(listed) > MAX_LISTED or (key == "widths" and not (listed and listed is given)):
            raise ValueError(f"{name} must be a list of at most {MAX_LISTED}, such as [8, 10]")
        if key == "widths":
            return tuple(whole_number(name, each, 1) for each in listed)
        return tuple(
            each if isinstance(each, str) else finite_number(name, each) for each in listed
        )
    if key == "row_names":
        return flag(name, given)
    if not isinstance(given, str):
        raise ValueError(f"{name} must be a text in quotes")
    choices = {"decimal": (".", ","), "date_order": ("dmy", "mdy")}
    return choice(name, given, choices[key]) if key in choices else given
