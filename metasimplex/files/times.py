"""Reads a column of dates and times as seconds. The order of day and month is settled once."""

import contextlib
import datetime
import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.files.dialect import Source

NUMBERS, DATES, ZONED, CLOCK = "numbers", "dates", "dates with a time zone", "times of day"
EPOCH = datetime.datetime(1970, 1, 1)
MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = rf"(?i:{'|'.join(MONTHS)})[a-z]{{0,6}}\.?"
DATE = (
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|\d\d?[- ]{_MONTH}[- ](?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}})"
)
TIME = (
    r"\d{1,5}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AaPp][Mm])?(?: ?(?:Z|UTC|GMT)|[-+]\d\d(?::?\d\d)?)?"
)
_MOMENT = re.compile(rf"({DATE})(?:(?:T|,? +)({TIME}))?|({TIME})", re.ASCII)
_CLOCK = re.compile(r"(\d+):(\d\d)(?::([\d.]+))? ?([ap]m)? ?(z|utc|gmt|([-+])(\d\d):?(\d\d)?)?")


class Axis(NamedTuple):
    """Positions: plain numbers, or seconds since 1970 or since midnight."""

    values: Array
    kind: str = NUMBERS

    def shown(self, value: float) -> str:
        if self.kind == NUMBERS:
            return f"{value:.7g}"
        elapsed = datetime.timedelta(seconds=value)
        if self.kind == CLOCK:
            return str(elapsed)
        return str(EPOCH + elapsed).removesuffix(" 00:00:00") + " UTC" * (self.kind == ZONED)


def is_time(cell: str) -> bool:
    return _MOMENT.fullmatch(cell) is not None


def read_times(
    cells: Sequence[str], lines: Sequence[int], order: str | None, source: Source
) -> Axis:
    """Return the seconds, with NaN for an empty cell."""
    readings, faults = [], []
    for each in [order] if order else ["dmy", "mdy"]:
        values, kinds = np.full(len(cells), math.nan), dict[str, int]()
        for place, cell in enumerate(cells):
            try:
                if cell:
                    values[place], kind = _seconds(cell, each)
                    kinds.setdefault(kind, place)
            except ValueError:
                faults.append(place)
                break
        else:
            readings.append(values)
            found = kinds
    if not readings:
        raise source.error(lines[max(faults)], f": {cells[max(faults)]!r} is not a date or a time")
    if len(found) > 1:
        (first, _), (other, place), *_ = found.items()
        raise source.error(lines[place], f": {cells[place]} is one of {other}, among {first}")
    for place in np.flatnonzero(np.abs(readings[0] - readings[-1]) > 0)[:1].tolist():
        raise source.error(
            lines[place],
            f": {cells[place]} may have its day or its month first; write the year first, or give "
            f'{source.prefix}date_order = "dmy" or "mdy"',
        )
    return Axis(readings[0], next(iter(found)))


def _seconds(cell: str, order: str) -> tuple[float, str]:
    if not (match := _MOMENT.fullmatch(cell)):
        raise ValueError
    date, clock = match[1], match[2] or match[3]
    seconds, has_zone = _since_midnight(clock) if clock else (0.0, False)
    if not date:
        return seconds, CLOCK
    return _midnight(date, order) + seconds, ZONED if has_zone else DATES


@lru_cache(maxsize=64)
def _midnight(date: str, order: str) -> float:
    parts = re.findall(r"\d+|[a-z]+", date.lower())
    if len(parts[0]) == 4 and parts[0].isdigit():
        year, month, day = parts
    elif parts[0].isalpha() or (order == "mdy" and parts[1].isdigit() and "." not in date):
        month, day, year = parts
    else:  # with points, the day comes first everywhere
        day, month, year = parts
    with contextlib.suppress(ValueError):
        month = str(MONTHS.index(month[:3]) + 1)
    form = "%Y %m %d" if len(year) == 4 else "%y %m %d"
    return (datetime.datetime.strptime(f"{year} {month} {day}", form) - EPOCH).total_seconds()


def _since_midnight(clock: str) -> tuple[float, bool]:
    """Return the seconds, less any offset from UTC, and whether there is one. 24:00 may occur."""
    match = _CLOCK.fullmatch(clock.lower().replace(",", "."))
    assert match
    hours, minutes, seconds = int(match[1]), int(match[2]), float(match[3] or 0)
    if minutes > 59 or seconds >= 61 or (match[4] and not 1 <= hours <= 12):
        raise ValueError
    if match[4]:
        hours = hours % 12 + 12 * (match[4] == "pm")
    if match[6]:
        minutes -= int(f"{match[6]}1") * (60 * int(match[7]) + int(match[8] or 0))
    return 3600 * hours + 60 * minutes + seconds, bool(match[5])
