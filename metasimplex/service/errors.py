"""Refusals, and the one form that every error takes."""

import json
from collections.abc import Mapping

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.routing import compile_path

from metasimplex.service.pages.rendering import error_page, is_browser

SHOWN_ERRORS, SHOWN_LENGTH = 5, 2000  # guards on the size of a reply


class Refusal(Exception):
    """A request that is not carried out, with its HTTP status."""

    status = 400


class Missing(Refusal):
    """There is no such run, job or table."""

    status = 404


class Conflict(Refusal):
    """The request does not fit what is stored."""

    status = 409


class Invalid(Refusal):
    """The request's values cannot be used."""

    status = 422


class Full(Refusal):
    """The service holds as many runs or jobs as it may."""

    status = 429


class NotStored(Refusal):
    """The data folder is full, or cannot be used."""

    status = 507


def error_response(
    request: Request, status: int, detail: str, headers: Mapping[str, str] | None = None
) -> Response:
    """Return a page to a browser, and JSON to a program."""
    if is_browser(request):
        return error_page(request, status, detail[:SHOWN_LENGTH], headers)
    # Escaped to ASCII, since a client's text may hold half of a surrogate pair.
    body = json.dumps({"detail": detail[:SHOWN_LENGTH]})
    return Response(body, status, headers, media_type="application/json")


def as_refusal(error: Refusal | OSError) -> Refusal:
    if isinstance(error, Refusal):
        return error
    return NotStored(f"the data folder failed: {error.strerror or error}")


def handle_errors(app: FastAPI) -> None:
    @app.exception_handler(OSError)
    @app.exception_handler(Refusal)
    async def refused(request: Request, error: Refusal | OSError) -> Response:
        refusal = as_refusal(error)
        return error_response(request, refusal.status, str(refusal))

    @app.exception_handler(HTTPException)
    async def not_routed(request: Request, error: HTTPException) -> Response:
        if error.status_code == 405:
            allowed = _methods(app, request.url.path) or (error.headers or {}).get("Allow", "GET")
            return error_response(request, 405, f"this path takes {allowed}", {"Allow": allowed})
        cause = error.__cause__
        why = "it is nested too deeply" if isinstance(cause, RecursionError) else cause
        detail = f"body: {str(why)[:200]}" if cause else error.detail
        return error_response(request, error.status_code, detail, error.headers)

    @app.exception_handler(RequestValidationError)
    async def malformed(request: Request, error: RequestValidationError) -> Response:
        detail = "; ".join(map(_describe, error.errors()[:SHOWN_ERRORS]))
        return error_response(request, 422, detail)

    @app.exception_handler(Exception)
    async def broken(request: Request, _: Exception) -> Response:
        return error_response(request, 500, "the service has met a fault, which its log shows")


def _methods(app: FastAPI, path: str) -> str:
    """Return all of a path's methods. Starlette gives only those of its first route."""
    paths = app.openapi()["paths"]
    matches = (each for name, each in paths.items() if compile_path(name)[0].match(path))
    return ", ".join(next(matches, ())).upper()


def _describe(error: Mapping[str, object]) -> str:
    place, context = error["loc"], error.get("ctx")
    assert isinstance(place, tuple)
    if error["type"] == "json_invalid" and isinstance(context, dict):
        return f"body: it is not JSON at character {place[1]} ({context['error']})"
    field = ".".join(str(part)[:100] for part in place[1:] or place)
    return f"{field}: {str(error['msg']).removeprefix('Value error, ')}"
