"""Rounds: the points that `batch` workers evaluate at once, and ways to fill them."""

from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Answer, Evaluation, Request, Search, concatenated
from metasimplex.core.relay import Stepper, relay


def in_rounds(search: Search[Answer], batch: int, progress: Progress) -> Search[Answer]:
    """Cut each request into rounds of at most `batch` points, and count them."""

    def evaluate(request: Request) -> Search[Evaluation]:
        parts = []
        for first in range(0, len(request.points), batch):
            rows = slice(first, first + batch)
            streams = None if request.streams is None else request.streams[rows]
            parts.append((yield Request(request.points[rows], streams, request.size)))
            progress.rounds += 1
        return concatenated(parts)

    return relay(search, evaluate)


def side_by_side(searches: Sequence[Search[Answer]]) -> Search[list[Answer]]:
    """Run searches that do not depend on each other, and ask for all their points at once."""
    steppers = [Stepper(search) for search in searches]
    while asking := {each: each.request for each in steppers if each.request}:
        evaluation, first = (yield merged(list(asking.values()))), 0
        for stepper, request in asking.items():
            last = first + len(request.points)
            stepper.tell(evaluation[first:last])
            first = last
    return [stepper.answer for stepper in steppers]


def speculating(
    search: Search[Answer],
    guesses: Iterable[Array],
    batch: int,
    paid: tuple[Array, Evaluation] | None = None,
) -> Search[Answer]:
    """Give the workers that a search would leave idle the points that it may ask for later.

    The guesses come with the likeliest first, and are evaluated in its first round. The search
    takes the same path as without them. Whatever ranks its points must watch from outside.
    Points that are `paid` for already are not asked for again.
    """
    if batch == 1 and not paid:
        return search
    unused, known = iter(guesses), dict[bytes, Evaluation]()

    def remember(points: Array, evaluation: Evaluation) -> None:
        known.update((each.tobytes(), evaluation[row : row + 1]) for row, each in enumerate(points))

    if paid:
        remember(*paid)

    def evaluate(request: Request) -> Search[Evaluation]:
        nonlocal unused
        keys = [point.tobytes() for point in request.points]
        new = {key: row for key, row in zip(keys, request.points, strict=True) if key not in known}
        fresh = (each for each in unused if each.tobytes() not in new)
        new |= {each.tobytes(): each for each in list(islice(fresh, -len(new) % batch))}
        unused = iter(())
        if new:
            points = np.array(list(new.values()))
            remember(points, (yield Request(points)))
        return concatenated([known[key] for key in keys])

    return relay(search, evaluate)


def merged(requests: list[Request]) -> Request:
    points = np.vstack([request.points for request in requests])
    if all(request.streams is None for request in requests):
        return Request(points)
    streams = [
        [0] * len(each.points) if each.streams is None else each.streams for each in requests
    ]
    return Request(points, np.concatenate(streams), requests[0].size)
