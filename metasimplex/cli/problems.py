"""The commands that begin a problem file, and try it out."""

import sys
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from metasimplex.files.access import check_writable, write_atomically


def init(
    file: Annotated[Path, typer.Argument(metavar="[FILE]", help="Where to write it.")] = Path(
        "problem.toml"
    ),
) -> None:
    """Write a commented problem file to start from."""
    if check_writable(file).exists():
        raise FileExistsError(f"{file} exists, and was left alone; give another name")
    write_atomically(file, (resources.files(__package__) / "starter.toml").read_text("utf-8"))
    print(f"Saved {file}. Edit it, and then run: metasimplex check {file}", file=sys.stderr)


def check(
    problem: Annotated[
        Path, typer.Argument(metavar="[FILE]", help="The problem, as a TOML file.")
    ] = Path("problem.toml"),
) -> None:
    """Make one call at the start, and show the data, what was run and what was read.

    Exits with 0 if the call gave a value, 2 on bad input, and 3 if the call failed.
    """
    from metasimplex.cli.checking import try_out  # NumPy is slow to import

    raise typer.Exit(try_out(problem))
