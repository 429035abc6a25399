"""Runs the work of a study on its workers.

A plan is a generator: it yields a list of work, is sent the results in the same order, and finally
returns its answer. Every decision is thus made in the calling process, in an order that the number
of workers cannot change. Workers only score.
"""

from collections.abc import Callable, Generator, Sequence
from typing import Any, NamedTuple

from metasimplex.core.protocol import Answer
from metasimplex.tuning.meter import SolverError
from metasimplex.workers.heartbeat import HUNG
from metasimplex.workers.jobs import Job, WorkerLost
from metasimplex.workers.pools import Pool, Preference, pool, read_n_jobs


class Work(NamedTuple):
    """A job, with what is to be done about its result."""

    job: Job
    key: Any = None  # tells it from other work in a stored study
    rescue: Callable[[Exception], "Work"] | None = None  # takes its place if the solver fails
    keep: Callable[[Any], None] | None = None  # is given the result as soon as it is there
    is_retried: bool = False


Plan = Generator[list[Work], list[Any], Answer]


def execute(
    plan: Plan[Answer], n_jobs: int, prefer: Preference, scheduler: str | None = None
) -> Answer:
    """Carry out a plan and return its answer. `n_jobs=-1` uses every core."""
    with pool(read_n_jobs(n_jobs), prefer, scheduler) as run:
        results = None
        while True:
            try:
                works = plan.send(results)  # type: ignore[arg-type]
            except StopIteration as end:
                return end.value  # type: ignore[no-any-return]
            results = _one_round(run, works)


def _one_round(run: Pool, works: list[Work]) -> list[Any]:
    """Results are kept in order, so that timing does not shuffle a study, and all are kept."""
    results: dict[int, Any] = {}
    waiting, kept = list(enumerate(works)), 0

    def keep(number: int) -> None:
        if keeper := works[number].keep:
            keeper(results[number])

    try:
        while sent := waiting:
            waiting = []
            for place, result, error in run([work.job for _, work in sent]):
                number, work = sent[place]
                if error:
                    waiting.append((number, _instead_of(work, error)))
                    continue
                results[number] = result
                while kept in results:
                    kept += 1
                    keep(kept - 1)
    except BaseException:
        for number in sorted(results.keys() - range(kept)):
            keep(number)
        raise
    return [results[number] for number in range(len(works))]


def _instead_of(work: Work, error: Exception) -> Work:
    """A crash may be the machine's fault, so it counts only if it happens again."""
    if not isinstance(error, SolverError | WorkerLost):
        raise error
    if not (work.is_retried or str(error).startswith(HUNG)):
        return work._replace(is_retried=True)
    if work.rescue:
        return work.rescue(error)
    raise ChildProcessError(f"a worker process {error}, twice on the same problems") from None


def together(plans: Sequence[Plan[Answer]]) -> Plan[list[Answer]]:
    """Advance several plans side by side, so that each round has work for every core."""
    answers: dict[int, Answer] = {}
    results: dict[int, Any] = dict.fromkeys(range(len(plans)))
    while True:
        requests = {}
        for index, result in results.items():
            try:
                requests[index] = plans[index].send(result)
            except StopIteration as end:
                answers[index] = end.value
        if not requests:
            return [answers[index] for index in range(len(plans))]
        done = iter((yield [work for works in requests.values() for work in works]))
        results = {index: [next(done) for _ in works] for index, works in requests.items()}


def relayed(plan: Plan[Answer], carry_out: Callable[[list[Work]], Plan[list[Any]]]) -> Plan[Answer]:
    """Run a plan inside another, with `carry_out` standing between it and the workers."""
    results: Any = None
    while True:
        try:
            works = plan.send(results)
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]
        results = yield from carry_out(works)
