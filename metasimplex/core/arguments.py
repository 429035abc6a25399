"""Checks of plain arguments, shared by every layer so that errors read alike."""

import math
import reprlib
from collections.abc import Collection
from difflib import get_close_matches
from numbers import Integral, Real


def whole_number(name: str, value: object, least: int, most: float = math.inf) -> int:
    """Return `value` as an int. A float such as 1e4 is fine, and a bool is not."""
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole:
        raise ValueError(f"{name} must be a whole number, not {reprlib.repr(value)}")
    number: int = int(value)  # type: ignore[call-overload]
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {reprlib.repr(number)}")
    if number > most:
        raise ValueError(f"{name} must be at most {most}, not {reprlib.repr(number)}")
    return number


def finite_number(name: str, value: object, least: float = -math.inf) -> float:
    """Return `value` as a finite float."""
    try:
        number = float(value) if isinstance(value, Real) else math.nan
    except OverflowError:
        number = math.inf
    if isinstance(value, bool) or not math.isfinite(number):
        raise ValueError(f"{name} must be a finite number, not {reprlib.repr(value)}")
    if number < least:
        raise ValueError(f"{name} must be at least {least:g}, not {number:g}")
    return number


def flag(name: str, value: object) -> bool:
    """Return `value` as a bool. Text such as "false" would count as true, and is refused."""
    if value is not None and (isinstance(value, str) or value not in (True, False)):
        raise ValueError(f"{name} must be True or False, not {reprlib.repr(value)}")
    return bool(value)


def choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return the one of `choices` that `value` names, in any case and with - or _."""
    for known in choices:
        if isinstance(value, str) and _plain(value) == _plain(known):
            return known
    raise ValueError(
        f"unknown {name} {reprlib.repr(value)}{suggestion(value, choices)}; "
        f"choose from {', '.join(choices)}"
    )


def suggestion(value: object, choices: Collection[str]) -> str:
    """Return a hint at the nearest of `choices`, or nothing."""
    known = {name.lower(): name for name in choices}
    matches = get_close_matches(str(value)[:100].lower(), known, n=1)
    return f" (did you mean {known[matches[0]]!r}?)" if matches else ""


def _plain(name: str) -> str:
    return name.strip().lower().replace("_", "-")
