"""The commands that read tables."""

from pathlib import Path
from typing import Annotated

import typer

from metasimplex.cli.text import layout, print_recommendation
from metasimplex.tables.table import DEFAULT_PROFILE, SHIPPED_PROFILES, SHIPPED_TABLES, Table

PROFILES, TABLES = ", ".join(SHIPPED_PROFILES), ", ".join(SHIPPED_TABLES)


def recommend(
    dim: Annotated[int, typer.Argument(metavar="N", help="The number of variables.")],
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
    """Print the tuned factors for a dimension, and what workers would gain."""
    print_recommendation(dim, profile, table, as_json, batch)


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
    print(layout(loaded))
