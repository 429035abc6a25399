"""Reads what was typed into a form, and keeps it for when the form is refused."""

import hashlib
import json
import re
import secrets
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager

from metasimplex.service.errors import Invalid, Refusal, as_refusal
from metasimplex.service.limits import MAX_MAGNITUDE, MAX_NAME_LENGTH

_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_DASHES = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--")  # as pasted from a document
LONGEST_NUMBER = 100  # guard: characters


class Form:
    """The fields that a person does not see have names that begin with _."""

    def __init__(self, fields: Mapping[str, str] | None = None) -> None:
        self.fields = {"_nonce": secrets.token_hex(8), **(fields or {})}
        self.errors: dict[str, str] = {}  # by field; "" for the whole form
        self.status = 200

    @property
    def submission(self) -> str:
        """The same for a form that is sent twice, and for no other."""
        return hashlib.sha256(json.dumps(sorted(self.fields.items())).encode()).hexdigest()

    def typed(self, field: str) -> str:
        return self.fields.get(field, "")

    def refuse(self, field: str, message: str, status: int = Invalid.status) -> None:
        self.errors.setdefault(field, message)
        self.status = status

    @contextmanager
    def catching(self) -> Iterator[None]:
        """Make a refusal of the request an error of the form."""
        try:
            yield
        except (Refusal, OSError) as error:
            refusal = as_refusal(error)
            text = str(refusal).rstrip(".")
            self.refuse("", f"{text[:1].upper()}{text[1:]}.", refusal.status)

    def name(self, field: str) -> str:
        if len(text := " ".join(self.typed(field).split())) > MAX_NAME_LENGTH:
            self.refuse(field, f"Use at most {MAX_NAME_LENGTH} characters.")
        return text

    def new_name(self) -> str:
        """Return the name in a form that renames, or nothing if it is refused."""
        if not (name := self.name("name")):
            self.refuse("name", "Enter a name.")
        return "" if self.errors else name

    def choice(self, field: str, choices: Collection[str]) -> str:
        if self.typed(field) not in choices:
            self.refuse(field, "Choose one of these.")
        return self.typed(field)

    def number(self, field: str, is_required: bool = False) -> float | None:
        """Take a decimal point or a decimal comma. Neither ever separates thousands."""
        if not (text := self.typed(field).strip().translate(_DASHES)):
            if is_required:
                self.refuse(field, "Enter a number.")
        elif len(text) > LONGEST_NUMBER or not _NUMBER.fullmatch(text):
            self.refuse(field, "Enter only a number, such as 1234.5 or 1234,5.")
        elif abs(number := float(text.replace(",", "."))) > MAX_MAGNITUDE:
            self.refuse(field, f"Enter a number between {-MAX_MAGNITUDE:g} and {MAX_MAGNITUDE:g}.")
        else:
            return number
        return None

    def whole(self, field: str, least: int, most: int, is_required: bool = False) -> int | None:
        text = self.typed(field).strip()
        if text.isdecimal() and len(text) <= LONGEST_NUMBER and least <= int(text) <= most:
            return int(text)
        if text or is_required:
            self.refuse(field, f"Enter a whole number from {least} to {most}.")
        return None
