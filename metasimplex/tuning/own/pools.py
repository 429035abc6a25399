"""Sorts the user's problems by dimension, and pools the dimensions that have too few."""

import math
from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

from metasimplex.tuning.own.given import Given, generator
from metasimplex.tuning.profile import Sizes

# Shares of the problems: the rest are kept back, for the gain that is reported.
SEARCH_SHARE, PLAYOFF_SHARE = 0.35, 0.25
LEAST_PROBLEMS = 12  # guard: so that each of the three stages has several
POOLED_PROBLEMS = 24  # guard: a mix of dimensions varies more, so it takes more
DEFAULT_RUNS = 70  # guard on time: for the search; the other stages take twice as many again


class Pool(NamedTuple):
    """The problems of one study, in an order that the seed fixes, and the rows that it makes."""

    dims: tuple[int, ...]
    problems: list[Given]

    @property
    def rests_on(self) -> tuple[int, ...]:
        return tuple(sorted({each.dim for each in self.problems}))


def most_problems(runs: int | None) -> int:
    return max(math.ceil((runs or DEFAULT_RUNS) / SEARCH_SHARE), LEAST_PROBLEMS)


def split(count: int) -> Sizes:
    search, playoff = round(SEARCH_SHARE * count), round(PLAYOFF_SHARE * count)
    return Sizes(search, playoff, count - search - playoff)


def pools_of(
    problems: list[Given], dims: Collection[int] | None, most: int, seed: int
) -> list[Pool]:
    grouped: defaultdict[int, list[Given]] = defaultdict(list)
    for problem in problems:
        grouped[problem.dim].append(problem)
    waiting, pools = sorted(grouped if dims is None else dims) or [0], []
    counts = {dim: len(each) for dim, each in grouped.items()}
    while waiting:
        members = _members(waiting[0], counts, waiting)
        dims = [dim for dim in waiting if dim in members and counts[dim] < LEAST_PROBLEMS]
        dims, joined = dims or waiting[:1], [each for dim in members for each in grouped[dim]]
        order = generator(waiting[0], seed).permutation(len(joined))
        pools.append(Pool(tuple(dims), [joined[index] for index in order[:most]]))
        waiting = [dim for dim in waiting if dim not in dims]
    return pools


def _members(dim: int, counts: dict[int, int], waiting: list[int]) -> list[int]:
    """Return the dimension, and if it has too few problems, those that it borrows from.

    The nearest come first, and of those within a factor of two, the ones that also need a pool.
    """
    if (count := counts.get(dim, 0)) >= LEAST_PROBLEMS:
        return [dim]
    if not count or sum(counts.values()) < LEAST_PROBLEMS:
        which = f" with N = {dim}" if dim else ""
        raise ValueError(
            f"there are {count} problems{which}, and it takes {LEAST_PROBLEMS} to keep some back; "
            "add more, as from other starts, or choose with dims"
        )

    def order(other: int) -> tuple[bool, float]:
        is_short = other in waiting and counts[other] < LEAST_PROBLEMS
        return not (is_short and other <= 2 * dim), abs(math.log(other / dim))

    members: list[int] = []
    for other in sorted(counts, key=order):
        if sum(counts[each] for each in members) < POOLED_PROBLEMS:
            members.append(other)
    return sorted(members)
