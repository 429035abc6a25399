"""The command that minimizes the problem in a file."""

from pathlib import Path
from typing import Annotated

import typer


def minimize(
    problem: Annotated[Path, typer.Argument(metavar="FILE", help="The problem, as a TOML file.")],
    more_of_the_prior: Annotated[list[Path] | None, typer.Argument(hidden=True)] = None,
    journal: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Keep every evaluation here, and resume from what it holds."
        ),
    ] = None,
    known: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="Earlier evaluations of this objective, as a journal or CSV. May be repeated.",
        ),
    ] = None,
    prior: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="Learn from similar problems: a journal, a folder of them, or a table from "
            "tune --journals. May be repeated.",
        ),
    ] = None,
    ignore_changes: Annotated[
        bool,
        typer.Option(
            "--ignore-changes", help="Trust a journal though the command or its files have changed."
        ),
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    history: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save every evaluation here, as CSV.")
    ] = None,
    max_evals: Annotated[
        int | None, typer.Option(metavar="N", help="The most evaluations, in place of the file's.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="The seed, in place of the file's.")
    ] = None,
    n_jobs: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Evaluations at once; -1 is one per core.",
            show_default="the file's, or 1",
        ),
    ] = None,
    batch: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Points to ask for in each round; set it to the number of workers.",
            show_default="the file's, or 1",
        ),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Evaluate on the Dask cluster at this address."),
    ] = None,
    quiet: Annotated[bool, typer.Option("--quiet", help="Show no progress.")] = False,
) -> None:
    """Minimize a command's output or a Python function.

    Exits with 0 on success, 1 without it, 2 on bad input, and 3 if the objective is broken.
    """
    from metasimplex.cli.solving import Invocation, solve  # NumPy is slow to import

    if more_of_the_prior and not prior:  # the shell expands a pattern after --prior
        raise ValueError(f"give one problem file; {more_of_the_prior[0]} belongs to no option")
    overrides = {"max_evals": max_evals, "seed": seed, "journal": journal, "known": known or None}
    overrides |= {"batch": batch, "prior": [*prior, *(more_of_the_prior or [])] if prior else None}
    given = {name: value for name, value in overrides.items() if value is not None}
    call = Invocation(problem, given, n_jobs, scheduler, history, as_json, quiet, ignore_changes)
    raise typer.Exit(solve(call))
