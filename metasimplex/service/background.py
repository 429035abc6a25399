"""Makes the slow parts of pages on a thread of their own, so that a page need not wait for them."""

import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import Future, wait
from dataclasses import dataclass
from queue import SimpleQueue
from threading import Lock, Thread
from typing import Generic, NamedTuple, TypeVar

Value = TypeVar("Value")

PATIENCE = 0.5  # guard: the seconds that a page waits, which leaves it time to answer within one
REST = 4  # guard: times its own time before a slow part is made again, since runs need the core


class Latest(NamedTuple, Generic[Value]):
    """The last value that was made, if there is one, and whether it is of the wanted version."""

    value: Value | None
    is_current: bool


@dataclass
class _Item(Generic[Value]):
    """What is kept for a key."""

    made: "tuple[Hashable, Future[Value]] | None" = None  # with its version
    making: "Future[None] | None" = None
    is_slow: bool = False
    awaited_until: float = 0.0  # after which a page does not wait for what is being made
    rests_until: float = 0.0


def soon() -> float:
    """Return the deadline for all the slow parts of one page."""
    return time.monotonic() + PATIENCE


class Background(Generic[Value]):
    """A cache that gives its stale value while it revalidates. It makes one value at a time."""

    def __init__(self, size: int) -> None:
        self._size, self._lock = size, Lock()
        self._items: OrderedDict[Hashable, _Item[Value]] = OrderedDict()
        self._queue: SimpleQueue[Callable[[], object]] = SimpleQueue()
        Thread(target=self._work, daemon=True).start()

    def prepare(self, task: Callable[[], object]) -> None:
        """Have something done ahead of the values, such as a slow import."""
        self._queue.put(task)

    def latest(
        self, key: Hashable, version: Hashable, make: Callable[[], Value], deadline: float | None
    ) -> Latest[Value]:
        """Without a deadline, wait for this version. An error of `make` is raised here."""
        while True:
            item, making, is_new = self._request(key, version, make, deadline is None)
            if making:
                until = deadline and min(deadline, item.awaited_until)
                wait([making], None if until is None else max(0.0, until - time.monotonic()))
            if is_new or not making or not making.done():  # or else it was an earlier version
                break
        if (made := item.made) is None:
            return Latest(None, False)
        return Latest(made[1].result(), made[0] == version)

    def _request(
        self, key: Hashable, version: Hashable, make: Callable[[], Value], is_urgent: bool
    ) -> "tuple[_Item[Value], Future[None] | None, bool]":
        with self._lock:
            item = self._items[key] = self._items.pop(key, _Item())
            if len(self._items) > self._size:
                self._items.popitem(last=False)
            if item.made and item.made[0] == version:
                return item, None, False
            if item.making and not item.making.done():
                return item, item.making, False
            if time.monotonic() < item.rests_until and not is_urgent:
                return item, None, False
            making = item.making = Future()
            item.awaited_until = 0.0 if item.is_slow else soon()
            self._queue.put(lambda: _make(item, version, make, making))
            return item, making, True

    def _work(self) -> None:
        while True:
            self._queue.get()()


def _make(
    item: _Item[Value], version: Hashable, make: Callable[[], Value], making: "Future[None]"
) -> None:
    begun, outcome = time.thread_time(), Future[Value]()
    try:
        outcome.set_result(make())
    except Exception as error:
        outcome.set_exception(error)
    spent = time.thread_time() - begun
    item.made, item.is_slow = (version, outcome), spent > PATIENCE
    item.rests_until = time.monotonic() + REST * (spent - PATIENCE)
    making.set_result(None)
