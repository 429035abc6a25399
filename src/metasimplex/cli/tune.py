"""The command that makes a table."""

import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from metasimplex.cli.tables import PROFILES
from metasimplex.cli.text import layout
from metasimplex.tables.table import check_destination


def tune(
    out: Annotated[
        Path | None, typer.Option(help="Save the table here, as JSON. Otherwise it is only shown.")
    ] = None,
    profile: Annotated[str, typer.Option(help=f"What to tune: {PROFILES}, model.")] = "parabolic",
    dims: Annotated[str, typer.Option(help="Dimensions, such as 2-15 or 2,5,10-12.")] = "2-15",
    search: Annotated[str, typer.Option(help="koshel or optuna.")] = "koshel",
    seed: Annotated[int, typer.Option(help="Fixes the problems and the search.")] = 0,
    sampler: Annotated[
        str | None, typer.Option(help="For optuna: tpe, cmaes or random.", show_default="tpe")
    ] = None,
    contractions: Annotated[
        int, typer.Option(help="1 ties the shrink to the contraction; 2 tunes it apart.")
    ] = 1,
    budget: Annotated[
        int | None, typer.Option(help="The most candidates per dimension.", show_default="400")
    ] = None,
    starts: Annotated[
        int | None, typer.Option(help="For koshel: starts.", show_default="budget / 100")
    ] = None,
    runs: Annotated[
        int | None, typer.Option(help="Problems per candidate.", show_default="by profile and N")
    ] = None,
    paper: Annotated[
        bool, typer.Option("--paper", help="Koshel's full protocol: 25 starts on the FOM alone.")
    ] = False,
    n_jobs: Annotated[int, typer.Option(help="Cores to use; -1 is all of them.")] = -1,
) -> None:
    """Tune the factors for each dimension, and validate them on fresh problems."""
    dimensions = parse_dims(dims)
    if out:
        check_destination(out)  # before the work, not after it
    from metasimplex.tuning.tune import tune as make_table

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
    )
    # Either copy of the result survives a failure of the other: a full disk, a closed pipe.
    try:
        if out:
            table.save(out)
            print(f"Saved {out}", file=sys.stderr)
    finally:
        print(layout(table))


def parse_dims(text: str) -> list[int]:
    """Return the dimensions in a list such as "2,5,10-12"."""
    dimensions: list[int] = []
    tight = re.sub(r"\s*[-\N{EN DASH}]\s*", "-", text)
    for part in re.split(r"[,;\s]+", tight.strip(",; ")):
        match = re.fullmatch(r"([0-9]{1,4})(?:-([0-9]{1,4}))?", part)
        if not match:
            raise ValueError(f"cannot read {part!r} in --dims; write it like 2-15 or 2,5,10-12")
        first, last = int(match[1]), int(match[2] or match[1])
        if first > last:
            raise ValueError(f"the range {part} in --dims runs backwards")
        dimensions += range(first, last + 1)
    return dimensions
