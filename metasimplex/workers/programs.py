"""Runs one program under a time limit, and can end it with everything that it started."""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import psutil

from metasimplex.files.text import decode
from metasimplex.workers.job_object import JobObject

IS_WINDOWS = sys.platform == "win32"
SECONDS_PER_WAIT = 0.2  # guard: how long Ctrl-C may go unanswered

_running: set["_Program"] = set()
_lock = threading.Lock()
_ending = threading.Event()


class _Program:
    """A running program, with all that it starts."""

    def __init__(self, words: list[str], folder: Path, output: IO[bytes], errors: IO[bytes]):
        self.process = subprocess.Popen(
            words,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=errors,
            start_new_session=True,
        )
        self._job = JobObject(self.process.pid) if IS_WINDOWS else None

    def wait(self) -> int:
        while IS_WINDOWS:  # where Ctrl-C cannot interrupt a wait
            with contextlib.suppress(subprocess.TimeoutExpired):
                return self.process.wait(SECONDS_PER_WAIT)
        return self.process.wait()

    def end(self) -> None:
        """The group or the job has the orphans, and the tree has those that have left it."""
        family = []
        with contextlib.suppress(psutil.Error):
            if self.process.returncode is None:  # or else its number may be another's by now
                parent = psutil.Process(self.process.pid)
                family = [parent, *parent.children(recursive=True)]
        if self._job:
            self._job.end()
        elif sys.platform != "win32":
            with contextlib.suppress(OSError):
                os.killpg(self.process.pid, signal.SIGKILL)
        for member in family:
            with contextlib.suppress(psutil.Error):
                member.kill()

    def close(self) -> None:
        if self._job:
            self._job.close()


def run_program(
    words: list[str], folder: Path, timeout: float | None, output: IO[bytes], errors: IO[bytes]
) -> int | None:
    """Return the program's exit status, or None if it ran out of time.

    It writes to files. Pipes would fill up, and a stray child could hold one open for ever.
    """
    with _lock:
        if _ending.is_set():
            raise KeyboardInterrupt
        program = _Program(words, folder, output, errors)
        _running.add(program)
    try:
        status = _wait(program, timeout)
        if status:
            program.end()  # what a crash has left behind
    finally:
        with _lock:
            _running.discard(program)
            program.close()
    return status


def check_room(folder: Path | None) -> None:
    """Output that a full disk has cut short must not be kept, as a value or as a failure."""
    try:
        with tempfile.TemporaryFile(buffering=0, dir=folder) as probe:
            probe.write(b"0")
    except OSError as error:
        where = folder or tempfile.gettempdir()
        raise OSError(f"cannot keep the command's output in {where}: {error.strerror}") from None


@contextlib.contextmanager
def supervised() -> Iterator[None]:
    """Afterwards, end the programs that any thread is waiting for, and let it start no more."""
    _ending.clear()
    try:
        yield
    finally:
        with _lock:
            _ending.set()
            for program in _running:
                program.end()


def _wait(program: _Program, timeout: float | None) -> int | None:
    """A timer, since waiting with a time limit polls, and so adds up to 50 ms to every run."""
    is_late = threading.Event()

    def expire() -> None:
        is_late.set()
        program.end()

    timer = threading.Timer(min(timeout, threading.TIMEOUT_MAX), expire) if timeout else None
    try:
        if timer:
            timer.start()
        status = program.wait()
    except BaseException:
        program.end()
        program.process.wait()
        raise
    finally:
        if timer:
            timer.cancel()
            timer.join()
    return None if is_late.is_set() else status


def tail(file: IO[bytes], most: int) -> str:
    """Return the text of a file's last bytes."""
    start = max(0, file.seek(0, os.SEEK_END) - most)
    file.seek(start + start % 2)
    return decode(file.read(most))
