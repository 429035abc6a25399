"""Finished sessions that are made from a journal's evaluations, with no search."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Sample
from metasimplex.core.stop import Stop
from metasimplex.journal.format import Entry
from metasimplex.methods.noisy.chance import judge
from metasimplex.methods.noisy.interval import fresh_replications, summarize
from metasimplex.run.configuration import Configuration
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
    if not configuration.task.paired:  # the search's last samples may be among them
        count = min(count, fresh_replications(len(entries)))
    _take_answer(session, configuration, x, entries, count)
    session.stop, session.reporter.is_inherited = Stop.MAX_EVALS, True


def _take_answer(
    session: Session, configuration: Configuration, x: Array, entries: Sequence[Entry], count: int
) -> None:
    """Make x the answer of a noisy run, as measured by the last `count` evaluations."""
    progress, nonlinear = session.progress, configuration.task.nonlinear
    fresh = [entry.observation for entry in entries[len(entries) - count :]]
    progress.answer = partial(Sample, configuration.variables.contract(x), math.inf)
    progress.value = summarize([session.evaluator.minimized(each.value) for each in fresh])
    if session.reporter.fit:
        session.reporter.fit.take_replications(each.residuals for each in fresh)
    if nonlinear and fresh:
        constraints = np.array([each.constraints for each in fresh])
        progress.fresh_constraints = judge(constraints, nonlinear.risks, nonlinear.is_equality)


def _last_replications(entries: Sequence[Entry], point: Array) -> int:
    """Return how many of the last evaluations were replications, in order, at this point."""
    last = entries[-1].query.stream
    for count, (query, _) in enumerate(reversed(entries)):
        if query.stream != last - count or not np.array_equal(query.point, point):
            return count
    return len(entries)
