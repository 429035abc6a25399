"""Evaluates the points of a run until it ends: one by one, or several at once."""

import logging
import math
import os
import platform
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from metasimplex.journal.format import Query
from metasimplex.journal.history import Observation
from metasimplex.problem.variables import warn
from metasimplex.run.calling import Call, InFolder
from metasimplex.run.catalogue import TUNED_METHODS
from metasimplex.run.replay import Run
from metasimplex.run.returned import Failure
from metasimplex.workers.jobs import Outcome, Shared, WorkerLost
from metasimplex.workers.pools import Preference, pool

IDLE_ROUNDS = 5  # guard: by so many, rounds of one point must outnumber the others


class Reply(NamedTuple):
    """What one call returned, how long it took, and its folder if it had one."""

    returned: Any
    seconds: float
    folder: Path | None


# Takes numbered queries, and yields each number with its reply, as they finish.
Evaluate = Callable[[list[tuple[int, Query]]], Iterable[tuple[int, Reply]]]
# Sees each new evaluation, in order, once the run has taken it.
Watch = Callable[[Query, Observation, Reply], None]


def drive(
    run: Run, call: Call, n_jobs: int, scheduler: str | None, watch: Watch | None = None
) -> None:
    session = run.session
    evaluate = call.bound_to(session)
    if session.is_done:
        return
    if n_jobs == 1 and scheduler is None and not (run.journal or run.is_watched or watch):
        session.drive(evaluate, call.name)
        return
    with _workers(call, n_jobs, scheduler, session.task.noisy) as evaluate_all:
        lone_points = 0 if _could_use_a_batch(run, n_jobs, scheduler) else -math.inf
        while not session.is_done:
            lone_points += 1 if _one_batch(run, call.name, evaluate_all, watch) == 1 else -1
            if lone_points >= IDLE_ROUNDS:
                # A warning would end the programs that turn warnings into errors.
                logging.getLogger("metasimplex").warning(_advice(n_jobs))
                lone_points = -math.inf


def _one_batch(run: Run, name: str, evaluate: Evaluate, watch: Watch | None) -> int:
    """Keep each value as it arrives, but tell them in order, so that timing changes nothing.

    Return how many points were asked for.
    """
    session, queries, told = run.session, run.queries(), 0
    observations = [run.recall(query) for query in queries]
    replies: dict[int, Reply] = {}

    def tell_those_ready() -> None:
        nonlocal told
        while (
            told < len(observations) and (observation := observations[told]) and not session.is_done
        ):
            session.accept([observation])
            if reply := replies.pop(told, None):
                run.watch([observation])
                if watch:
                    watch(queries[told], observation, reply)
            told += 1

    tell_those_ready()
    missing = [(index, each) for index, each in enumerate(queries) if observations[index] is None]
    for index, reply in evaluate(missing) if not session.is_done else ():
        observation = session.evaluator.observe(reply.returned, queries[index].point, name)
        seconds = float(f"{reply.seconds:.3g}")
        observations[index] = observation = observation._replace(seconds=seconds)
        run.keep([queries[index]], [observation])
        replies[index] = reply
        tell_those_ready()
        if session.is_done and told < len(queries):  # as at the target, or out of time
            break
    return len(queries)


def _could_use_a_batch(run: Run, n_jobs: int, scheduler: str | None) -> bool:
    options = run.configuration.options
    has_workers = n_jobs != 1 or scheduler is not None
    return has_workers and options.batch == 1 and options.method in TUNED_METHODS


def _advice(n_jobs: int) -> str:
    size = f"batch={n_jobs}" if n_jobs > 1 else "batch, set to their number,"
    return (
        "The workers mostly idle, since the search asks for one point at a time. "
        f"The option {size} would use them."
    )


@contextmanager
def _workers(call: Call, n_jobs: int, scheduler: str | None, noisy: bool) -> Iterator[Evaluate]:
    def in_turn(queries: list[tuple[int, Query]]) -> Iterable[tuple[int, Reply]]:
        return (_evaluate(call, *each) for each in queries)

    if n_jobs == 1 and scheduler is None:
        yield in_turn
        return
    prefer = _preference(call, noisy, is_remote=scheduler is not None)
    home = _process() if noisy else None
    with pool(n_jobs, prefer, scheduler) as run:

        def at_once(queries: list[tuple[int, Query]]) -> Iterable[tuple[int, Reply]]:
            # A lone point goes to a process too, where a crash costs only that call.
            if len(queries) < 2 and scheduler is None and prefer == "threads":
                return in_turn(queries)
            away = Shared(partial(_evaluate_away, home, call))
            return _replies(queries, run([partial(away, *each) for each in queries]))

        yield at_once


def _replies(
    queries: list[tuple[int, Query]], outcomes: Iterable[Outcome]
) -> Iterator[tuple[int, Reply]]:
    """Hold back an exception until the rest of the batch, which is paid for, has been kept."""
    errors = {}
    for number, result, error in outcomes:
        if isinstance(error, WorkerLost):
            yield queries[number][0], Reply(Failure(f"its process {error}"), 0.0, None)
        elif error is None:
            yield result
        else:
            errors[number] = error
    if errors:
        raise errors[min(errors)]


def _evaluate(call: Call, index: int, query: Query) -> tuple[int, Reply]:
    return index, reply_to(call, query)


def reply_to(call: Call, query: Query) -> Reply:
    started = time.perf_counter()
    returned = call(query.point.copy(), query.stream, query.size)
    returned, folder = returned if isinstance(returned, InFolder) else (returned, None)
    return Reply(returned, time.perf_counter() - started, folder)


def _evaluate_away(
    home: tuple[str, int] | None, call: Call, index: int, query: Query
) -> tuple[int, Reply]:
    """`home` is the process of a noisy run, whose generators are the user's to seed."""
    if home and home != _process():
        from metasimplex.run.copies import reseed_globals

        reseed_globals()
    return _evaluate(call, index, query)


def _process() -> tuple[str, int]:
    return platform.node(), os.getpid()


def _preference(call: Call, noisy: bool, is_remote: bool) -> Preference:
    """Return whether the objective is better run in threads or in processes."""
    if getattr(call.fun, "waits_outside", False):
        return "threads"
    from metasimplex.run.copies import flaw_as_a_copy

    if not (flaw := flaw_as_a_copy(call, noisy)):
        return "processes"
    if is_remote:
        raise ValueError(f"{call.name} cannot run on a cluster: {flaw}")
    warn(f"{call.name} runs in threads, not processes: {flaw}")
    return "threads"
