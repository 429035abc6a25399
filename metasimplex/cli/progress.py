"""Shows how a run is going, and stops one whose objective does nothing but fail."""

import math
import sys
import time
from types import TracebackType

from metasimplex.run.evaluator import Observation
from metasimplex.run.journal.format import Query
from metasimplex.run.journal.replay import Run

FIRST_FAILURES = 6  # guard: enough for the search to have tried either side of the start
SECONDS_BETWEEN_LINES = 10.0  # guard: where they cannot be written over


class OnlyFailures(Exception):
    """The first evaluations all failed, so the objective is taken to be broken."""


class Monitor:
    """Sees each evaluation of a run, and writes the progress line."""

    def __init__(self, run: Run, quiet: bool) -> None:
        self._session, self._quiet = run.session, quiet
        self._started = self._shown = time.monotonic()
        self._is_live, self._width = sys.stderr.isatty() and not quiet, 0
        values = self._session.evaluator.values
        self.failures, self._seen = sum(map(math.isnan, values)), len(values)
        self._first_error = ""
        if values and not quiet:
            print(f"Resumed after {len(values)} evaluations.", file=sys.stderr)

    def __enter__(self) -> "Monitor":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._clear()

    def see(self, query: Query, observation: Observation) -> None:
        self._seen += 1
        self.failures += math.isnan(observation.value)
        if observation.error and not self._first_error:
            self._first_error = observation.error
            self._say(f"A point failed, and counts as bad: {observation.error}")
        is_late = self._seen >= FIRST_FAILURES or self._session.is_done
        if self.failures == self._seen and is_late and self._first_error:
            raise OnlyFailures(
                f"the first {self._seen} evaluations all failed. The first: {self._first_error}"
            )
        if time.monotonic() - self._shown >= (0.1 if self._is_live else SECONDS_BETWEEN_LINES):
            self._shown = time.monotonic()
            self._show()

    def _show(self) -> None:
        session = self._session
        best = session.reporter.so_far(session.stop)["fun"]
        evaluator = session.evaluator
        line = f"{evaluator.count} of {evaluator.budget:.0f} evaluations, best {best:.8g}"
        line += (
            f", {self.failures} failed" * bool(self.failures)
            + f", {self._shown - self._started:.0f} s"
        )
        if self._is_live:
            print(line.ljust(self._width), end="\r", file=sys.stderr, flush=True)
            self._width = len(line)
        else:
            self._say(line)

    def _say(self, text: str) -> None:
        if not self._quiet:
            self._clear()
            print(text, file=sys.stderr, flush=True)

    def _clear(self) -> None:
        if self._width:
            print(" " * self._width, end="\r", file=sys.stderr, flush=True)
