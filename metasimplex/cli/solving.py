"""Carries out `metasimplex minimize`."""

import json
import sys
from pathlib import Path
from typing import Any, NamedTuple

from metasimplex.cli.monitor import Monitor, OnlyFailures
from metasimplex.cli.surroundings import prepared, running_user_code
from metasimplex.core.files import check_writable, write_or_set_beside
from metasimplex.external.problem_file import ProblemFile, read_problem
from metasimplex.external.summary import as_document, as_text, history_as_csv
from metasimplex.run.evaluator import BadValueError
from metasimplex.run.minimize import finish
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
        with running_user_code():
            problem = read_problem(invocation.problem)
            result, failures = _run(problem, invocation)
    except (OnlyFailures, BadValueError) as error:
        print(f"error: {error}", file=sys.stderr)
        return ONLY_FAILURES
    document = as_document(result, problem.description, failures)
    try:  # either copy of the result survives a failure of the other
        if invocation.history:
            _save_history(invocation.history, history_as_csv(result))
    finally:
        print(json.dumps(document, indent=2) if invocation.as_json else as_text(document))
    codes = {"converged": 0, "interrupted": INTERRUPTED, "no_finite_value": ONLY_FAILURES}
    return codes.get(result.reason, NO_SUCCESS)


def _run(problem: ProblemFile, invocation: Invocation) -> tuple[Result, int]:
    n_jobs = problem.n_jobs if invocation.n_jobs is None else invocation.n_jobs
    with (
        prepared(problem, invocation.overrides) as (run, call, keeper),
        Monitor(run, problem.description, keeper, invocation.quiet) as monitor,
    ):
        result = finish(run, call, n_jobs, invocation.scheduler, monitor.see)
    return result, monitor.failures


def _save_history(path: Path, text: str) -> None:
    if (saved := write_or_set_beside(path, text)) != path.expanduser():
        print(f"warning: {path} is in use, so the history is in {saved}", file=sys.stderr)


def _check_destinations(invocation: Invocation) -> None:
    """Do it before the work, and see that no file is written over another."""
    outputs = [invocation.history, invocation.overrides.get("journal")]
    paths = [invocation.problem.expanduser().resolve(), *map(check_writable, filter(None, outputs))]
    if len(set(paths)) < len(paths):
        raise ValueError("the problem, the journal and the history must be different files")
