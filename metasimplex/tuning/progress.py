"""Shows how far a tuning run has got: as a bar on a terminal, and elsewhere now and then."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from metasimplex.core.durations import duration

# Guards on the length of a log: a line follows a tenth of the work, or else a long silence.
LEAST_SECONDS, MOST_SECONDS, LEAST_SHARE = 2.0, 60.0, 0.1

Show = bool | Callable[[float], object] | None


class Display:
    """Takes the progress of all studies, and what they have to say."""

    def __init__(self, total: int, listener: Callable[[float], object] | None, speaks: bool):
        self._total, self._listener, self._speaks = total, listener, speaks
        self._done, self._started = 0, time.monotonic()

    @property
    def share(self) -> float:
        return min(1.0, self._done / self._total)

    def advance(self, amount: int) -> None:
        self._done += amount
        if self._listener:
            self._listener(self.share)

    def say(self, text: str) -> None:
        if self._speaks:
            print(text, file=sys.stderr, flush=True)

    def write_lines(self, closing: threading.Event) -> None:
        shown, when = 0.0, self._started
        while not closing.wait(LEAST_SECONDS):
            if self.share >= shown + LEAST_SHARE or time.monotonic() >= when + MOST_SECONDS:
                shown, when = self.share, time.monotonic()
                self._write_line()
        if shown < self.share == 1:
            self._write_line()

    def _write_line(self) -> None:
        share, spent = self.share, time.monotonic() - self._started
        line = f"Tuning: {share:.0%} done after {duration(spent)}"
        if LEAST_SHARE <= share < 1:
            line += f", about {duration(spent * (1 - share) / share)} left"
        self.say(f"{line}.")


@contextmanager
def display(total: int, show: Show, costs_the_user: bool = False) -> Iterator[Display]:
    """By default it speaks on a terminal, and wherever the calls are the user's own."""
    if callable(show) or sys.stderr is None:  # there is no stream under pythonw
        yield Display(total, show if callable(show) else None, speaks=False)
        return
    speaks = (costs_the_user or sys.stderr.isatty()) if show is None else bool(show)
    with ExitStack() as stack:
        is_live = speaks and _console().is_terminal
        made = Display(total, stack.enter_context(_bar()) if is_live else None, speaks)
        if speaks and not is_live:
            closing = threading.Event()
            writer = threading.Thread(target=made.write_lines, args=[closing], daemon=True)
            writer.start()
            stack.callback(writer.join)
            stack.callback(closing.set)
        yield made


def _console() -> Any:
    from rich.console import Console

    return Console(stderr=True)


@contextmanager
def _bar() -> Iterator[Callable[[float], Any]]:
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = ("Tuning", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=_console()) as bar:
        task = bar.add_task("", total=1)
        yield lambda share: bar.update(task, completed=share)
