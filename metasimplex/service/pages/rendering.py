"""Turns a template into a reply."""

import base64
import hashlib
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

from fastapi import Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import ChoiceLoader, PackageLoader
from markupsafe import Markup

from metasimplex.report.markup import POLICY, TEMPLATES

PAGES = "/ui"  # all forms are sent below this, and no JSON
SIGN_IN = f"{PAGES}/sign-in"
TITLES = {
    401: "Sign in",
    403: "Refused",
    404: "Not found",
    413: "Too large",
    429: "The service is full",
    500: "Something went wrong",
    507: "Could not be stored",
}

# The script is in each page, since a browser would not send its password along for another file.
_SCRIPT = (files(__package__) / "templates" / "live.js").read_text(encoding="utf-8")
_DIGEST = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
_POLICY = (
    f"{POLICY}; script-src 'sha256-{_DIGEST}'; connect-src 'self'; form-action 'self'; "
    "base-uri 'none'"
)
HEADERS = {
    "Content-Security-Policy": f"{_POLICY}; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_templates = TEMPLATES.overlay(
    loader=ChoiceLoader([PackageLoader(__package__), PackageLoader("metasimplex.report")]),
    cache_size=-1,
)


def is_browser(request: Request) -> bool:
    """Java's own client asks for HTML and then GIF unless told otherwise, and is no browser."""
    accepted = request.headers.get("accept", "")
    return "text/html" in accepted and "json" not in accepted and "html, image/gif" not in accepted


def render(request: Request, template: str, status: int = 200, /, **values: Any) -> Response:
    """A page that is `live` fetches itself again, and gets 304 while it has not changed."""
    shared: dict[str, Any] = {
        "root": _root(request),
        "here": _here(request),
        "policy": _POLICY,
        "script": Markup(_SCRIPT),
    }
    shared |= {"visitor": request.state.visitor, "live": 0}
    text = _templates.get_template(template).render(shared | values)
    headers = HEADERS | {"ETag": f'"{hashlib.sha256(text.encode()).hexdigest()[:32]}"'}
    if status == 200 and request.headers.get("if-none-match") == headers["ETag"]:
        return Response(status_code=304, headers=headers)
    return HTMLResponse(text, status, headers)


def redirect(request: Request, address: str) -> Response:
    """Answer a form with another page, so that reloading that one sends nothing again."""
    return RedirectResponse(_root(request) + address, 303)


def error_page(
    request: Request, status: int, detail: str, headers: Mapping[str, str] | None
) -> Response:
    """It shows what a refused form held, so that a measurement is not lost with it."""
    fields: dict[str, str] = request.state.form
    typed = [(name, text) for name, text in fields.items() if text and _is_typed(name)]
    title = TITLES.get(status, "That cannot be done")
    page = "sign_in.html" if status == 401 else "error.html"
    back = _here(request) if request.method == "GET" else ""
    values = {"title": title, "detail": detail, "code": status, "typed": typed, "back": back}
    response = render(request, page, status, **values)
    response.headers.update(headers or {})
    return response


def _is_typed(name: str) -> bool:
    return not name.startswith("_") and name != "token"


def _here(request: Request) -> str:
    query = bytes(request.scope["query_string"]).decode("latin-1")
    return str(request.scope["path"]).lstrip("/") + f"?{query}" * bool(query)


def _root(request: Request) -> str:
    """Links are relative, so that a proxy may put the service below a path of its own."""
    return "../" * (bytes(request.scope["raw_path"]).count(b"/") - 1) or "./"
