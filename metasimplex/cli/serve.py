"""The command that starts the HTTP service."""

import os
from pathlib import Path
from typing import Annotated

import typer


def serve(
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="The port; 0 takes a free one.")
    ] = 8000,
    host: Annotated[
        str,
        typer.Option(
            metavar="ADDRESS", help="Where to listen. Any but loopback needs METASIMPLEX_TOKEN."
        ),
    ] = "127.0.0.1",
    data: Annotated[
        Path, typer.Option(metavar="FOLDER", help="The folder for runs, jobs and tables.")
    ] = Path("metasimplex-data"),
) -> None:
    """Serve factors, tuning jobs and runs, to a browser and as JSON."""
    try:
        from metasimplex.service.server import serve as run_server
    except ModuleNotFoundError as error:
        raise ValueError(f"serve needs {error.name}; install with pip install '.[serve]'") from None
    run_server(host, port, data, os.environ.get("METASIMPLEX_TOKEN") or None)
