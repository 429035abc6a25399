"""Checks who is asking, and how much they send, before a route sees the request."""

import base64
import contextlib
import hmac
import ipaddress
import re

from fastapi import Response
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from metasimplex.service.errors import error_response
from metasimplex.service.limits import MAX_BODY_BYTES


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Guard:
    """Middleware that checks each request before any route sees it."""

    def __init__(self, app: ASGIApp, token: str | None, is_local: bool) -> None:
        self._app, self._token, self._is_local = app, token, is_local

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        headers = Headers(scope=scope)
        if refusal := self._stranger(headers, scope["method"]):
            return await refusal(scope, receive, send)
        is_too_long = int(headers.get("content-length", 0)) > MAX_BODY_BYTES
        body = None if is_too_long else await _whole_body(receive)
        if body is None:
            refusal = error_response(413, f"body: it is over the limit of {MAX_BODY_BYTES} bytes")
            return await refusal(scope, receive, send)

        async def replay() -> Message:
            return {"type": "http.request", "body": body}

        # A body is always JSON. curl and many macro languages label it as a form.
        others = [each for each in scope["headers"] if each[0] != b"content-type"]
        labelled = {**scope, "headers": [*others, (b"content-type", b"application/json")]}
        return await self._app(labelled, replay, send)

    def _stranger(self, headers: Headers, method: str) -> Response | None:
        if self._is_local:
            # A web page can reach loopback: from its own origin, or by a name that it points here.
            host = headers.get("host", "localhost")
            if not is_loopback(re.sub(r":\d*$", "", host)):
                return error_response(403, "Host: it must be localhost or a loopback address")
            if headers.get("origin", f"http://{host}") != f"http://{host}":
                return error_response(403, "Origin: requests from other sites are refused")
        given = _token_in(headers.get("authorization", ""), method)
        if self._token is None or hmac.compare_digest(given, self._token.encode()):
            return None
        is_browser = method == "GET" and "text/html" in headers.get("accept", "")
        challenge = 'Basic realm="the token is the password"' if is_browser else "Bearer"
        detail = "Authorization: send the service's token, as 'Bearer TOKEN'"
        return error_response(401, detail, {"WWW-Authenticate": challenge})


def _token_in(authorization: str, method: str) -> bytes:
    """A browser can only give the token as a password, which it then sends unasked.

    Another site could make it do so, and so a password serves only for reading.
    """
    scheme, _, given = authorization.partition(" ")
    if scheme.lower() == "basic" and method == "GET":
        with contextlib.suppress(ValueError):
            return base64.b64decode(given).partition(b":")[2]
    return given.strip().encode() if scheme.lower() == "bearer" else b""


async def _whole_body(receive: Receive) -> bytes | None:
    """Return the body, unless it passes the limit or the client leaves before its end."""
    body = bytearray()
    while (message := await receive())["type"] == "http.request":
        body += message.get("body", b"")
        if len(body) > MAX_BODY_BYTES:
            break
        if not message.get("more_body"):
            return bytes(body)
    return None
