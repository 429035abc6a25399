"""Runs one part of a method inside another: in a context, or under watch."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np

from metasimplex.methods.task import Answer, Asking, Sample, best_of
from metasimplex.simplex.step import Array


@dataclass
class Lowest:
    """Follows the best point that part of a method is told, when given to `watched`."""

    sample: Sample

    def see(self, points: Array, values: list[float]) -> None:
        if len(values) and min(values) < self.sample.value:
            self.sample = best_of(points, values)


def within(
    context: Callable[[], AbstractContextManager[object]], asking: Asking[Answer]
) -> Asking[Answer]:
    """Run part of a method in a context, but leave the context whenever it asks for values.

    A `with` block inside the method would stay in force while the objective runs.
    Batches with no points are answered here, and never reach the user.
    """
    values = None
    while True:
        try:
            with context():
                points = asking.send(values)  # type: ignore[arg-type]
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]
        values = (yield points) if len(points) else []


def quietly(asking: Asking[Answer]) -> Asking[Answer]:
    """Turn floating-point warnings off, since any value at all may be told to a method."""
    return within(lambda: np.errstate(all="ignore"), asking)


def watched(asking: Asking[Answer], watch: Callable[[Array, list[float]], None]) -> Asking[Answer]:
    """Run part of a method, and show `watch` each batch's values before the method sees them."""
    try:
        points = next(asking)
        while True:
            values = yield points
            watch(points, values)
            points = asking.send(values)
    except StopIteration as end:
        return end.value  # type: ignore[no-any-return]
