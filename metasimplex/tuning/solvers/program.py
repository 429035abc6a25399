"""A solver in any language: one long-lived process that speaks lines. See docs/solvers.md.

tuner:   x0=1,2 lower=-5,-5 upper=5,Infinity max_evals=900 seed=7 alpha=1.2
solver:  eval 1 2
tuner:   24.2               or: stop
solver:  done 0.99 0.98     or: done, or: error TEXT
"""

import math
import reprlib
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from metasimplex.external.command_keys import named_files
from metasimplex.files.text import parse_number
from metasimplex.tables.setting import Settings, Value
from metasimplex.tuning.meter import Meter, Over, SolverError
from metasimplex.tuning.solvers.solver import FIRST_PATIENCE, Foreign
from metasimplex.workers.heartbeat import beat
from metasimplex.workers.programs import tail
from metasimplex.workers.supervisor import Child, about_exit

FIELDS = ("x0", "lower", "upper", "max_evals", "seed")  # of a problem's line, before the settings
MAX_SEED = 2**31 - 1  # guard: a driver may read it as a 32-bit integer
MAX_LINE_BYTES = 2**20  # guard on memory
KEPT_BYTES = 400  # guard on the length of a message: of the program's standard error
SECONDS_TO_EXIT = 2  # guard: for a program that has closed its output

# By thread and command. A program serves one run after another until something goes wrong.
_open: dict[tuple[int, tuple[str, ...]], "_Link"] = {}


@dataclass(frozen=True, kw_only=True)
class Program(Foreign):
    """A command, which runs in its own folder."""

    words: tuple[str, ...]
    folder: Path

    def drive(self, meter: Meter, settings: Settings, rng: np.random.Generator) -> Any:
        key = threading.get_ident(), (*self.words, str(self.folder))
        if not (link := _open.pop(key, None)):
            beat(max(self.patience, FIRST_PATIENCE * (not self.timeout)))  # to start up
            link = _Link(list(self.words), self.folder)
        try:
            answer = _converse(link, meter, _problem_line(meter, settings, rng))
        except BaseException:
            link.close()
            raise
        _open[key] = link
        return answer

    def source(self) -> Any:
        files = named_files(list(self.words), self.folder).values()
        return [[Path(word).name for word in self.words], [path.read_bytes() for path in files]]

    @contextmanager
    def running(self) -> Iterator[None]:
        try:
            yield
        finally:
            for key in [key for key in _open if key[0] == threading.get_ident()]:
                _open.pop(key).close()


class _Link:
    """The pipes of a running program. Its errors go to a file, which cannot fill up and block."""

    def __init__(self, words: list[str], folder: Path) -> None:
        with ExitStack() as stack:
            self._errors = stack.enter_context(tempfile.TemporaryFile())
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": self._errors}
            try:
                self._child = Child(words, folder, **pipes)
            except OSError as error:
                raise SolverError(f"could not be started: {words[0]}: {error.strerror}") from None
            stack.pop_all()
        self._to: Any = self._child.process.stdin
        self._from: Any = self._child.process.stdout

    def ask(self, line: str) -> bytes:
        with suppress(OSError):  # the reading finds out why it has gone
            self._to.write(line.encode() + b"\n")
            self._to.flush()
        while reply := self._from.readline(MAX_LINE_BYTES):
            if stripped := reply.strip(b" \t\r\n\xef\xbb\xbf"):
                return stripped  # type: ignore[no-any-return]
        with suppress(subprocess.TimeoutExpired):
            raise self.fault(about_exit(self._child.process.wait(SECONDS_TO_EXIT)))
        raise self.fault("closed its standard output")

    def fault(self, cause: str) -> SolverError:
        errors = " ".join(tail(self._errors, KEPT_BYTES).split())
        return SolverError(cause + f". Its standard error ends with: {errors}" * bool(errors))

    def close(self) -> None:
        self._child.close()
        for stream in (self._to, self._from, self._errors):
            with suppress(OSError):
                stream.close()


def _converse(link: _Link, meter: Meter, line: str) -> list[float] | None:
    """Answer the program until it is done, and return its own answer if it gives one."""
    while True:
        verb, *words = (reply := link.ask(line)).split()
        if verb == b"error":
            raise link.fault(f"reported {_quoted(reply)}")
        if verb not in (b"eval", b"done"):
            raise link.fault(
                f"wrote the stray line {_quoted(reply)} to its standard output, which is only for "
                "eval, done and error; print anything else to standard error"
            )
        point = _numbers(words, reply)
        if verb == b"done":
            return point or None
        if line == "stop":
            meter.ending = link.fault("asked for another value after stop, instead of saying done")
            raise meter.ending
        try:
            line = _word(meter.value(point))
        except Over:
            line = "stop"


def _numbers(words: list[bytes], reply: bytes) -> list[float]:
    with suppress(ValueError):
        return list(map(float, words))
    try:
        return [parse_number(word.decode("latin-1")) for word in words]
    except ValueError as error:
        raise SolverError(
            f"wrote {_quoted(reply)}, in which {error}; write numbers with a decimal point, and "
            "spaces between them"
        ) from None


def _problem_line(meter: Meter, settings: Settings, rng: np.random.Generator) -> str:
    problem = meter.problem
    free = np.full(problem.dim, math.inf)
    lower, upper = (problem.box.lower, problem.box.upper) if problem.box else (-free, free)
    vectors = [",".join(map(_word, each.tolist())) for each in (problem.start, lower, upper)]
    fields = dict(zip(FIELDS, [*vectors, problem.budget, rng.integers(1, MAX_SEED)], strict=True))
    words = fields | {name: _word(value) for name, value in settings.items()}
    return " ".join(f"{name}={word}" for name, word in words.items())


def _word(value: Value) -> str:
    """R, Java, C, JavaScript and Python all read these spellings."""
    if isinstance(value, float):
        return repr(value).replace("inf", "Infinity")
    return str(value).lower() if isinstance(value, bool) else str(value)


def _quoted(reply: bytes) -> str:
    shortener = reprlib.Repr()
    shortener.maxstring = 200
    return shortener.repr(reply.decode(errors="replace"))
