"""Signing in, which a browser must do before it may change anything on a service with a token."""

import re

from fastapi import APIRouter, Request, Response

from metasimplex.service.access import SIGN_IN_SECONDS, Access
from metasimplex.service.pages.rendering import redirect, render

_OWN_ADDRESS = re.compile(r"\w[\w/-]*(\?[\w=&%+.,-]*)?", re.ASCII)  # so that it leads nowhere else


def sign_in_routes(access: Access) -> APIRouter:
    router = APIRouter()

    @router.get("/sign-in")
    def sign_in_page(request: Request, next: str = "") -> Response:
        if not access.has_token or request.state.visitor.is_signed_in:
            return _go_on(request, next)
        return render(request, "sign_in.html", title="Sign in", next=next)

    @router.post("/sign-in")
    def sign_in(request: Request) -> Response:
        token, address = (request.state.form.get(name, "") for name in ("token", "_next"))
        if not access.is_token(token.strip().encode()):
            return render(
                request, "sign_in.html", 403, title="Sign in", next=address, is_wrong=True
            )
        response = _go_on(request, address)
        is_encrypted = request.headers.get("origin", "").startswith("https:")
        session = access.sign_in()
        response.set_cookie(
            access.cookie,
            session,
            SIGN_IN_SECONDS,
            httponly=True,
            secure=is_encrypted,
            samesite="lax",
        )
        return response

    @router.post("/sign-out")
    def sign_out(request: Request) -> Response:
        access.sign_out(request.cookies.get(access.cookie, ""))
        response = redirect(request, "ui/sign-in")
        response.delete_cookie(access.cookie)
        return response

    return router


def _go_on(request: Request, address: str) -> Response:
    return redirect(request, address if _OWN_ADDRESS.fullmatch(address) else "")
