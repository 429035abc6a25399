"""Shows how far a tuning run has got."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from metasimplex.tuning.settings import Advance


@contextmanager
def progress_bar(total: int, show: bool | Callable[[float], object] | None) -> Iterator[Advance]:
    if not callable(show):  # there is no stream under pythonw
        show = sys.stderr is not None and (sys.stderr.isatty() if show is None else show)
    if callable(show) or not show:
        done = 0

        def advance(amount: int) -> None:
            nonlocal done
            done += amount
            if callable(show):
                show(min(1.0, done / total))

        yield advance
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = ("Tuning", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True)) as bar:
        task = bar.add_task("", total=total)
        yield lambda amount: bar.advance(task, amount)
