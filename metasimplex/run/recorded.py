"""Finished sessions that are made from a journal's evaluations, with no search."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.solution import Solution
from metasimplex.core.stop import Stop
from metasimplex.journal.format import Entry
from metasimplex.methods.noisy.interval import fresh_replications
from metasimplex.methods.noisy.value import replicated
from metasimplex.run.configuration import Configuration
from metasimplex.run.known.reuse import as_evaluation
from metasimplex.run.session import Session


def recorded_session(
    configuration: Configuration, entries: Sequence[Entry], result: dict[str, Any]
) -> Session:
    """Return a finished session with these evaluations, which supply what the result lacks."""
    session = configuration.session(entries)
    session.stop = Stop[result["reason"].upper()]
    if configuration.options.noisy and entries:
        values = np.array([entry.observation.value for entry in entries])[::-1]
        values = values[: _last_replications(entries, result["x"])]
        # The search's last samples may be at x too. The fresh ones have `fun` as their mean.
        with np.errstate(all="ignore"):
            is_finite = np.isfinite(values)
            means = np.where(is_finite, values, 0.0).cumsum() / is_finite.cumsum()
        matches = np.flatnonzero(np.isclose(means, result["fun"], rtol=1e-12, atol=0))
        _take_answer(session, configuration, result["x"], entries, int(matches.max(initial=-1)) + 1)
    return session


def inherit_answer(
    session: Session, configuration: Configuration, x: Array, entries: Sequence[Entry]
) -> None:
    """Give a noisy run that has no budget left the replications that its earlier path ended on."""
    count = _last_replications(entries, x)
    if not configuration.task.noise.paired:  # the search's last samples may be among them
        count = min(count, fresh_replications(len(entries)))
    _take_answer(session, configuration, x, entries, count)
    session.stop, session.reporter.is_inherited = Stop.MAX_EVALS, True


def _take_answer(
    session: Session, configuration: Configuration, x: Array, entries: Sequence[Entry], count: int
) -> None:
    """Make x the answer of a noisy run, as measured by the last `count` evaluations."""
    fresh = (
        replicated(
            as_evaluation(entries[len(entries) - count :], session.evaluator), configuration.task
        )
        if count
        else None
    )
    value = fresh.value.mean if fresh else math.inf
    session.progress.hold(Solution(configuration.variables.contract(x), value, fresh=fresh))


def _last_replications(entries: Sequence[Entry], point: Array) -> int:
    """Return how many of the last evaluations were replications, in order, at this point."""
    last = entries[-1].query.stream
    for count, (query, _) in enumerate(reversed(entries)):
        if query.stream != last - count or not np.array_equal(query.point, point):
            return count
    return len(entries)
