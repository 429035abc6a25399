"""Declares the numbers of an algorithm, each with where it comes from.

An algorithm keeps its numbers in one frozen dataclass, whose fields are made by these functions.
"""

from collections.abc import Mapping
from dataclasses import field, fields
from typing import Any, NamedTuple, TypeVar

Number = TypeVar("Number", int, float)
Settings = TypeVar("Settings")


class Control(NamedTuple):
    """The range of a tuned setting, which is positive and searched on a logarithmic scale."""

    low: float
    untuned: float
    high: float


def tuned(low: float, untuned: float, high: float) -> float:
    """Return a field that a table sets. A table that lacks it leaves the untuned value."""
    return field(default=untuned, metadata={"control": Control(low, untuned, high)})


def published(value: Number, source: str) -> Number:
    """Return a field whose value is taken from the literature."""
    return field(default=value, metadata={"source": source})


def guard(value: Number, reason: str) -> Number:
    """Return a field that only keeps the arithmetic, the time or the memory in bounds."""
    return field(default=value, metadata={"reason": reason})


def controls(settings: Any) -> dict[str, Control]:
    """Return the tuned fields of a settings class."""
    return {each.name: own for each in fields(settings) if (own := each.metadata.get("control"))}


def from_row(settings: type[Settings], row: Mapping[str, float]) -> Settings:
    """Return the settings with the tuned values that a table's row has for them."""
    return settings(**{name: row[name] for name in controls(settings) if name in row})
