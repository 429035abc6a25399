"""Evaluates the points of a run until it ends: one by one, or several at once."""

import io
import random
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from metasimplex.core.workers import cluster
from metasimplex.problem.variables import warn
from metasimplex.run.calling import Call
from metasimplex.run.evaluator import Observation
from metasimplex.run.journal.format import Query
from metasimplex.run.journal.replay import Run

# Takes numbered queries, and yields each number with what the objective returned, as they finish.
Evaluate = Callable[[list[tuple[int, Query]]], Iterable[tuple[int, Any]]]
Watch = Callable[[Query, Observation], None]


def drive(
    run: Run, call: Call, n_jobs: int, scheduler: str | None, watch: Watch | None = None
) -> None:
    session = run.session
    evaluate = call.bound_to(session)
    if session.is_done:
        return
    if n_jobs == 1 and scheduler is None and not (run.journal or watch):
        session.drive(evaluate, call.name)
        return
    with _workers(call, n_jobs, scheduler, session.progress.answer is not None) as evaluate_all:
        while not session.is_done:
            _one_batch(run, call.name, evaluate_all, watch)


def _one_batch(run: Run, name: str, evaluate: Evaluate, watch: Watch | None) -> None:
    """Keep each value as it arrives, but tell them in order, so that timing changes nothing."""
    session, queries, told = run.session, run.queries(), 0
    observations = [run.recall(query) for query in queries]

    def tell_those_ready() -> None:
        nonlocal told
        while (
            told < len(observations) and (observation := observations[told]) and not session.is_done
        ):
            told += 1
            session.accept([observation])

    tell_those_ready()
    missing = [(index, each) for index, each in enumerate(queries) if observations[index] is None]
    for index, returned in evaluate(missing) if not session.is_done else ():
        observations[index] = observation = session.evaluator.observe(
            returned, queries[index].point, name
        )
        run.keep([queries[index]], [observation])
        tell_those_ready()
        if watch:
            watch(queries[index], observation)


@contextmanager
def _workers(call: Call, n_jobs: int, scheduler: str | None, noisy: bool) -> Iterator[Evaluate]:
    def in_turn(queries: list[tuple[int, Query]]) -> Iterable[tuple[int, Any]]:
        return (_evaluate(call, *each) for each in queries)

    if n_jobs == 1 and scheduler is None:
        yield in_turn
        return
    from joblib import Parallel, delayed

    prefer = _preference(call, noisy, is_remote=scheduler is not None)
    options = {"prefer": prefer, "batch_size": 1, "pre_dispatch": "all", "max_nbytes": None}
    with (
        cluster(scheduler),
        Parallel(
            -1 if scheduler else n_jobs, return_as="generator_unordered", **options
        ) as parallel,
    ):

        def at_once(queries: list[tuple[int, Query]]) -> Iterable[tuple[int, Any]]:
            if len(queries) < 2 and scheduler is None:
                return in_turn(queries)
            return _raising_last(parallel(delayed(_attempt)(call, *each) for each in queries))

        yield at_once


def _evaluate(call: Call, index: int, query: Query) -> tuple[int, Any]:
    return index, call(query.point.copy(), query.stream, query.size)


def _attempt(call: Call, index: int, query: Query) -> tuple[int, Any]:
    try:
        return _evaluate(call, index, query)
    except Exception as error:
        import traceback

        error.add_note(f"In a worker:\n{''.join(traceback.format_tb(error.__traceback__)[2:])}")
        return -1, error


def _raising_last(results: Iterable[tuple[int, Any]]) -> Iterator[tuple[int, Any]]:
    """Hold back an exception until the rest of the batch, which is paid for, has been kept."""
    errors = []
    for index, returned in results:
        if index < 0:
            errors.append(returned)
        else:
            yield index, returned
    if errors:
        raise errors[0]


def _preference(call: Call, noisy: bool, is_remote: bool) -> str:
    """Return whether the objective is better run in threads or in processes."""
    if getattr(call.fun, "waits_outside", False):
        return "threads"
    if not (flaw := _flaw_as_a_copy(call, noisy)):
        return "processes"
    if is_remote:
        raise ValueError(f"{call.name} cannot run on a cluster: {flaw}")
    warn(f"{call.name} runs in threads, not processes: {flaw}")
    return "threads"


def _flaw_as_a_copy(call: Call, noisy: bool) -> str:
    from cloudpickle import Pickler

    found = []

    class Spotter(Pickler):  # type: ignore[misc]
        """Notes the random generators among what it pickles."""

        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, np.random.Generator | np.random.RandomState | random.Random):
                found.append(value)
            return super().reducer_override(value)

    try:
        Spotter(io.BytesIO()).dump((call.fun, call.args))
    except Exception as error:  # an object may raise anything when it is pickled
        return f"it cannot be copied ({error})"
    if found and noisy and not call.takes_rng:
        return (
            "every copy of its random generator would give the same numbers; "
            "give it a parameter named rng"
        )
    return ""
