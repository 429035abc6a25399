"""One setting of a solver: its default, and the values that a search may give it."""

import math
import re
import reprlib
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

from metasimplex.core.arguments import choice, finite_number, flag

Value = str | int | float | bool | None
Settings = dict[str, Value]

KEYS = ("start", "min", "max", "log", "increment", "choices")
MAX_SETTINGS, MAX_CHOICES = 100, 1000  # guards against a mistaken space
DIGITS = 4  # guard: finer ones are sampling noise; rounding first means the stored row was scored
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


class Setting(NamedTuple):
    """A number between two ends, or one of some choices."""

    start: Value
    low: float = 0.0
    high: float = 0.0
    log: bool = False
    increment: float = 0.0  # its values are then the start plus multiples of this
    choices: tuple[Value, ...] = ()

    def at(self, share: float) -> Value:
        """Return the value at this share of the range. Each step or choice has an equal part."""
        if self.choices:
            return self.choices[min(int(share * len(self.choices)), len(self.choices) - 1)]
        low, high = self._ends()
        place = low + share * (high - low)
        return self.rounded(math.exp(place) if self.log else place)

    def share_of(self, value: Value) -> float:
        if self.choices:
            return (self.index_of(value) + 0.5) / len(self.choices)
        (low, high), number = self._ends(), float(value)  # type: ignore[arg-type]
        share = ((math.log(number) if self.log else number) - low) / (high - low)
        return min(1.0, max(0.0, share))

    def index_of(self, value: Value) -> int:
        """True is equal to 1, so the kinds must match too."""
        return [_identity(each) for each in self.choices].index(_identity(value))

    def rounded(self, number: float) -> float:
        """Return the nearest value that the setting may have."""
        if self.increment:
            start, (first, last) = self.start, self.steps()
            steps = min(last, max(first, round((number - start) / self.increment)))  # type: ignore[operator]
            number = float(f"{start + steps * self.increment:.15g}")  # type: ignore[operator]
            return round(number) if self.is_whole else number
        size = min(number if self.log else math.inf, self.high - self.low)
        number = round(number, DIGITS - 1 - math.floor(math.log10(size)))
        return min(self.high, max(self.low, number))

    def steps(self) -> tuple[int, int]:
        """Return how many increments the ends lie from the start. The 1e-9 guards rounding."""
        below, above = ((end - self.start) / self.increment for end in (self.low, self.high))  # type: ignore[operator]
        return math.ceil(below - 1e-9), math.floor(above + 1e-9)

    @property
    def is_whole(self) -> bool:
        return bool(self.increment) and not (self.increment % 1 or self.start % 1)  # type: ignore[operator]

    def blend(self, values: Sequence[Value], weights: Sequence[float]) -> Value:
        """Return the weighted mean on the setting's own scale, or the choice of most weight."""
        pairs = list(zip(values, weights, strict=True))
        if self.choices:
            return max(values, key=lambda one: sum(w for other, w in pairs if other == one))
        if len(set(values)) == 1:
            return values[0]
        return self.at(sum(weight * self.share_of(value) for value, weight in pairs) / sum(weights))

    def plain(self) -> dict[str, Any]:
        """Return it as the user would write it."""
        if self.choices:
            return {"start": self.start, "choices": list(self.choices)}
        extras = {name: value for name in ("log", "increment") if (value := getattr(self, name))}
        return {"start": self.start, "min": self.low, "max": self.high, **extras}

    def _ends(self) -> tuple[float, float]:
        low, high = self.low - self.increment / 2, self.high + self.increment / 2
        return (math.log(max(low, self.low / 2)), math.log(high)) if self.log else (low, high)


def read_space(name: str, given: object) -> dict[str, Setting]:
    """Return the settings that the user has described by dicts of KEYS."""
    if not isinstance(given, Mapping) or not 0 < len(given) <= MAX_SETTINGS:
        raise ValueError(
            f"{name} must name 1 to {MAX_SETTINGS} settings, as in "
            f'{{"gain": dict(start=0.2, min=0.01, max=1)}}, not {reprlib.repr(given)}'
        )
    for key in given:
        if not isinstance(key, str) or not re.fullmatch(r"[^\W\d][\w.-]{0,99}", key):
            raise ValueError(f"{name} has a setting {reprlib.repr(key)}; a name must be one word")
    return {key: _read_setting(f"the setting {key!r}", each) for key, each in given.items()}


