"""What `minimize` and `check` set up around a user's simulator, and take down after it."""

import contextlib
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from metasimplex.external.command import Command
from metasimplex.external.inputs import Inputs
from metasimplex.external.keeping import Keeper
from metasimplex.external.problem_file import ProblemFile
from metasimplex.external.summary import in_own_names
from metasimplex.journal.identity import Identity
from metasimplex.run.calling import Call, read_call
from metasimplex.run.minimize import open_run
from metasimplex.run.options import read_seed
from metasimplex.run.replay import Run
from metasimplex.workers.supervisor import supervised


class Prepared(NamedTuple):
    """An open run, its objective, the keeper of its calls' folders if any, and its files."""

    run: Run
    call: Call
    keeper: Keeper | None
    inputs: Inputs


@contextlib.contextmanager
def prepared(
    problem: ProblemFile, overrides: dict[str, Any], ignores_changes: bool = False
) -> Iterator[Prepared]:
    options = problem.description.options | overrides
    objective, keeper = problem.objective, None
    call = read_call(objective, (), read_seed(options.get("seed")))
    if isinstance(objective, Command):
        call = call._replace(takes_rng="seed" in objective.placeholders)
    description, inputs = problem.description, Inputs(problem)
    identity = Identity(
        {"objective": problem.source, "variables": description.x0.names},
        inputs.digests() if options.get("journal") or options.get("known") else {},
        description.outputs,
        description.constraints,
        ignores_changes,
    )
    try:
        run = open_run(call, problem.description.x0, identity, **options)
    except (TypeError, ValueError) as error:
        raise ValueError(in_own_names(str(error), problem.description)) from None
    with contextlib.ExitStack() as stack:
        stack.callback(run.close)
        if isinstance(objective, Command) and objective.layout:
            keeper = stack.enter_context(Keeper(objective.layout.runs))
            call = call._replace(fun=replace(objective, calls=keeper.calls))
        stack.enter_context(contextlib.chdir(problem.folder))
        stack.enter_context(supervised())  # the programs end before their folders go
        yield Prepared(run, call, keeper, inputs)


@contextlib.contextmanager
def running_user_code() -> Iterator[None]:
    _reserve_standard_output()
    with contextlib.redirect_stdout(sys.stderr), _terminating_as_ctrl_c(), plain_warnings():
        yield


def _reserve_standard_output() -> None:
    """Give the result a descriptor of its own, and send descriptor 1 to standard error.

    Workers, child programs and C or Fortran code write to that directly. It is never put back,
    since they may hold their text in a buffer until the process exits.
    """
    if sys.stdout is sys.__stdout__ and sys.stdout and sys.__stderr__:
        sys.stdout.flush()
        own = os.dup(1)
        os.dup2(2, 1)
        sys.stdout = open(own, "w", encoding=sys.stdout.encoding, errors="backslashreplace")  # noqa: SIM115


@contextlib.contextmanager
def _terminating_as_ctrl_c() -> Iterator[None]:
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    with contextlib.ExitStack() as stack:
        for number in numbers:
            if signal.getsignal(number) == signal.SIG_DFL:  # nohup has SIGHUP ignored
                signal.signal(number, signal.default_int_handler)
                stack.callback(signal.signal, number, signal.SIG_DFL)
        yield


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(
            f"warning: {message}", file=sys.stderr
        )
        yield
