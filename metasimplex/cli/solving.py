"""Carries out `metasimplex minimize`."""

import contextlib
import json
import signal
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from metasimplex.cli.progress import Monitor, OnlyFailures
from metasimplex.core.files import check_writable, write_atomically
from metasimplex.external import process
from metasimplex.external.command import Command
from metasimplex.external.problem_file import ProblemFile, read_problem
from metasimplex.external.summary import as_document, as_text, history_as_csv, in_own_names
from metasimplex.run.calling import read_call
from metasimplex.run.gateway import BadValueError
from metasimplex.run.minimize import finish, open_run
from metasimplex.run.result import Result
from metasimplex.run.setup import read_seed

NO_SUCCESS, ONLY_FAILURES, INTERRUPTED = 1, 3, 130


class Request(NamedTuple):
    problem: Path
    overrides: dict[str, Any]
    n_jobs: int | None
    scheduler: str | None
    history: Path | None
    as_json: bool
    quiet: bool


def solve(request: Request) -> int:
    """Run the problem, print the result, and return the exit code."""
    _check_destinations(request)
    try:
        # Standard output is for the result, whatever a Python objective may print.
        with contextlib.redirect_stdout(sys.stderr), _ending_programs(), _plain_warnings():
            problem = read_problem(request.problem)
            result, failures = _run(problem, request)
    except (OnlyFailures, BadValueError) as error:
        print(f"error: {error}", file=sys.stderr)
        return ONLY_FAILURES
    document = as_document(result, problem.description, failures)
    try:  # either copy of the result survives a failure of the other
        if request.history:
            write_atomically(request.history, history_as_csv(result))
    finally:
        print(json.dumps(document, indent=2) if request.as_json else as_text(document))
    codes = {"converged": 0, "interrupted": INTERRUPTED, "no_finite_value": ONLY_FAILURES}
    return codes.get(result.reason, NO_SUCCESS)


def _run(problem: ProblemFile, request: Request) -> tuple[Result, int]:
    options = problem.description.options | request.overrides
    call = read_call(problem.objective, (), read_seed(options.get("seed")))
    if isinstance(problem.objective, Command):
        call = call._replace(takes_rng="seed" in problem.objective.placeholders)
    identity = {"objective": problem.source, "variables": problem.description.x0.names}
    n_jobs = problem.n_jobs if request.n_jobs is None else request.n_jobs
    try:
        run = open_run(call, problem.description.x0, identity, **options)
    except (TypeError, ValueError) as error:
        raise ValueError(in_own_names(str(error), problem.description)) from None
    with Monitor(run, request.quiet) as monitor, contextlib.chdir(problem.folder):
        result = finish(run, call, n_jobs, request.scheduler, monitor.see)
    return result, monitor.failures


def _check_destinations(request: Request) -> None:
    """Do it before the work, and see that no file is written over another."""
    outputs = [request.history, request.overrides.get("journal")]
    paths = [request.problem.expanduser().resolve(), *map(check_writable, filter(None, outputs))]
    if len(set(paths)) < len(paths):
        raise ValueError("the problem, the journal and the history must be different files")


@contextlib.contextmanager
def _ending_programs() -> Iterator[None]:
    """Take a request to terminate as Ctrl-C, and leave no simulator running after either."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    with contextlib.ExitStack() as stack:
        for number in numbers:
            if signal.getsignal(number) == signal.SIG_DFL:  # nohup has SIGHUP ignored
                signal.signal(number, signal.default_int_handler)
                stack.callback(signal.signal, number, signal.SIG_DFL)
        with process.supervised():
            yield


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(
            f"warning: {message}", file=sys.stderr
        )
        yield
