"""Phrases that the descriptions of tables, recommendations and advice share."""

from collections.abc import Iterable, Mapping

from metasimplex.tables.setting import Settings, Value

MOST_LISTED = 50  # guard on the length of a sentence


def shown(value: Value) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def listed(items: Iterable[object]) -> str:
    """Return the items in words, as in "a, b and c"."""
    words = list(map(str, items))
    if len(words) > MOST_LISTED:
        words[MOST_LISTED:] = [f"{len(words) - MOST_LISTED} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def listed_settings(settings: Settings, meanings: Mapping[str, str]) -> list[str]:
    return [
        f"  {name:<12} {shown(value):<9} {meanings.get(name, '')}".rstrip()
        for name, value in settings.items()
    ]


def about_gain(gain: float, interval: tuple[float, float], cost: str) -> str:
    return f"Saves {gain:.1%} of {cost} on new problems ({about_interval(*interval)})."


def about_interval(low: float, high: float) -> str:
    return f"95% interval {low:.1%} to {high:.1%}"


def count_of(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def roughly(count: float) -> str:
    """Return a forecast to the two figures that it deserves."""
    return f"{float(f'{count:.2g}'):,.0f}"
