"""Runs jobs on the workers of a Dask scheduler."""

import logging
import queue
import re
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

from metasimplex.workers.heartbeat import SECONDS_PER_LOOK
from metasimplex.workers.jobs import LOCAL_MODULES, Outcome, WorkerLost
from metasimplex.workers.processes import Sealed, close_idle, workers
from metasimplex.workers.supervisor import end_children

PATIENCE = 15  # guard: seconds, for the scheduler and for its first worker
SECONDS_IN_SILENCE = 3  # guard: before the lack of workers is mentioned


@contextmanager
def cluster(address: str, apart: bool) -> Iterator[Callable[[list[Sealed]], Iterator[Any]]]:
    """`apart` runs each job in a child of its Dask worker, which can be ended if it hangs."""
    with _connect(address) as client, _sending_local_modules():
        if not client.nthreads():
            _say_it_waits(address)
        try:
            client.wait_for_workers(1, timeout=PATIENCE)
        except TimeoutError:
            raise ConnectionError(f"the Dask scheduler at {address} has no workers") from None
        futures: list[Any] = []

        def run(jobs: list[Sealed]) -> Iterator[Outcome | bytes]:
            # Each message to the scheduler takes milliseconds, so the jobs go out in one, and
            # those that end together come back in one. The last round's are released only after
            # that, since the client pauses for 10 ms after each message.
            with _naming_a_loss(client, address):
                futures[:] = client.map(partial(_on_a_worker, apart), jobs, pure=False)
                numbers = {each.key: job[0] for each, job in zip(futures, jobs, strict=True)}
                for ended in _batches(client, futures, address):
                    yield from client.gather([each for each in ended if each.status != "error"])
                    yield from (_lost(numbers[f.key], f) for f in ended if f.status == "error")

        try:
            yield run
        finally:
            if apart:  # those children may hold a solver's process open
                with suppress(Exception):  # the scheduler may be gone
                    client.run(close_idle)


def _batches(client: Any, futures: list[Any], address: str) -> Iterator[list[Any]]:
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(ended.put)
    left, had_workers = len(futures), True
    while left:
        try:
            batch = [ended.get(timeout=SECONDS_IN_SILENCE)]
        except queue.Empty:
            if not (has_workers := bool(client.nthreads())) and had_workers:
                _say_it_waits(address)
            had_workers = has_workers
            continue
        batch += [ended.get() for _ in range(ended.qsize())]
        left -= len(batch)
        yield batch


def _lost(number: int, future: Any) -> Outcome:
    """A job returns its own exceptions. Dask gives up on one that has killed several workers."""
    from distributed import KilledWorker

    if not isinstance(error := future.exception(), KilledWorker):
        raise error
    return Outcome(number, None, WorkerLost("killed each Dask worker that it ran on"))


def _say_it_waits(address: str) -> None:
    # A warning would end the programs that turn warnings into errors.
    logging.getLogger("metasimplex").warning(f"Waiting for a Dask worker to join {address}.")


@contextmanager
def _naming_a_loss(client: Any, address: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a closed client raises a bare Exception
        if client.status == "running" and not isinstance(error, OSError | CancelledError):
            raise
        raise ConnectionError(
            f"the Dask scheduler at {address} was lost; a journal or a study resumes from here"
        ) from None


def _on_a_worker(apart: bool, job: Sealed) -> Outcome | bytes:
    with _ending_programs_if_cancelled():
        if not apart:
            return job[1]()
        with workers(1, keep=True) as run:
            (outcome,) = run([job])
        return outcome  # type: ignore[no-any-return]


@contextmanager
def _ending_programs_if_cancelled() -> Iterator[None]:
    """Dask cannot stop a running task. It marks it as cancelled once its client has gone."""
    from distributed import get_worker

    worker, thread, done = get_worker(), threading.get_ident(), threading.Event()
    task = worker.state.tasks[worker.get_current_task()]

    def watch() -> None:
        while not done.wait(SECONDS_PER_LOOK):
            if task.state == "cancelled":
                end_children(lambda waiting: waiting == thread)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _connect(address: str) -> Any:
    if not isinstance(address, str) or not re.fullmatch(r"(\w+://)?\S+:\d+", address):
        raise ValueError(f"scheduler must be an address such as tcp://host:8786, not {address!r}")
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("a scheduler needs Dask; install with pip install '.[cluster]'") from None
    try:
        return Client(address, timeout=PATIENCE)
    except OSError:
        raise ConnectionError(f"no Dask scheduler answers at {address}") from None


@contextmanager
def _sending_local_modules() -> Iterator[None]:
    import cloudpickle

    with ExitStack() as stack:
        for name, module in LOCAL_MODULES.items():
            is_new = name not in cloudpickle.list_registry_pickle_by_value()
            if is_new and sys.modules.get(name) is module:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield
