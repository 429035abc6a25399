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
from metasimplex.run.gateway import Reading
from metasimplex.run.journal_format import Request
from metasimplex.run.replay import Run

# Takes numbered requests, and yields each number with what the objective returned, as they finish.
Evaluate = Callable[[list[tuple[int, Request]]], Iterable[tuple[int, Any]]]
Watch = Callable[[Request, Reading], None]


def drive(
    run: Run, call: Call, n_jobs: int, scheduler: str | None, watch: Watch | None = None
) -> None:
    session = run.session
    evaluate = call.bound_to(session)
    if n_jobs == 1 and scheduler is None and not (run.journal or watch):
        session.drive(session.gateway.reading(evaluate, call.name), call.name)
        return
    with _evaluator(call, n_jobs, scheduler, session.progress.answer is not None) as evaluate_all:
        while not session.is_done:
            _one_batch(run, call.name, evaluate_all, watch)


def _one_batch(run: Run, name: str, evaluate: Evaluate, watch: Watch | None) -> None:
    """Keep each value as it arrives, but tell them in order, so that timing changes nothing."""
    session, requests, told = run.session, run.requests(), 0
    readings = [run.recall(request) for request in requests]

    def tell_those_ready() -> None:
        nonlocal told
        while told < len(readings) and (reading := readings[told]) and not session.is_done:
            told += 1
            session.accept([reading])

    tell_those_ready()
    missing = [(index, each) for index, each in enumerate(requests) if readings[index] is None]
    for index, returned in evaluate(missing) if not session.is_done else ():
        readings[index] = reading = session.gateway.check(returned, requests[index].point, name)
        run.keep([requests[index]], [reading])
        tell_those_ready()
        if watch:
            watch(requests[index], reading)


@contextmanager
def _evaluator(call: Call, n_jobs: int, scheduler: str | None, noisy: bool) -> Iterator[Evaluate]:
    def in_turn(requests: list[tuple[int, Request]]) -> Iterable[tuple[int, Any]]:
        return (_evaluate(call, *each) for each in requests)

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

        def at_once(requests: list[tuple[int, Request]]) -> Iterable[tuple[int, Any]]:
            if len(requests) < 2 and scheduler is None:
                return in_turn(requests)
            return _raising_last(parallel(delayed(_attempt)(call, *each) for each in requests))

        yield at_once


def _evaluate(call: Call, index: int, request: Request) -> tuple[int, Any]:
    return index, call(request.point.copy(), request.stream, request.size)


def _attempt(call: Call, index: int, request: Request) -> tuple[int, Any]:
    try:
        return _evaluate(call, index, request)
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
