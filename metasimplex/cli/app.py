"""Gathers the commands."""

from typing import Annotated

import typer

from metasimplex.cli import minimize, problems, report, serve, tables, tune
from metasimplex.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
# Letting unknown options through makes "recommend -3" a bad dimension, not a bad flag.
app.command(context_settings={"ignore_unknown_options": True})(tables.recommend)
app.command()(tables.solvers)
app.command()(tables.show)
app.command()(tune.tune)
app.command()(problems.init)
app.command()(problems.check)
app.command()(minimize.minimize)
app.command()(report.report)
app.command()(serve.serve)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"metasimplex {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Tune a solver's settings for each dimension, look them up, and minimize with them."""
