"""Runs the work of a study on its workers.

A plan is a generator: it yields a list of jobs, is sent their results in the same
order, and finally returns its answer. Every decision is thus made in the calling
process, in an order that the number of workers cannot change. Workers only score.
"""

from collections.abc import Generator, Sequence
from typing import Any

from metasimplex.core.protocol import Answer
from metasimplex.workers.jobs import Job
from metasimplex.workers.pools import pool, read_n_jobs

Plan = Generator[list[Job], list[Any], Answer]


def execute(
    plan: Plan[Answer], n_jobs: int, is_compiled: bool, scheduler: str | None = None
) -> Answer:
    """Carry out a plan and return its answer. `n_jobs=-1` uses every core."""
    n_jobs = read_n_jobs(n_jobs)
    # Compiled runs release the GIL, so threads scale, with no start-up or memory cost.
    with pool(n_jobs, "threads" if is_compiled else "processes", scheduler) as run:
        results = None
        while True:
            try:
                jobs = plan.send(results)  # type: ignore[arg-type]
            except StopIteration as end:
                return end.value  # type: ignore[no-any-return]
            outcomes = sorted(run(jobs), key=lambda outcome: outcome.number)
            for outcome in outcomes:
                if outcome.error:
                    raise outcome.error
            results = [outcome.result for outcome in outcomes]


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
        done = iter((yield [job for jobs in requests.values() for job in jobs]))
        results = {index: [next(done) for _ in jobs] for index, jobs in requests.items()}
