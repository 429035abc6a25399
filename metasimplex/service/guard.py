"""Checks who is asking, and how much they send, before a route sees the request."""

import hmac
import ipaddress
import re
from urllib.parse import parse_qsl

from fastapi import Request, Response
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from metasimplex.service.access import Access, Visitor
from metasimplex.service.errors import error_response
from metasimplex.service.limits import MAX_BODY_BYTES, MAX_FORM_FIELDS
from metasimplex.service.pages.rendering import PAGES, SIGN_IN, is_browser

OTHER_SITE = "Origin: requests from other sites are refused"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Guard:
    """Middleware. It leaves the `visitor`, and the fields of any `form`, in the request's state."""

    def __init__(self, app: ASGIApp, access: Access, is_local: bool) -> None:
        self._app, self._access, self._is_local = app, access, is_local

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        request = Request(scope)
        request.state.visitor, request.state.form = Visitor(), {}
        is_form = request.method == "POST" and scope["path"].startswith(f"{PAGES}/")
        if refusal := self._other_site(request, is_form):
            return await refusal(scope, receive, send)
        request.state.visitor = self._access.visitor(request)
        if not is_form and (refusal := _stranger(request, is_form)):
            return await refusal(scope, receive, send)
        is_too_long = int(request.headers.get("content-length", 0)) > MAX_BODY_BYTES
        if (body := None if is_too_long else await _whole_body(receive)) is None:
            detail = f"body: it is over the limit of {MAX_BODY_BYTES} bytes"
            return await error_response(request, 413, detail)(scope, receive, send)
        if is_form and (refusal := _take_form(request, body)):
            return await refusal(scope, receive, send)

        async def replay() -> Message:
            return {"type": "http.request", "body": body}

        # Any other body is JSON. curl and many macro languages label it as a form.
        others = [each for each in scope["headers"] if each[0] != b"content-type"]
        labelled = {**scope, "headers": [*others, (b"content-type", b"application/json")]}
        return await self._app(labelled, replay, send)

    def _other_site(self, request: Request, is_form: bool) -> Response | None:
        headers, host = request.headers, request.headers.get("host", "localhost")
        if self._is_local:
            # A web page can reach loopback: from its own origin, or by a name that it points here.
            if not is_loopback(re.sub(r":\d*$", "", host)):
                return error_response(
                    request, 403, "Host: it must be localhost or a loopback address"
                )
            if headers.get("origin", f"http://{host}") != f"http://{host}":
                return error_response(request, 403, OTHER_SITE)
        if is_form and not _is_same_origin(headers, host):
            return error_response(request, 403, OTHER_SITE)
        return None


def _is_same_origin(headers: Headers, host: str) -> bool:
    """The browser's own verdict comes first, since a proxy may have changed the host."""
    if site := headers.get("sec-fetch-site"):
        return site in ("same-origin", "none")
    return headers.get("origin", f"http://{host}") in (f"http://{host}", f"https://{host}")


def _stranger(request: Request, is_form: bool) -> Response | None:
    visitor: Visitor = request.state.visitor
    has_right = visitor.may_read if request.method == "GET" else visitor.may_call
    if (visitor.may_send_forms if is_form else has_right) or request.scope["path"] == SIGN_IN:
        return None
    is_update = "x-requested-with" in request.headers  # of a live page, which must not prompt
    offers_sign_in = request.scope["path"].startswith(f"{PAGES}/")  # which a prompt would cover
    asks_for_password = (
        request.method == "GET" and is_browser(request) and not (is_update or offers_sign_in)
    )
    challenge = 'Basic realm="the token is the password"' if asks_for_password else "Bearer"
    detail = "Authorization: send the service's token, as 'Bearer TOKEN'"
    return error_response(request, 401, detail, {"WWW-Authenticate": challenge})


def _take_form(request: Request, body: bytes) -> Response | None:
    try:
        fields = dict(
            parse_qsl(body.decode(), keep_blank_values=True, max_num_fields=MAX_FORM_FIELDS)
        )
    except ValueError:
        return error_response(request, 400, f"a form is UTF-8, of at most {MAX_FORM_FIELDS} fields")
    key, request.state.form = fields.pop("_key", ""), fields
    if refusal := _stranger(request, is_form=True):
        return refusal
    if not hmac.compare_digest(key.encode(), request.state.visitor.form_key.encode()):
        return error_response(request, 403, "this form is out of date; open its page again")
    return None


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
