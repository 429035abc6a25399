"""The command that starts the HTTP service."""

import os
from pathlib import Path
from typing import Annotated

import typer


def serve(
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8000,
    host: Annotated[
        str, typer.Option(help="Any but loopback needs a token in METASIMPLEX_TOKEN.")
    ] = "127.0.0.1",
    data: Annotated[Path, typer.Option(help="The folder for runs, jobs and tables.")] = Path(
        "metasimplex-data"
    ),
) -> None:
    """Serve recommendations, tuning jobs and ask-and-tell runs over HTTP."""
    try:
        from metasimplex.service.server import serve as run_server
    except ModuleNotFoundError as error:
        raise ValueError(f"serve needs the serve extra, which installs {error.name}") from None
    run_server(host, port, data, os.environ.get("METASIMPLEX_TOKEN") or None)
