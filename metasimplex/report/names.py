"""Shortens a user's names, so that they can still be told apart."""

from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

LONGEST_NAME = 30  # guard: characters, which fit above one panel of a plot


def shortened(names: Sequence[str]) -> list[str]:
    """Keep both ends of each name, or else its start and the part that sets it apart."""
    half = LONGEST_NAME // 2
    short = [
        name if len(name) <= LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"
        for name in names
    ]
    for label in [label for label, count in Counter(short).items() if count > 1]:
        places = [place for place, each in enumerate(short) if each == label]
        columns = zip(*(names[place] for place in places), strict=False)
        shared = len(list(takewhile(lambda column: len(set(column)) == 1, columns)))
        for place in places:
            short[place] = _around(names[place], shared)
    counts = Counter(short)
    return [
        each if counts[each] == 1 else f"{each} ({place})" for place, each in enumerate(short, 1)
    ]


def _around(name: str, place: int) -> str:
    if len(name) <= LONGEST_NAME:
        return name
    third = LONGEST_NAME // 3
    return f"{name[: third - 2]}…{name[max(0, place - third) : place + third]}…"
