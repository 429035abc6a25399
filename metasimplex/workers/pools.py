"""Where jobs run: here, in threads or processes of this machine, or on a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, Literal

from metasimplex.core.arguments import whole_number
from metasimplex.workers import heartbeat
from metasimplex.workers.cluster import cluster
from metasimplex.workers.jobs import Job, Outcome, Parcel, opened
from metasimplex.workers.processes import Sealed, workers

MAX_JOBS = 1024  # guard against a mistyped number of processes

# Jobs that are "watched" run in processes too, and may hang: see `heartbeat`.
Preference = Literal["threads", "processes", "watched"]
# Runs the jobs, and yields what came of each as it finishes.
Pool = Callable[[Sequence[Job]], Iterator[Outcome]]


def read_n_jobs(n_jobs: int) -> int:
    n_jobs = whole_number("n_jobs", n_jobs, -MAX_JOBS, MAX_JOBS)
    if n_jobs == 0:
        raise ValueError("n_jobs cannot be 0; use 1 for one core or -1 for all")
    return n_jobs


def cores_for(n_jobs: int) -> int:
    from joblib import effective_n_jobs

    return int(effective_n_jobs(read_n_jobs(n_jobs)))


@contextmanager
def pool(n_jobs: int, prefer: Preference, scheduler: str | None) -> Iterator[Pool]:
    """Open the cluster's workers if there is a scheduler, and else this machine's."""
    count = None if scheduler is not None else _processes_for(n_jobs, prefer)
    if count == 0:
        with _in_joblib(n_jobs, prefer) as run_parcels:
            yield lambda jobs: map(opened, run_parcels([Parcel(*each) for each in enumerate(jobs)]))
        return
    # A watched worker may hold a solver's process open, so it is not kept for a later run.
    is_watched = prefer == "watched"
    opening: AbstractContextManager[Any] = (
        workers(count, keep=not is_watched) if count else cluster(scheduler, is_watched)  # type: ignore[arg-type]
    )
    with opening as run:
        yield lambda jobs: map(opened, run([_sealed(*each) for each in enumerate(jobs)]))


def _sealed(number: int, job: Job) -> Sealed:
    try:
        return number, Parcel(number, job).sealed()
    except Exception as error:  # an object may raise anything when it is pickled
        raise TypeError(
            f"your function or its data cannot be copied to a worker ({error}); use n_jobs=1"
        ) from error


def _processes_for(n_jobs: int, prefer: Preference) -> int:
    """Return 0 for one core, for threads, and for a backend from `joblib.parallel_config`."""
    from joblib.parallel import LokyBackend, get_active_backend

    count = cores_for(n_jobs)
    if prefer == "watched":
        return 0 if n_jobs == 1 and heartbeat.can_watch_here() else count
    is_usual = isinstance(get_active_backend(prefer="processes")[0], LokyBackend)
    return count if prefer == "processes" and count > 1 and is_usual else 0


@contextmanager
def _in_joblib(n_jobs: int, prefer: str) -> Iterator[Callable[[list[Parcel]], Iterable[Any]]]:
    from joblib import Parallel, delayed

    options: dict[str, Any] = {"batch_size": 1, "pre_dispatch": "all", "max_nbytes": None}
    hint = "threads" if prefer == "threads" else None
    with Parallel(n_jobs, prefer=hint, return_as="generator_unordered", **options) as parallel:
        yield lambda parcels: parallel(delayed(parcel.__call__)() for parcel in parcels)
