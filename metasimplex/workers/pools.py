"""Where jobs run: in threads or processes of this machine, or on a Dask cluster."""

import hashlib
import multiprocessing
import operator
import os
import re
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from types import ModuleType
from typing import Any

from metasimplex.core.arguments import whole_number
from metasimplex.workers.jobs import Job, Outcome, Parcel, opened

MAX_JOBS = 1024  # guard against a mistyped number of processes
PATIENCE = 15  # guard: seconds, for the scheduler and for its first worker

# Runs the jobs, and yields the number and the result of each as it finishes.
Pool = Callable[[Sequence[Job]], Iterator[tuple[int, Any]]]

# The user's own files, which a cluster's workers cannot import and so are sent whole.
LOCAL_MODULES: dict[str, ModuleType] = {}


def read_n_jobs(n_jobs: int) -> int:
    n_jobs = whole_number("n_jobs", n_jobs, -MAX_JOBS, MAX_JOBS)
    if n_jobs == 0:
        raise ValueError("n_jobs cannot be 0; use 1 for one core or -1 for all")
    return n_jobs


@contextmanager
def pool(n_jobs: int, prefer: str, scheduler: str | None) -> Iterator[Pool]:
    """Open workers: the cluster's if there is a scheduler, or else "threads" or "processes"."""
    with _local(n_jobs, prefer) if scheduler is None else _cluster(scheduler) as run:
        yield lambda jobs: _raising_last(run([Parcel(*each) for each in enumerate(jobs)]))


def _raising_last(outcomes: Iterable[Outcome | bytes]) -> Iterator[tuple[int, Any]]:
    """Hold back an exception until the rest of the batch, which is paid for, has been kept."""
    errors = {}
    for number, result, error in map(opened, outcomes):
        if error is None:
            yield number, result
        else:
            errors[number] = error
    if errors:
        raise errors[min(errors)]


@contextmanager
def _local(n_jobs: int, prefer: str) -> Iterator[Callable[[list[Parcel]], Iterable[Any]]]:
    from joblib import Parallel, delayed

    options: dict[str, Any] = {"batch_size": 1, "pre_dispatch": "all", "max_nbytes": None}
    if prefer == "processes" and n_jobs != 1:
        # joblib reuses its processes from run to run, unless their initializer's arguments differ.
        options |= {"initializer": _start_worker, "initargs": (_inherited_state(),)}
    with Parallel(n_jobs, prefer=prefer, return_as="generator_unordered", **options) as parallel:
        yield lambda parcels: parallel(delayed(parcel.__call__)() for parcel in parcels)


def _start_worker(inherited_state: str) -> None:
    """joblib makes its own start method the default, which a pool spawned here would not know."""
    multiprocessing.set_start_method("spawn", force=True)


def _inherited_state() -> str:
    """Return a digest of what a worker takes over as it starts, and then keeps.

    That is the folder, the environment, the import path and the user's own source files.
    """
    installed = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    installed += (os.path.dirname(os.path.dirname(__file__)) + os.sep,)
    state: list[Any] = [sorted(os.environ.items()), sys.path]
    with suppress(OSError):
        state.append(os.getcwd())
    for module in list(sys.modules.values()):
        path = vars(module).get("__file__") if type(module) is ModuleType else None
        if isinstance(path, str) and not path.startswith(installed):
            with suppress(OSError):
                state.append((path, os.stat(path).st_mtime_ns))
    return hashlib.sha256(ascii(state).encode()).hexdigest()


@contextmanager
def _cluster(address: str) -> Iterator[Callable[[list[Parcel]], Iterable[Any]]]:
    with _connect(address) as client, _sending_local_modules():
        from distributed import as_completed

        try:
            client.wait_for_workers(1, timeout=PATIENCE)
        except TimeoutError:
            raise ConnectionError(f"the Dask scheduler at {address} has no workers") from None

        futures: list[Any] = []

        def run(parcels: list[Parcel]) -> Iterable[Any]:
            # Each message to the scheduler takes milliseconds, so the jobs go out in one, and
            # those that end together come back in one. The last round's are released only after
            # that, since the client pauses for 10 ms after each message.
            futures[:] = client.map(operator.call, [each.sealed() for each in parcels], pure=False)
            for ended in as_completed(futures, loop=client.loop).batches():
                yield from client.gather(ended)

        yield run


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
