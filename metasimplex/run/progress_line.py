"""The progress line of a run. A thread writes it, so its clock runs during a slow call."""

import math
import shutil
import sys
import threading
import time
from typing import NamedTuple

from metasimplex.core.durations import duration

SECONDS_BETWEEN_LINES = 10.0  # guard: where they cannot be written over
SECONDS_BETWEEN_UPDATES = 0.2  # guard: on a terminal
SHOWN_VARIABLES = 8  # guard on the length of a line


class Status(NamedTuple):
    """How far a run has got."""

    nfev: int
    budget: float
    failures: int
    best: float | None
    point: dict[str, float]
    is_feasible: bool


class ProgressLine:
    """Shows the latest status: written over on a terminal, and elsewhere now and then."""

    def __init__(self, status: Status, quiet: bool, deadline: float = math.inf) -> None:
        self._first = self._status = status
        self._deadline = deadline
        self._quiet, self._is_live, self._width = quiet, sys.stderr.isatty(), 0
        self._started = self._changed = time.monotonic()
        self._shown: Status | None = None
        self._lock, self._closing = threading.RLock(), threading.Event()
        self._clock = threading.Thread(target=self._tick, daemon=True)
        if not quiet:
            self._show()
            self._clock.start()

    def update(self, status: Status) -> None:
        is_first = self._status is self._first
        self._status, self._changed = status, time.monotonic()
        if is_first and not self._quiet:
            self._show()

    def say(self, text: str) -> None:
        if not self._quiet:
            with self._lock:
                self._clear()
                print(text, file=sys.stderr, flush=True)

    def close(self, ending: str = "") -> None:
        """Clear the line. With an `ending`, leave that and the last status in its place."""
        self._closing.set()
        if self._clock.is_alive():
            self._clock.join()
        self._clear()
        if ending:
            self.say(f"{ending} after {self._text(self._status)}")

    def _tick(self) -> None:
        pause = SECONDS_BETWEEN_UPDATES if self._is_live else SECONDS_BETWEEN_LINES
        while not self._closing.wait(pause):
            if self._is_live or self._status is not self._shown:
                self._show()

    def _show(self) -> None:
        with self._lock:
            self._shown = status = self._status
            line = self._text(status)
            if self._is_live:
                line = line[: shutil.get_terminal_size().columns - 1]
                print(line.ljust(self._width), end="\r", file=sys.stderr, flush=True)
                self._width = len(line)
            else:
                self.say(line)

    def _text(self, status: Status) -> str:
        count, budget, failures, best, point, is_feasible = status
        line = f"{count}{f' of {budget:.0f}' * (budget < math.inf)} evaluations"
        line += f", {failures} failed" * bool(failures)
        now, made = time.monotonic(), count - self._first.nfev
        left = (budget - count) * (self._changed - self._started) / made if made else math.inf
        left = max(0.0, min(left, self._deadline - now))
        if self._closing.is_set():
            line += f" in {duration(now - self._started)}"
        elif not made:
            line += f", waiting {now - self._started:.0f} s for the first call"
        elif left < math.inf:
            line += f", at most {duration(left)} left"
        if best is not None:
            shown = [f"{name}={value:.5g}" for name, value in point.items()][:SHOWN_VARIABLES]
            line += f"; best {best:.8g}{'' if is_feasible else ' (infeasible)'} at "
            line += " ".join(shown) + " ..." * (len(point) > SHOWN_VARIABLES)
        return line

    def _clear(self) -> None:
        if self._width:
            print(" " * self._width, end="\r", file=sys.stderr, flush=True)
            self._width = 0
