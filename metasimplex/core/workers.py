"""Where joblib's jobs run: on this machine, or on a Dask cluster."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from metasimplex.core.arguments import whole_number

MAX_JOBS = 1024  # guard against a mistyped number of processes
PATIENCE = 15  # guard: seconds, for the scheduler and for its first worker


def read_n_jobs(n_jobs: int) -> int:
    n_jobs = whole_number("n_jobs", n_jobs, -MAX_JOBS, MAX_JOBS)
    if n_jobs == 0:
        raise ValueError("n_jobs cannot be 0; use 1 for one core or -1 for all")
    return n_jobs


@contextmanager
def cluster(address: str | None) -> Iterator[None]:
    """Send joblib's jobs to the Dask scheduler at this address, if there is one."""
    if address is None:
        yield
        return
    if not isinstance(address, str) or not re.fullmatch(r"(\w+://)?\S+:\d+", address):
        raise ValueError(f"scheduler must be an address such as tcp://host:8786, not {address!r}")
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("a scheduler needs Dask; install with pip install '.[cluster]'") from None
    from joblib import parallel_config

    try:
        client = Client(address, timeout=PATIENCE)
    except OSError:
        raise ConnectionError(f"no Dask scheduler answers at {address}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=PATIENCE)
        except TimeoutError:
            raise ConnectionError(f"the Dask scheduler at {address} has no workers") from None
        with parallel_config(backend="dask", client=client) as config:
            # If the cluster has one thread in all, joblib would run the jobs on this machine.
            count = config["backend"].effective_n_jobs
            config["backend"].effective_n_jobs = lambda n_jobs: max(2, count(n_jobs))
            yield
