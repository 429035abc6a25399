"""Who is asking, and what they may do: the token, a browser's sign-in, and the key of its forms."""

import base64
import hmac
import secrets
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from starlette.requests import HTTPConnection

SIGN_IN_SECONDS = 30 * 24 * 3600  # guard: an experiment by hand may take weeks
SECRET_BYTES = 32


class Visitor(NamedTuple):
    """The rights of one request."""

    may_read: bool = False
    may_send_forms: bool = False
    may_call: bool = False  # any of the JSON routes
    is_signed_in: bool = False
    form_key: str = ""  # another site cannot read it, so it proves that a form is ours


class Access:
    """Sign-ins and the forms' keys are kept in the data folder, so that they outlast a restart."""

    def __init__(self, data: Path, token: str | None) -> None:
        self._token, self._sign_ins = token, data / "sign-ins"
        self._secret = _secret_in(data / "secret")
        # Browsers share cookies between ports, so each service has a name of its own.
        self.cookie = f"metasimplex-{self._digest('cookie')[:8]}"

    @property
    def has_token(self) -> bool:
        return self._token is not None

    def is_token(self, given: bytes) -> bool:
        return self._token is not None and hmac.compare_digest(given, self._token.encode())

    def visitor(self, request: HTTPConnection) -> Visitor:
        """A browser sends its password unasked, even for another site, so that is for reading."""
        session = request.cookies.get(self.cookie, "")
        scheme, given = _credentials(request.headers.get("authorization", ""))
        knows_token, is_signed_in = self.is_token(given), self._is_open(session)
        may_call = not self.has_token or (knows_token and scheme == "bearer")
        may_send_forms, key = (
            may_call or is_signed_in,
            self._digest(f"form {session * is_signed_in}"),
        )
        return Visitor(may_send_forms or knows_token, may_send_forms, may_call, is_signed_in, key)

    def sign_in(self) -> str:
        """Return the new session. Its file is named by a digest, which a new token changes."""
        session = secrets.token_urlsafe(SECRET_BYTES)
        self._sign_ins.mkdir(exist_ok=True)
        for path in filter(_has_expired, list(self._sign_ins.iterdir())):
            path.unlink(missing_ok=True)
        self._file(session).touch()
        return session

    def sign_out(self, session: str) -> None:
        self._file(session).unlink(missing_ok=True)

    def _is_open(self, session: str) -> bool:
        return bool(session) and self.has_token and not _has_expired(self._file(session))

    def _file(self, session: str) -> Path:
        return self._sign_ins / self._digest(f"session {self._token} {session}")

    def _digest(self, text: str) -> str:
        return hmac.new(self._secret, text.encode(), "sha256").hexdigest()


def _has_expired(path: Path) -> bool:
    try:
        return path.stat().st_mtime < time.time() - SIGN_IN_SECONDS
    except OSError:
        return True


def _secret_in(path: Path) -> bytes:
    """A torn or lost secret only signs the browsers out, and a full disk must not stop a start."""
    with suppress(OSError):
        if len(secret := path.read_bytes()) == SECRET_BYTES:
            return secret
    secret = secrets.token_bytes(SECRET_BYTES)
    with suppress(OSError):
        path.touch(mode=0o600)
        path.write_bytes(secret)
    return secret


def _credentials(authorization: str) -> tuple[str, bytes]:
    scheme, _, given = authorization.partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return "basic", base64.b64decode(given).partition(b":")[2]
    return ("bearer", given.strip().encode()) if scheme.lower() == "bearer" else ("", b"")
