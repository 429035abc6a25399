"""Which of the waiting points a client has taken on."""

import heapq
import time
from collections.abc import Iterable


class Claims:
    """A claim costs time for its own points, however many others wait.

    Claims are kept in memory alone. After a restart, a point is at worst evaluated twice.
    """

    def __init__(self) -> None:
        self._places: dict[str, int] = {}  # of the waiting points, in the order of the search
        self._free: list[tuple[int, str]] = []  # a heap, by place
        self._held: list[tuple[float, str]] = []  # a heap, by when each claim ends

    def offer(self, ids: Iterable[str]) -> None:
        """Take these as the waiting points. Those that are held stay so."""
        self._places = {id: place for place, id in enumerate(ids)}
        self._held = sorted(claim for claim in self._held if claim[1] in self._places)
        held = {id for _, id in self._held}
        self._free = [(place, id) for id, place in self._places.items() if id not in held]

    def withdraw(self, id: str) -> None:
        self._places.pop(id, None)

    def take(self, count: int, seconds: float) -> list[str]:
        now, taken = time.monotonic(), list[str]()
        while self._held and self._held[0][0] <= now:
            if (id := heapq.heappop(self._held)[1]) in self._places:
                heapq.heappush(self._free, (self._places[id], id))
        while self._free and len(taken) < count:
            if (id := heapq.heappop(self._free)[1]) in self._places:
                taken.append(id)
                heapq.heappush(self._held, (now + seconds, id))
        return taken
