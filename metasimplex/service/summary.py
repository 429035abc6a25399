"""Where a run stands. Bringing that up to date costs time for the new values alone."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from metasimplex.journal.format import Contents
from metasimplex.report.trace import Trace, from_contents
from metasimplex.service.errors import Conflict


class Summary(NamedTuple):
    """A run's counts, with the trace of just the evaluations that decide its best point."""

    told: int
    failed: int
    budget: float
    rows: list[int]  # of those evaluations in the journal
    trace: Trace

    @property
    def best_row(self) -> int | None:
        trace = self.trace
        if trace.noisy or not trace.best:
            return None
        ties = np.flatnonzero((trace.points == trace.best.x).all(axis=1))
        return self.rows[ties[0]] if len(ties) else None


def summarize(contents: Contents, earlier: Summary | None = None) -> Summary:
    """Another thread may be adding to the contents."""
    contents = replace(contents)  # an ending is noted last, so it is taken before the count
    told, seen = len(contents.entries), earlier.told if earlier else 0
    if earlier and told == seen and bool(contents.ending) == bool(earlier.trace.ending):
        return earlier
    rows, trace = excerpt(contents, [*(earlier.rows if earlier else ()), *range(seen, told)])
    failed = np.isnan(trace.values[np.array(rows, dtype=int) >= seen]).sum()
    leading = trace.leaders[-1:] if trace.closest is None else [trace.closest]
    rows, trace = excerpt(contents, [*rows[: len(trace.names) + 1], *(rows[at] for at in leading)])
    return Summary(
        told, int(failed) + (earlier.failed if earlier else 0), contents.budget, rows, trace
    )


def excerpt(contents: Contents, rows: list[int]) -> tuple[list[int], Trace]:
    """Return the trace of these evaluations and of the first N + 1, which scale the limits."""
    first = min(len(contents.header["names"]) + 1, max(rows, default=-1) + 1)
    rows = sorted({*range(first), *rows})
    entries = [contents.entries[row] for row in rows]
    return rows, trace_of(replace(contents, entries=entries, states=[]))


def trace_of(contents: Contents) -> Trace:
    try:
        return from_contents(contents, "the run's journal")
    except ValueError as error:
        raise Conflict(str(error)) from None
