"""Keeps runs or jobs on disk: a folder each, which exists once its record does."""

import json
import re
import secrets
import shutil
import time
from pathlib import Path
from typing import Any

from metasimplex.files.access import write_atomically
from metasimplex.service.errors import Conflict, Missing

VERSION = 1
_ID = re.compile(r"[0-9a-f]{20}")


class Shelf:
    """The folders of one kind of record."""

    def __init__(self, root: Path, kind: str) -> None:
        self._root, self._kind = root / f"{kind}s", kind
        self._root.mkdir(exist_ok=True)

    def ids(self) -> list[str]:
        """Return them oldest first."""
        names = (path.parent.name for path in self._root.glob(f"*/{self._kind}.json"))
        return sorted(filter(_ID.fullmatch, names))

    def folder(self, id: str) -> Path:
        """Return the folder of an id. No other text from a client becomes part of a path."""
        if not (_ID.fullmatch(id) and (self._root / id / f"{self._kind}.json").is_file()):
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
        whole = {"format": f"metasimplex-{self._kind}", "version": VERSION} | record
        write_atomically(self._root / id / f"{self._kind}.json", json.dumps(whole, indent=2))

    def read(self, id: str) -> dict[str, Any]:
        try:
            record = json.loads((self.folder(id) / f"{self._kind}.json").read_bytes())
            if record["version"] > VERSION:
                raise Conflict(f"the {self._kind} {id} is of a newer format; upgrade metasimplex")
        except FileNotFoundError:
            raise Missing(f"the {self._kind} {id} has just been deleted") from None
        except (ValueError, KeyError, TypeError) as error:
            raise Conflict(f"the record of the {self._kind} {id} is damaged ({error})") from None
        return dict(record)

    def remove(self, id: str) -> None:
        folder = self.folder(id)
        (folder / f"{self._kind}.json").unlink()  # first, so that a kill leaves no half of one
        shutil.rmtree(folder)
