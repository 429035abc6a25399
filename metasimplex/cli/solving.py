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
from metasimplex.run.evaluator import BadValueError
from metasimplex.run.minimize import finish, open_run
from metasimplex.run.options import read_seed
from metasimplex.run.result import Result

NO_SUCCESS, ONLY_FAILURES, INTERRUPTED = 1, 3, 130


class Invocation(NamedTuple):
    """The arguments of the command."""

    problem: Path
    overrides: dict[str, Any]
    n_jobs: int | None
    scheduler: str | None
    history: Path | None
    as_json: bool
    quiet: bool


def solve(invocation: Invocation) -> int:
    """Run the problem, print the result, and return the exit code."""
    _check_destinations(invocation)
    try:
        # Standard output is for the result, whatever a Python objective may print.
        with contextlib.redirect_stdout(sys.stderr), _ending_programs(), _plain_warnings():
            problem = read_problem(invocation.problem)
            result, failures = _run(problem, invocation)
    except (OnlyFailures, BadValueError) as error:
        print(f"error: {error}", file=sys.stderr)
        return ONLY_FAILURES
    document = as_document(result, problem.description, failures)
    try:  # either copy of the result survives a failure of the other
        if invocation.history:
            write_atomically(invocation.history, history_as_csv(result))
    finally:
        print(json.dumps(document, indent=2) if invocation.as_json else as_text(document))
    codes = {"converged": 0, "interrupted": INTERRUPTED, "no_finite_value": ONLY_FAILURES}
    return codes.get(result.reason, NO_SUCCESS)


def _run(problem: ProblemFile, invocation: Invocation) -> tuple[Result, int]:
    options = problem.description.options | invocation.overrides
    call = read_call(problem.objective, (), read_seed(options.get("seed")))
    if isinstance(problem.objective, Command):
        call = call._replace(takes_rng="seed" in problem.objective.placeholders)
    identity = {"objective": problem.source, "variables": problem.description.x0.names}
    n_jobs = problem.n_jobs if invocation.n_jobs is None else invocation.n_jobs
    try:
        run = open_run(call, problem.description.x0, identity, **options)
    except (TypeError, ValueError) as error:
        raise ValueError(in_own_names(str(error), problem.description)) from None
    with Monitor(run, invocation.quiet) as monitor, contextlib.chdir(problem.folder):
        result = finish(run, call, n_jobs, invocation.scheduler, monitor.see)
    return result, monitor.failures


def _check_destinations(invocation: Invocation) -> None:
    """Do it before the work, and see that no file is written over another."""
    outputs = [invocation.history, invocation.overrides.get("journal")]
    paths = [invocation.problem.expanduser().resolve(), *map(check_writable, filter(None, outputs))]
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
