"""Opens Optuna's storage: a journal file, or a database."""

import contextlib
import json
import os
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import optuna
from optuna.storages.journal import BaseJournalBackend, JournalFileOpenLock, JournalFileSymlinkLock

from metasimplex.files.access import PathLike, check_writable
from metasimplex.files.lines import LineFile

DATABASE_SUFFIXES = (".db", ".sqlite", ".sqlite3")
SECONDS_FOR_A_LOCK = 30  # guard: how long to wait for another writer of an SQLite file
SECONDS_FOR_A_STALE_LOCK = 3  # guard: a writer holds it for milliseconds, unless it was killed


class _SafeFile(BaseJournalBackend):
    """Optuna's own file format. Its own backend cannot get past a torn line or a full disk.

    Other programs may keep their studies in the same file. Trials are numbered by their order in
    it, so this takes Optuna's lock to write, and reads whatever the others have added.
    """

    def __init__(self, file: LineFile) -> None:
        self._file, kind = file, JournalFileOpenLock if os.name == "nt" else JournalFileSymlinkLock
        self._lock = kind(str(file.path), grace_period=SECONDS_FOR_A_STALE_LOCK)
        with self._locked():
            self._logs = [log for _, log in file.read(b'"op_code":')]
            self._end = file.path.stat().st_size

    def read_logs(self, log_number_from: int) -> Iterable[dict[str, Any]]:
        with open(self._file.path, "rb") as file:
            file.seek(self._end)
            while (line := file.readline()).endswith(b"\n"):
                self._end += len(line)
                self._logs += [json.loads(line)] if line.strip() else []
        return self._logs[log_number_from:]

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        with self._locked():
            self._file.append(*logs)

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(
                OSError
            ):  # on a drive without links, Optuna has no lock either
                self._lock.acquire()
                stack.callback(self._lock.release)
            yield


@contextlib.contextmanager
def open_storage(location: PathLike) -> Iterator[optuna.storages.BaseStorage]:
    if "://" in str(location):
        yield from _database(str(location))
    elif Path(location).suffix.lower() in DATABASE_SUFFIXES:
        yield from _database("sqlite:///file", check_writable(location))
    else:
        with contextlib.closing(LineFile(location, "study file")) as file:
            try:
                storage = optuna.storages.JournalStorage(_SafeFile(file))
            except (KeyError, TypeError, AssertionError) as error:
                raise ValueError(f"{file.name} is damaged ({error!r})") from None
            yield storage


def _database(url: str, path: Path | None = None) -> Iterator[optuna.storages.BaseStorage]:
    """A path is opened directly, since in a URL its ? and % would mean something else."""
    import sqlite3

    from sqlalchemy.engine import make_url
    from sqlalchemy.exc import SQLAlchemyError

    options: dict[str, Any] = {}
    if path:
        options["creator"] = partial(
            sqlite3.connect, path, timeout=SECONDS_FOR_A_LOCK, check_same_thread=False
        )
    elif url.startswith("sqlite"):
        options["connect_args"] = {"timeout": SECONDS_FOR_A_LOCK}
    shown = "at that URL"
    try:
        shown = str(path or make_url(url).render_as_string(hide_password=True))
        storage = optuna.storages.RDBStorage(url, engine_kwargs=options)
        try:
            yield storage
        finally:
            storage.remove_session()
            storage.engine.dispose()
    except (SQLAlchemyError, optuna.exceptions.StorageInternalError) as error:
        cause = getattr(error, "orig", None) or getattr(error.__cause__, "orig", None) or error
        raise OSError(f"cannot use the database {shown}: {cause}") from None
    except ImportError as error:
        raise ValueError(
            f"the database {shown} needs a driver: {error.__cause__ or error}"
        ) from None
