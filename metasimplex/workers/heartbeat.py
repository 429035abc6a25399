"""Tells a job that hangs from one that is slow.

A job calls `beat` with the seconds within which it will do so again. A worker's supervisor
reads that from shared memory, so it also ends a hang inside compiled code. In the main thread
of the user's own process, an alarm reads it instead.
"""

import contextlib
import math
import signal
import threading
from collections.abc import Iterator
from typing import Any

BYTES = 16
HUNG = "hung"  # how the description of a hang begins
SECONDS_PER_LOOK = 0.25  # guard: how much longer than its limit a hang may last
_COUNT, _LIMIT = range(2)


class Hang(BaseException):
    """Interrupts a job that has missed its beat. A solver's `except Exception` lets it pass."""


class Pulse:
    """The count of beats and the time allowed for the next, in memory that may be shared."""

    def __init__(self, memory: Any) -> None:
        self._state = memoryview(memory).cast("d")
        self._seen, self._silence = -1.0, 0.0

    def beat(self, seconds: float) -> None:
        self._state[_COUNT] += 1
        self._state[_LIMIT] = seconds

    def missed(self) -> str:
        """Take one more look, and describe the hang if there is one.

        Looks are counted rather than timed, so that a suspended machine blames no job.
        """
        count, limit = self._state[_COUNT], self._state[_LIMIT]
        self._silence = self._silence + SECONDS_PER_LOOK if count == self._seen else 0.0
        self._seen = count
        return f"{HUNG}: it was silent for over {limit:.3g} s" if self._silence > limit else ""

    def close(self) -> None:
        self._state.release()


_own = Pulse(bytearray(BYTES))
_is_shared = False


def beat(seconds: float = math.inf) -> None:
    _own.beat(seconds)


def share(memory: Any) -> None:
    """Let this process's supervisor see its beats."""
    global _own, _is_shared
    _own, _is_shared = Pulse(memory), True


def can_watch_here() -> bool:
    """Return whether an alarm is free to interrupt this thread."""
    return (
        hasattr(signal, "setitimer")
        and threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGALRM) is not None
    )


@contextlib.contextmanager
def watched() -> Iterator[None]:
    """Raise `Hang` in the block if it misses a beat. In a worker, the supervisor sees to that."""

    def look(*_: object) -> None:
        if cause := _own.missed():
            raise Hang(cause)

    with contextlib.ExitStack() as stack:
        beat()
        if not _is_shared and can_watch_here():
            stack.callback(signal.signal, signal.SIGALRM, signal.signal(signal.SIGALRM, look))
            earlier = signal.setitimer(signal.ITIMER_REAL, SECONDS_PER_LOOK, SECONDS_PER_LOOK)
            stack.callback(signal.setitimer, signal.ITIMER_REAL, *earlier)
        stack.callback(beat)
        yield
