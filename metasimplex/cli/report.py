"""The command that makes a page of plots."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from metasimplex.cli.tables import TABLES
from metasimplex.files.access import check_writable, write_atomically


def report(
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help=f"A journal, a table file, or a shipped table: {TABLES}."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="Save the page here.")] = Path(
        "report.html"
    ),
) -> None:
    """Plot a table or a journal, as one HTML page."""
    target = check_writable(out)
    if (
        target.suffix.lower() not in (".html", ".htm")
        or target == Path(file).expanduser().resolve()
    ):
        raise ValueError(f"cannot save the page as {out}: it needs an .html file of its own")
    from metasimplex.report.figures import read_source  # Matplotlib is slow to import
    from metasimplex.report.page import page

    write_atomically(out, page(read_source(file), Path(file).name))
    print(f"Saved {out}", file=sys.stderr)
