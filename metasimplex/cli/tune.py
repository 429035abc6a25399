"""The command that makes a table."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from metasimplex.cli.tables import SOLVERS, TABLES
from metasimplex.core.arguments import whole_number
from metasimplex.tables.summary import layout
from metasimplex.tables.table import check_destination


def tune(
    more_journals: Annotated[list[Path] | None, typer.Argument(hidden=True)] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Save the table here, as JSON. Otherwise it is only shown."
        ),
    ] = None,
    profile: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help=f"What to tune: {TABLES}. With --solver, the problems: smooth, bounded, general, "
            "parabolic or noisy.",
            show_default="parabolic; smooth for a solver; with --problems, what suits them",
        ),
    ] = None,
    solver: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|FILE", help=f"Tune another solver: {SOLVERS}, or your solver.toml."
        ),
    ] = None,
    cost: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="For a solver: calls to a target, calls to its stop, or error at its budget.",
            show_default="target; error under noise",
        ),
    ] = None,
    pilot: Annotated[
        bool,
        typer.Option("--pilot", help="Only say whether the settings matter, at 1/20 of the cost."),
    ] = False,
    max_calls: Annotated[
        int | None, typer.Option(metavar="N", help="A limit on all calls of the objectives.")
    ] = None,
    max_time: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="A limit on the time.")
    ] = None,
    problems: Annotated[
        str | None,
        typer.Option(
            metavar="FILE:NAME", help="Tune on your own: file.py:name of a list or a factory."
        ),
    ] = None,
    journals: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE...",
            help="Learn a table for --prior from these finished runs, or from a folder of them.",
        ),
    ] = None,
    batch: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="For the batch profile: sizes.", show_default="2,8,32"),
    ] = None,
    dims: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="Dimensions, such as 2,5,10-12.", show_default="2-15"),
    ] = None,
    search: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="koshel or optuna.", show_default="koshel; optuna for a solver"
        ),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Fixes the problems and the search.")] = 0,
    sampler: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="For optuna: tpe, cmaes or random.", show_default="tpe"),
    ] = None,
    contractions: Annotated[
        int,
        typer.Option(metavar="N", help="1 ties the shrink to the contraction; 2 tunes it apart."),
    ] = 1,
    budget: Annotated[
        int | None,
        typer.Option(metavar="N", help="The most candidates per dimension.", show_default="400"),
    ] = None,
    starts: Annotated[
        int | None,
        typer.Option(metavar="N", help="For koshel: how many starts.", show_default="budget / 100"),
    ] = None,
    runs: Annotated[
        int | None,
        typer.Option(metavar="N", help="Problems per candidate.", show_default="by profile and N"),
    ] = None,
    paper: Annotated[
        bool, typer.Option("--paper", help="Koshel's full protocol: 25 starts on the FOM alone.")
    ] = False,
    n_jobs: Annotated[int, typer.Option(metavar="N", help="Cores to use; -1 is all.")] = -1,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Score on the Dask cluster at this address."),
    ] = None,
    storage: Annotated[
        str | None,
        typer.Option(
            metavar="FILE|URL",
            help="Keep the trials in this file or database URL, and resume from it; or none.",
            show_default="beside --out",
        ),
    ] = None,
) -> None:
    """Tune a solver's settings for each dimension, as a table.

    Each row is validated on fresh problems. With --out, the same command resumes after a stop.
    """
    dimensions = None if dims is None else parse_dims(dims)
    if more_journals and not journals:
        raise ValueError(f"{more_journals[0]} belongs to no option; a journal needs --journals")
    journals = journals and [*journals, *(more_journals or [])]
    if out:
        check_destination(out)  # before the work, not after it
        storage = storage or str(out.with_name(f"{out.stem}.study.log"))
        if Path(storage).resolve() == out.resolve():
            raise ValueError("--storage and --out must be different files")
    from metasimplex.cli.surroundings import plain_warnings
    from metasimplex.external.loading import load_name
    from metasimplex.tuning.tune import tune as make_table

    with plain_warnings(), _naming_the_problem():
        table = make_table(
            profile,
            dimensions,
            search,
            seed,
            sampler=sampler,
            contractions=contractions,
            budget=budget,
            starts=starts,
            runs=runs,
            paper=paper,
            n_jobs=n_jobs,
            progress=True,
            problems=problems and load_name(problems, Path()),
            storage=None if storage is None or storage.lower() == "none" else storage,
            scheduler=scheduler,
            batch=None if batch is None else parse_dims(batch, "--batch"),
            journals=journals or None,
            solver=solver,
            cost=cost,
            pilot=pilot,
            max_calls=max_calls,
            max_time=max_time,
        )
    # Either copy of the result survives a failure of the other: a full disk, a closed pipe.
    try:
        if out:
            table.save(out)
            print(f"Saved {out}", file=sys.stderr)
    finally:
        print(layout(table, is_brief=True, path=str(out) if out else None))


@contextmanager
def _naming_the_problem() -> Iterator[None]:
    """The frames of the tuner would bury what an objective has raised."""
    from metasimplex.tuning.meter import place_of, summary_of

    try:
        yield
    except Exception as error:
        if not place_of(error):
            raise
        raise ValueError(f"the objective raised {summary_of(error)}") from None


def parse_dims(text: str, option: str = "--dims") -> list[int]:
    """Return the dimensions in a list such as "2,5,10-12"."""
    from metasimplex.tuning.settings import MAX_TUNING_DIM

    dimensions: list[int] = []
    tight = re.sub(r"\s*[-\N{EN DASH}]\s*", "-", text)
    for part in re.split(r"[,;\s]+", tight.strip(",; ")):
        match = re.fullmatch(r"([0-9]{1,99})(?:-([0-9]{1,99}))?", part)
        if not match:
            raise ValueError(f"cannot read {part!r} in {option}; write it like 2-15 or 2,5,10-12")
        first, last = int(match[1]), int(match[2] or match[1])
        if first > last:
            raise ValueError(f"the range {part} in {option} runs backwards")
        whole_number(
            f"each {'dimension' if option == '--dims' else 'size'} in {option}",
            last,
            1,
            MAX_TUNING_DIM,
        )
        dimensions += range(first, last + 1)
    return dimensions
