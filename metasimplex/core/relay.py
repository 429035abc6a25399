"""Runs one part of a method inside another: in a context, or under watch."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Generic

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Answer, Evaluation, Request, Sample, Search, best_of


@dataclass
class Lowest:
    """Follows the best point that part of a method is told, when given to `watched`."""

    sample: Sample

    def see(self, points: Array, evaluation: Evaluation) -> None:
        if evaluation.values.min() < self.sample.value:
            self.sample = best_of(points, evaluation.values)


def within(
    context: Callable[[], AbstractContextManager[object]], search: Search[Answer]
) -> Search[Answer]:
    """Run a search in a context, but leave the context whenever it asks for values.

    A `with` block inside the search would stay in force while the objective runs.
    """
    with context():
        stepper = Stepper(search)
    while stepper.request is not None:
        evaluation = yield stepper.request
        with context():
            stepper.tell(evaluation)
    return stepper.answer


def quietly(search: Search[Answer]) -> Search[Answer]:
    """Turn floating-point warnings off, since any value at all may be told to a method."""
    return within(lambda: np.errstate(all="ignore"), search)


def until(
    search: Search[Answer], end: Callable[[Array, Evaluation], Answer | None]
) -> Search[Answer]:
    """Run a search, and cut it short with the first answer that `end` makes of an evaluation."""
    stepper = Stepper(search)
    while request := stepper.request:
        evaluation = yield request
        if (answer := end(request.points, evaluation)) is not None:
            return answer
        stepper.tell(evaluation)
        del evaluation  # a large batch is not kept while the next one is made
    return stepper.answer


def watched(search: Search[Answer], watch: Callable[[Array, Evaluation], None]) -> Search[Answer]:
    """Run a search, and show `watch` each evaluation before the search sees it."""

    def evaluate(request: Request) -> Search[Evaluation]:
        evaluation = yield request
        watch(request.points, evaluation)
        return evaluation

    return relay(search, evaluate)


class Stepper(Generic[Answer]):
    """Holds a search between its requests. `answer` is set once `request` is None."""

    answer: Answer

    def __init__(self, search: Search[Answer]) -> None:
        self._search = search
        self.request: Request | None = None
        self.tell(None)  # type: ignore[arg-type]

    def tell(self, evaluation: Evaluation) -> None:
        try:
            self.request = self._search.send(evaluation)
        except StopIteration as end:
            self.request, self.answer = None, end.value


def relay(
    search: Search[Answer], evaluate: Callable[[Request], Search[Evaluation]]
) -> Search[Answer]:
    """Run a search inside another, with `evaluate` standing between it and the driver.

    `evaluate` may change the points, ask for more or fewer, and change what they gave. To end
    the search early, it raises an exception of the caller's own. It gets a new request each time,
    so it may keep the evaluation.
    """
    stepper = Stepper(search)
    while request := stepper.request:
        stepper.tell((yield from evaluate(Request(request.points, request.streams, request.size))))
    return stepper.answer


def drive(search: Search[Answer], evaluate: Callable[[Request], Evaluation]) -> Answer:
    """Run a search to its end, on an objective that is at hand."""
    stepper = Stepper(search)
    while stepper.request is not None:
        stepper.tell(evaluate(stepper.request))
    return stepper.answer