def read_value(name: str, value: object) -> Value:
    """Return a value that a table can hold."""
    value = value.item() if hasattr(value, "item") and not hasattr(value, "__len__") else value
    if isinstance(value, str):
        return printable(name, value)
    if isinstance(value, bool | None):
        return value
    if not isinstance(value, Real):
        raise ValueError(
            f"{name} must be a number, a text, a bool or None, not {reprlib.repr(value)}"
        )
    number = finite_number(name, value)
    return int(value) if isinstance(value, Integral) else number


def check_value(name: str, value: object, setting: Setting) -> Value:
    """Return the value, if the setting can have it."""
    if not setting.choices:
        if not setting.low <= finite_number(name, value) <= setting.high:
            raise ValueError(
                f"{name} must be from {setting.low:g} to {setting.high:g}, not {value}"
            )
    elif _identity(read_value(name, value)) not in map(_identity, setting.choices):
        raise ValueError(f"{name} must be one of its choices, not {reprlib.repr(value)}")
    return read_value(name, value)


def printable(name: str, value: object) -> str:
    # Control characters could drive the terminal that prints them.
    if not isinstance(value, str) or _UNPRINTABLE.search(value):
        raise ValueError(f"{name} must be printable text, not {reprlib.repr(value)}")
    return str(value)


def _read_setting(name: str, given: object) -> Setting:
    if not isinstance(given, Mapping):
        raise ValueError(
            f"{name} must have a start, and then min and max or else choices, "
            f"not {reprlib.repr(given)}"
        )
    keys = {choice(f"key of {name}", key, KEYS): value for key, value in given.items()}
    if len(keys) < len(given):
        raise ValueError(f"{name} has a key twice")
    needed = ("start", "choices") if "choices" in keys else ("start", "min", "max")
    if missing := [key for key in needed if key not in keys]:
        hint = ", which is the solver's default" * (missing[0] == "start")
        raise ValueError(f"{name} lacks its {missing[0]}{hint}")
    setting = _choices(name, keys) if "choices" in keys else _range(name, keys)
    start = check_value(f"the start of {name}", keys["start"], setting)
    if setting.choices:
        return setting._replace(start=start)
    setting = setting._replace(start=float(start))  # type: ignore[arg-type]
    if setting.increment and setting.steps() == (0, 0):
        raise ValueError(f"the increment of {name} is too large for its min and max")
    return setting._replace(start=round(setting.start)) if setting.is_whole else setting  # type: ignore[arg-type]


def _choices(name: str, keys: dict[str, Any]) -> Setting:
    if others := keys.keys() - {"start", "choices"}:
        raise ValueError(f"{name} has choices, so it cannot have {min(others)}")
    listed = keys["choices"]
    if isinstance(listed, str | Mapping | set) or not hasattr(listed, "__len__"):
        raise ValueError(f"the choices of {name} must be a list, not {reprlib.repr(listed)}")
    if not 2 <= len(listed) <= MAX_CHOICES:
        raise ValueError(f"{name} must have 2 to {MAX_CHOICES} choices, not {len(listed)}")
    choices = tuple(read_value(f"each choice of {name}", each) for each in listed)
    if len(set(choices)) < len(choices):
        raise ValueError(f"{name} has two choices that are equal")
    return Setting(None, choices=choices)


def _range(name: str, keys: dict[str, Any]) -> Setting:
    low, high = (finite_number(f"the {key} of {name}", keys[key]) for key in ("min", "max"))
    if not 0 < high - low < math.inf:
        raise ValueError(f"the min of {name} must be below its max; leave out one that is fixed")
    if (log := flag(f"the log of {name}", keys.get("log"))) and low <= 0:
        raise ValueError(f"{name} is on a log scale, so its min must be above 0, not {low:g}")
    increment = finite_number(f"the increment of {name}", keys.get("increment") or 0, least=0)
    return Setting(None, low, high, log, increment)


def _identity(value: Value) -> tuple[bool, Value]:
    return isinstance(value, bool), value
