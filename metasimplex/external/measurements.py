"""The rows of a data file that a fit uses, and an account of those that it does not."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from metasimplex.core.arguments import finite_number
from metasimplex.core.arrays import Array, Mask
from metasimplex.files.dialect import Dialect
from metasimplex.files.rows import SHOWN, Tally
from metasimplex.files.sheets import Sheet
from metasimplex.files.times import Axis
from metasimplex.problem.residuals import MAX_RESIDUALS

ROLES = ("observed", "sigma", "weight", "at")
# What loggers and archives write for no value: nines, the ends of 16 bits, or nearly infinity.
_CODE = re.compile(r"-?9{2,}(?:\.9+)?|-999\.25|-?[67]999|-8{3,}|-?3276[78]|65535")
HUGE = 1e20  # guard: netCDF fills with 9.97e36, and instruments report an overload as 9.9e37
FAR = 3.0  # guard: times the largest of the other values
MOST_CODES = 5  # guard on time: the lowest and the highest values that are looked at


class Measurements(NamedTuple):
    """The arrays leave out the rows that have no measurement."""

    is_measured: Mask  # for each row of the file
    observed: Array
    weights: Array  # of the residuals: 1 / sigma, times the root of any weight
    at: Axis | None
    account: list[str]  # of what was read, for the user
    doubts: list[str]


def read_measurements(
    name: str, fields: Mapping[str, Any], path: Path, dialect: Dialect
) -> Measurements:
    columns = {role: fields[role] for role in ROLES if isinstance(fields.get(role), str)}
    has_codes = "weight" in columns or dialect.missing
    sheet = Sheet(path, list(columns.values()), dialect, np.inf if has_codes else MAX_RESIDUALS)
    if sheet.is_cut_off:
        raise ValueError(
            f"{path.name} has more measurements than the limit of {MAX_RESIDUALS}; "
            "thin out the data, or average it in bins"
        )
    rows = _Rows(sheet, columns["observed"])
    weights = np.sqrt(rows.positive(name, "weight", fields)) / rows.positive(name, "sigma", fields)
    at = sheet.axis(columns["at"]) if "at" in columns else None
    if at:
        rows.require(np.isfinite(at.values), f"{columns['at']} is missing")
    used = {
        role: (at if role == "at" and at else Axis(sheet.numbers(column)))
        for role, column in columns.items()
    }
    used = {role: axis._replace(values=axis.values[rows.wanted]) for role, axis in used.items()}
    doubts = list(sheet.doubts)
    for role in sorted(used.keys() & {"observed", "sigma"}):
        doubts += rows.question_codes(columns[role], used[role].values, dialect)
    account = list(rows.account({f"{columns[role]} ({role})": used[role] for role in used}))
    return Measurements(
        rows.wanted, used["observed"].values, weights, used.get("at"), account, doubts
    )


class _Rows:
    """The rows of a data file that count, and the reasons why the others do not."""

    def __init__(self, sheet: Sheet, observed: str) -> None:
        self._sheet, self._lines, values = sheet, np.array(sheet.lines), sheet.numbers(observed)
        self.wanted, self._left_out = np.ones(len(values), dtype=bool), dict(sheet.skipped)
        self._leave_out(np.isnan(values), f"no {observed}")
        if not self.wanted.any():
            raise ValueError(f"the column {observed} of {sheet.name} is empty")
        self.require(np.isfinite(values), f"{observed} must be finite")

    def require(self, holds: Mask, complaint: str) -> None:
        if len(broken := self._lines[self.wanted & ~holds]):
            raise ValueError(f"row {broken[0]} of {self._sheet.name}: {complaint}")

    def positive(self, name: str, key: str, fields: Mapping[str, Any]) -> Array:
        """Return a column, or one number for every row. A zero weight leaves a row out."""
        given = fields.get(key, 1)
        if not isinstance(given, str):
            if (number := finite_number(f"{name}.{key}", given)) <= 0:
                raise ValueError(f"{name}.{key} must be above 0, not {number:g}")
            return np.array(number)
        numbers = self._sheet.numbers(given)
        if key == "weight":
            self._leave_out(numbers == 0, f"{given} is 0")
            if not self.wanted.any():
                raise ValueError(f"every {given} in {self._sheet.name} is 0, which leaves no row")
        self.require((numbers > 0) & np.isfinite(numbers), f"{given} must be a number above 0")
        return numbers[self.wanted]

    def question_codes(self, column: str, values: Array, dialect: Dialect) -> list[str]:
        """Refuse a likely code for no value. Once the user has declared the codes, only warn."""
        if (code := _likely_code(values)) is None:
            return []
        line = self._lines[self.wanted][np.argmax(values == code)]
        doubt = f"row {line} of {self._sheet.name}: {column} is {code:.10g}"
        doubt += ", which looks like a code for a missing value"
        if dialect.missing is None:
            raise ValueError(
                f"{doubt}; give missing = [{code!r}] to leave such rows out, "
                "or missing = [] if it is a measurement".replace(".0]", "]")
            )
        return [doubt] * bool(dialect.missing)

    def account(self, columns: Mapping[str, Axis]) -> Iterator[str]:
        sheet, count = self._sheet, int(self.wanted.sum())
        yield f"{count} of {len(self.wanted)} rows used; the header is row {sheet.header_line}"
        for label, axis in columns.items():
            low, high = axis.shown(axis.values.min()), axis.shown(axis.values.max())
            yield f"{label}: from {low} to {high}"
        for reason, tally in self._left_out.items():
            yield f"left out, {reason}: {tally}"

    def _leave_out(self, chosen: Mask, reason: str) -> None:
        if len(lines := self._lines[chosen & self.wanted]):
            self._left_out[reason] = Tally(len(lines), tuple(lines[:SHOWN].tolist()))
        self.wanted &= ~chosen


def _likely_code(values: Array) -> float | None:
    """Return a value that has the digits of a code, and lies far from the measurements."""
    distinct = np.unique(values).tolist()
    ends = distinct[:MOST_CODES] + distinct[-MOST_CODES:]
    codes = [each for each in ends if abs(each) >= HUGE or _CODE.fullmatch(f"{each:.7g}")]
    if not len(others := values[~np.isin(values, codes)]):
        return None
    largest = float(np.abs(others).max())
    for code in codes:
        is_far = abs(code) > FAR * largest * (1 if abs(code) < HUGE else HUGE**0.5)
        is_out_of_range = code <= -999 and code < others.min() - FAR * np.ptp(others)
        if is_far or (abs(code) < HUGE and (is_out_of_range or code <= -999 < 0 <= others.min())):
            return float(code)
    return None
