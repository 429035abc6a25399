"""Keeps runs or jobs on disk: a folder each, which exists once its record does."""

import json
import os
import re
import secrets
import shutil
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from metasimplex.files.access import write_atomically
from metasimplex.service.errors import Conflict, Missing, Refusal

VERSION = 2
_ID = re.compile(r"[0-9a-f]{20}")


def date_of(id: str) -> datetime | None:
    """An id begins with the microsecond in which it was made."""
    with suppress(ValueError, OverflowError, OSError):
        if seconds := int(id[:14], 16) / 1e6:
            return datetime.fromtimestamp(seconds, UTC)
    return None


class Records:
    """The folders of one kind of record."""

    def __init__(self, root: Path, kind: str, subject: str) -> None:
        """`subject` is the key that every record has."""
        self._root, self._kind, self._subject = root / f"{kind}s", kind, subject
        self._root.mkdir(exist_ok=True)

    def ids(self) -> list[str]:
        """Return them oldest first."""
        return sorted(filter(self._exists, os.listdir(self._root)))

    def made_by(self, submission: str | None) -> str | None:
        """Return the id that this sending of a form has made already, as on a double click."""
        for id in reversed(self.ids()) if submission else ():
            with suppress(Refusal):
                if self.read(id).get("submission") == submission:
                    return id
        return None

    def folder(self, id: str) -> Path:
        """Return the folder of an id. No other text from a client becomes part of a path."""
        if not self._exists(id):
            raise Missing(f"there is no {self._kind} {id[:40]!r}")
        return self._root / id

    def add(self, record: dict[str, Any], files: dict[str, str] | None = None) -> str:
        id = f"{time.time_ns() // 1000:014x}{secrets.token_hex(3)}"
        (self._root / id).mkdir()
        for name, text in (files or {}).items():
            write_atomically(self._root / id / name, text)
        self.write(id, record)
        return id

    def write(self, id: str, record: dict[str, Any]) -> None:
        whole = {"format": f"metasimplex-{self._kind}", "version": VERSION}
        whole |= {
            key: each for key, each in record.items() if key not in whole and each is not None
        }
        write_atomically(self._root / id / f"{self._kind}.json", json.dumps(whole, indent=2))

    def read(self, id: str) -> dict[str, Any]:
        try:
            record = json.loads((self.folder(id) / f"{self._kind}.json").read_bytes())
            if record["version"] > VERSION:
                raise Conflict(f"the {self._kind} {id} is of a newer format; upgrade metasimplex")
            if not isinstance(record[self._subject], dict):
                raise TypeError(f"its {self._subject} must be an object")
        except FileNotFoundError:
            raise Missing(f"the {self._kind} {id} has just been deleted") from None
        except (ValueError, KeyError, TypeError) as error:
            raise Conflict(f"the record of the {self._kind} {id} is damaged ({error})") from None
        return dict(record)

    def remove(self, id: str) -> None:
        folder = self.folder(id)
        (folder / f"{self._kind}.json").unlink()  # first, so that a kill leaves no half of one
        shutil.rmtree(folder)

    def _exists(self, id: str) -> bool:
        return bool(_ID.fullmatch(id)) and os.path.isfile(f"{self._root}/{id}/{self._kind}.json")
