"""A command as an objective. It runs without a shell, so a value can only ever be an argument."""

import errno
import os
import re
import shlex
import shutil
import signal
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from metasimplex.core.arguments import suggestion
from metasimplex.core.arrays import Array
from metasimplex.external.numbers import as_returned, read_numbers
from metasimplex.external.process import Exit, run_program
from metasimplex.run.evaluator import Failure

PLACEHOLDER = re.compile(r"(?<!\{)\{([^\W\d]\w*)\}(?!\})")
SHELL_WORDS = frozenset({"|", "||", "&", "&&", ";", ">", ">>", "<", "2>", "2>&1"})
MAX_SEED = 2**31 - 1  # guard: a simulator may read its seed as a 32-bit integer


@dataclass(frozen=True)
class Command:
    """An objective that runs a program, and reads the value from its output."""

    words: list[str]
    names: list[str]
    folder: Path
    timeout: float | None
    outputs: int
    has_residuals: bool = False

    waits_outside: ClassVar = True  # so threads are enough

    @property
    def __name__(self) -> str:
        return self.words[0]

    @property
    def placeholders(self) -> set[str]:
        return _placeholders(self.words)

    def __call__(
        self, x: Array, rng: np.random.Generator | None = None, size: int | None = None
    ) -> Any:
        values = dict(zip(self.names, map(as_text, x), strict=True))
        values |= {"seed": str(rng.integers(1, MAX_SEED) if rng else 1), "size": str(size)}
        words = [_filled(word, values) for word in self.words]
        status, output, errors = self._run(words)
        try:
            count = None if self.has_residuals else 1 + self.outputs
            numbers = read_numbers(output, count) if status == 0 else []
            reason = "" if len(numbers) > self.outputs else self._about(status)
        except ValueError as error:
            reason = str(error)
        if reason:
            return Failure(f"{shlex.join(words)}: {reason}\n{errors}".rstrip())
        return as_returned(numbers, self.outputs, self.has_residuals)

    def _run(self, words: list[str]) -> Exit:
        try:
            return run_program([self._program(words[0]), *words[1:]], self.folder, self.timeout)
        except OSError as error:
            if error.errno != errno.ENOEXEC:
                raise
            raise OSError(f"{words[0]} cannot be run; a script needs a #! line") from None

    def _program(self, name: str) -> str:
        """Find the program beside the problem file, or else on the search path."""
        found = shutil.which(self.folder / name) or (
            not os.path.dirname(name) and shutil.which(name)
        )
        if not found and name in ("python", "python3"):
            return sys.executable
        if not found:
            why = "is not executable" if (self.folder / name).exists() else "was not found"
            raise FileNotFoundError(f"the program {name!r} {why}, from the folder {self.folder}")
        return os.fspath(found)

    def _about(self, status: int | None) -> str:
        if status is None:
            return f"it ran past the time limit of {self.timeout:g} s"
        if status == 0:
            return "its last line has too few numbers"
        if status < 0:
            return f"it was ended by signal {-status} ({signal.strsignal(-status)})"
        return f"it exited with status {status}"


def read_words(command: Any, names: list[str]) -> list[str]:
    """Return the command's words, once its placeholders are seen to match the variables."""
    words = _split(command) if isinstance(command, str) else command
    if not (isinstance(words, list) and words and all(isinstance(word, str) for word in words)):
        raise ValueError("command must be a text, or a list of its words")
    used, known = _placeholders(words), [*names, "seed", "size"]
    if unknown := sorted(used - set(known)):
        raise ValueError(
            f"command has {{{unknown[0]}}}, which is not a variable"
            f"{suggestion(unknown[0], known)}; "
            f"write {{{{{unknown[0]}}}}} for the braces themselves"
        )
    if unused := [name for name in names if name not in used]:
        raise ValueError(f"command never uses the variable {unused[0]}; add {{{unused[0]}}} to it")
    return words


def as_text(value: float) -> str:
    """Write a number in full, and plainly: many programs take -1e-05 for an option."""
    if value == 0 or 1e-15 < abs(value) < 1e15:
        return np.format_float_positional(value + 0.0, trim="-")
    return repr(float(value))


def _placeholders(words: list[str]) -> set[str]:
    return {name for word in words for name in PLACEHOLDER.findall(word)}


def _split(command: str) -> list[str]:
    lexer = shlex.shlex(command.replace("\\\n", " "), posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    lexer.whitespace += "\N{NO-BREAK SPACE}"  # as in a command copied from a page
    lexer.escape = "" if sys.platform == "win32" else "\\"
    try:
        words = list(lexer)
    except ValueError as error:
        raise ValueError(f"cannot split command into words: {str(error).lower()}") from None
    if shell := [word for word in words if word in SHELL_WORDS]:
        raise ValueError(
            f"command runs without a shell, so it cannot use {shell[0]}; put that in a script"
        )
    return words


def _filled(word: str, values: dict[str, str]) -> str:
    return re.sub(r"\{(\{\w+\})\}", r"\1", PLACEHOLDER.sub(lambda match: values[match[1]], word))
