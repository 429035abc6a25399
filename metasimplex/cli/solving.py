"""Carries out `metasimplex minimize`."""

import json
import sys
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from metasimplex.cli.exit_codes import BROKEN_OBJECTIVE, INTERRUPTED, NO_SUCCESS
from metasimplex.cli.monitor import Monitor
from metasimplex.cli.outage import OnlyFailures, Outage
from metasimplex.cli.surroundings import Prepared, prepared, running_user_code
from metasimplex.core.stop import Stop
from metasimplex.external.fit import warn_of_doubts
from metasimplex.external.problem_file import ProblemFile, read_problem
from metasimplex.external.summary import as_document, as_text
from metasimplex.files.access import check_writable, write_or_set_beside
from metasimplex.priors.table import listed
from metasimplex.run.minimize import finish
from metasimplex.run.result import Result
from metasimplex.run.returned import BadValueError

OUTAGE = "Stopped by an outage; x is the best point so far."


class Invocation(NamedTuple):
    """The arguments of the command."""

    problem: Path
    overrides: dict[str, Any]
    n_jobs: int | None
    scheduler: str | None
    history: Path | None
    as_json: bool
    quiet: bool
    ignores_changes: bool


def solve(invocation: Invocation) -> int:
    """Run the problem, print the result, and return the exit code."""
    _check_destinations(invocation)
    try:
        with running_user_code():
            problem = read_problem(invocation.problem)
            for fit in [] if invocation.quiet else problem.fits:
                print(
                    f"Data in {fit.data.name}:", *fit.measured.account, sep="\n  ", file=sys.stderr
                )
            warn_of_doubts(problem.fits)
            result, failures = _run(problem, invocation)
    except (OnlyFailures, BadValueError) as error:
        print(f"error: {error}", file=sys.stderr)
        return BROKEN_OBJECTIVE
    document = as_document(result, problem.description, failures)
    try:  # either copy of the result survives a failure of the other
        if invocation.history:
            _save_history(invocation.history, result._calls().as_csv())
    finally:
        print(json.dumps(document, indent=2) if invocation.as_json else as_text(document))
    codes = {
        "converged": 0,
        "target": 0,
        "interrupted": INTERRUPTED,
        "no_finite_value": BROKEN_OBJECTIVE,
    }
    return BROKEN_OBJECTIVE if result.message == OUTAGE else codes.get(result.reason, NO_SUCCESS)


def _run(problem: ProblemFile, invocation: Invocation) -> tuple[Result, int]:
    n_jobs = problem.n_jobs if invocation.n_jobs is None else invocation.n_jobs
    with (
        prepared(problem, invocation.overrides, invocation.ignores_changes) as opened,
        closing(Monitor(opened, invocation.quiet)) as monitor,
    ):
        try:
            result = finish(opened.run, opened.call, n_jobs, invocation.scheduler, monitor.see)
        except OnlyFailures as error:
            raise OnlyFailures(f"{error}{_last_failure(opened)}") from None
        except Outage as error:
            monitor.close()
            print(f"error: {error}{_last_failure(opened)}", file=sys.stderr)
            opened.run.session.stop = Stop.INTERRUPTED
            result = opened.run.session.result()
            result["message"] = OUTAGE
    return result, monitor.failures


def _last_failure(opened: Prepared) -> str:
    kept = opened.keeper.kept("failed") if opened.keeper else []
    return f"\nThe files of the last failure are in {kept[-1]}" if kept else ""


def _save_history(path: Path, text: str) -> None:
    if (saved := write_or_set_beside(path, text)) != path.expanduser():
        print(f"warning: {path} is in use, so the history is in {saved}", file=sys.stderr)


def _check_destinations(invocation: Invocation) -> None:
    """Do it before the work, and see that no file is written over another."""
    outputs = [invocation.history, invocation.overrides.get("journal")]
    paths = [invocation.problem.expanduser().resolve(), *map(check_writable, filter(None, outputs))]
    known = [path.expanduser().resolve() for path in invocation.overrides.get("known", [])]
    if invocation.history and check_writable(invocation.history) in known:
        raise ValueError("the history would replace the known evaluations; give it another name")
    prior = [path.resolve() for path in listed(invocation.overrides.get("prior", []))]
    if invocation.history and check_writable(invocation.history) in prior:
        raise ValueError("the history would replace a file of the prior; give it another name")
    if len(set(paths)) < len(paths):
        raise ValueError("the problem, the journal and the history must be different files")
