"""A command as an objective. It runs without a shell, so a value can only ever be an argument."""

import contextlib
import errno
import os
import shlex
import shutil
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, ClassVar, NamedTuple

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.external.extraction import Extraction
from metasimplex.external.placeholders import IN_COMMAND, filled
from metasimplex.external.reading import Results
from metasimplex.external.run_folder import ERRORS, OUTPUT, Layout
from metasimplex.run.calling import InFolder
from metasimplex.run.returned import Failure
from metasimplex.workers import programs
from metasimplex.workers.supervisor import about_exit

MAX_SEED = 2**31 - 1  # guard: a simulator may read its seed as a 32-bit integer
KEPT_BYTES, KEPT_LINES = 1000, 10  # guard on a journal's size: of each stream, for a failure


class Attempt(NamedTuple):
    """One call of a command: what was run, the end of each stream, and what came of it."""

    words: list[str]
    output: str
    errors: str
    returned: Any
    reason: str  # why it failed, if it did


@dataclass(frozen=True)
class Command:
    """An objective that runs a program, and reads the value from what it leaves."""

    words: list[str]
    names: list[str]
    placeholders: frozenset[str]
    folder: Path
    timeout: float | None
    extraction: Extraction
    layout: Layout | None  # without one, it runs in the problem's folder
    calls: Path | None = None  # holds the calls' folders, once a run has begun

    waits_outside: ClassVar = True  # so threads are enough

    @property
    def __name__(self) -> str:
        return self.words[0]

    def __call__(
        self, x: Array, rng: np.random.Generator | None = None, size: int | None = None
    ) -> Any:
        folder = self.new_folder()
        words, output, errors, returned, reason = self.attempt(folder, x, rng, size)
        if reason:
            parts = [f"{shlex.join(words)}: {reason}", _last_lines(errors)]
            if (printed := _last_lines(output)) and (errors or printed not in reason):
                parts.append(f"Its output ended with:\n{printed}")
            returned = Failure("\n".join(filter(None, parts)))
        return InFolder(returned, folder) if self.layout else returned

    def new_folder(self) -> Path:
        if self.layout is None:
            return self.folder
        return Path(tempfile.mkdtemp(prefix="call-", dir=self.calls))

    def attempt(
        self,
        folder: Path,
        x: Array,
        rng: np.random.Generator | None,
        size: int | None,
        kept: int = KEPT_BYTES,
    ) -> Attempt:
        values = dict(zip(self.names, x.tolist(), strict=True))
        extras = {"seed": rng.integers(1, MAX_SEED) if rng else 1, "size": size or 0}
        values |= {name: float(extras[name]) for name in self.placeholders & extras.keys()}
        with self._streams(folder) as (output, errors):
            words, returned, reason = self.words, None, ""
            try:
                words = [filled(word, IN_COMMAND, values) for word in words]
                if self.layout:
                    self.layout.lay_out(folder, values)
                if (status := self._run(words, folder, output, errors)) != 0:
                    raise ValueError(self._about(status))
                returned = self.extraction.read(Results(output, folder))
            except ValueError as error:
                reason = str(error)
            ends = programs.tail(output, kept), programs.tail(errors, kept)
        return Attempt(words, *ends, returned, reason)

    @contextlib.contextmanager
    def _streams(self, folder: Path) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        if self.layout:
            with open(folder / OUTPUT, "w+b") as output, open(folder / ERRORS, "w+b") as errors:
                yield output, errors
        else:
            with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
                yield output, errors

    def _run(
        self, words: list[str], folder: Path, output: IO[bytes], errors: IO[bytes]
    ) -> int | None:
        arguments = [self._program(words[0], folder), *words[1:]]
        try:
            status = programs.run_program(arguments, folder, self.timeout, output, errors)
        except OSError as error:
            if error.errno != errno.ENOEXEC:
                raise
            raise OSError(f"{words[0]} cannot be run; a script needs a #! line") from None
        programs.check_room(folder if self.layout else None)
        return status

    def _program(self, name: str, folder: Path) -> str:
        """Find the program in the call's folder, beside the problem file, or on the search path."""
        found = shutil.which(folder / name) or shutil.which(self.folder / name)
        found = found or (None if os.path.dirname(name) else shutil.which(name))
        # Windows has a python3 of its own, which only opens the Store.
        if name in ("python", "python3") and (not found or "WindowsApps" in os.fspath(found)):
            return sys.executable
        if not found:
            exists = (folder / name).exists() or (self.folder / name).exists()
            why = "is not executable" if exists else "was not found"
            raise FileNotFoundError(f"the program {name!r} {why}, from the folder {self.folder}")
        return os.fspath(found)

    def _about(self, status: int | None) -> str:
        if status is None:
            return f"it ran past the time limit of {self.timeout:g} s"
        return f"it {about_exit(status)}"


def _last_lines(text: str) -> str:
    return "\n".join([line.rstrip() for line in text.splitlines() if line.strip()][-KEPT_LINES:])
