"""The commands that read tables."""

from pathlib import Path
from typing import Annotated

import typer

from metasimplex.cli.text import print_recommendation
from metasimplex.tables.libraries import LIBRARIES
from metasimplex.tables.summary import aligned, layout
from metasimplex.tables.table import DEFAULT_PROFILE, SHIPPED_PROFILES, SHIPPED_TABLES, Table

PROFILES, TABLES = ", ".join(SHIPPED_PROFILES), ", ".join(SHIPPED_TABLES)
SOLVERS = ", ".join(LIBRARIES)
SHOWN_DIMS = (2, 5, 10, 20)


def recommend(
    dim: Annotated[int, typer.Argument(metavar="N", help="The number of variables.")],
    solver: Annotated[
        str | None,
        typer.Option(metavar="NAME", help=f"Advise another library: {SOLVERS}."),
    ] = None,
    profile: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help=f"A shipped table: {PROFILES}.", show_default=DEFAULT_PROFILE
        ),
    ] = None,
    table: Annotated[
        str | None, typer.Option(metavar="FILE", help="A table file to use instead.")
    ] = None,
    batch: Annotated[
        int | None,
        typer.Option(metavar="B", help="Show the speed-up to expect with this batch size."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Print the tuned settings for a dimension: this package's, or another library's."""
    print_recommendation(dim, as_json, profile, table, solver, batch)


def solvers() -> None:
    """List the libraries that there is advice for, and what it saves."""
    records = []
    for name, library in LIBRARIES.items():
        table = Table.load(name)
        gains = {row.dim: f"{row.gain_over_standard.value:.0%}" for row in table.rows}
        records.append(
            {"solver": name, "library": library.title, "version": str(table.solver["version"])}
            | {"rows": f"{min(gains)}-{max(gains)}"}
            | {f"N={dim}": gains[dim] for dim in SHOWN_DIMS}
        )
    print(*aligned(records, str.ljust), sep="\n")
    print(f"The percentages are what the advice saves of the defaults' {table.saves}.")
    print("Get it with: metasimplex recommend N --solver NAME")


def show(
    table: Annotated[
        str, typer.Argument(metavar="FILE", help=f"A table file, or a shipped table: {TABLES}.")
    ],
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also export every column here.")
    ] = None,
) -> None:
    """Print a table, and optionally export it as CSV."""
    loaded = Table.load(table)
    if csv:
        loaded.to_csv(csv)
    print(layout(loaded, path=table))
