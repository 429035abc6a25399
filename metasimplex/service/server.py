"""Puts the service together, and runs it."""

import socket
import sys
from contextlib import closing
from pathlib import Path
from typing import Any

import uvicorn
from fastapi import Depends, FastAPI
from fastapi.security import HTTPBearer

from metasimplex.files.lines import LineFile
from metasimplex.service import routes
from metasimplex.service.access import Access
from metasimplex.service.errors import handle_errors
from metasimplex.service.guard import Guard, is_loopback
from metasimplex.service.jobs import Jobs
from metasimplex.service.limits import MIN_TOKEN_LENGTH
from metasimplex.service.pages.rendering import SIGN_IN
from metasimplex.service.pages.site import page_routes
from metasimplex.service.runs import Runs
from metasimplex.service.schemas import Error
from metasimplex.version import __version__

# Guard: a thread waits this long for a busy one after each file that it touches, and the front page
# touches hundreds. Python's own is ten times as long.
SWITCH_SECONDS = 0.0005
REFUSALS: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": Error, "description": "Refused; `detail` names the field or the limit"},
    507: {"model": Error, "description": "The data folder is full or cannot be used"},
}


def serve(host: str, port: int, data: Path, token: str | None) -> None:
    if token is None and not is_loopback(host):
        raise ValueError(f"{host!r} is not loopback, so set a bearer token in METASIMPLEX_TOKEN")
    if token is not None and not (len(token) >= MIN_TOKEN_LENGTH and _fits_a_header(token)):
        raise ValueError(
            f"METASIMPLEX_TOKEN needs at least {MIN_TOKEN_LENGTH} ASCII characters, with no spaces"
        )
    data = data.expanduser().resolve()
    with _listen(host, port) as listener:
        data.mkdir(parents=True, exist_ok=True)
        with closing(LineFile(data / "lock", "data folder's lock")):
            access = Access(data, token)
            app = Guard(_app(data, access), access, is_loopback(host))
            sys.setswitchinterval(SWITCH_SECONDS)
            shown = f"[{host}]" if ":" in host else host
            address = f"http://{shown}:{listener.getsockname()[1]}"
            print(f"Serving {data} at {address}", flush=True)
            if token is not None:
                print(f"In a browser, sign in at {address}{SIGN_IN}", file=sys.stderr, flush=True)
            config = uvicorn.Config(app, log_level="warning", ws="none", lifespan="off")
            uvicorn.Server(config).run([listener])


def _fits_a_header(token: str) -> bool:
    return token.isascii() and token.isprintable() and " " not in token


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        raise OSError(f"cannot listen on {host}, port {port}: {error.strerror}") from None
    # Without this, a reply's body waits 40 ms for the client to acknowledge its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _app(data: Path, access: Access) -> FastAPI:
    app = FastAPI(
        title="metasimplex",
        version=__version__,
        docs_url=None,  # those pages load their scripts from other sites
        redoc_url=None,
        responses=REFUSALS,
        # This puts the token in the schema. Guard checks it.
        dependencies=[Depends(HTTPBearer(auto_error=False))] if access.has_token else [],
        generate_unique_id_function=lambda route: route.name,
    )
    handle_errors(app)
    jobs, runs = Jobs(data), Runs(data)
    app.include_router(routes.table_routes(runs, jobs))
    app.include_router(routes.job_routes(jobs))
    app.include_router(routes.run_routes(runs, jobs))
    app.include_router(page_routes(runs, jobs, access))
    return app
