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
from typing import IO, NamedTuple

import psutil

from metasimplex.external.numbers import decode

KEPT_OUTPUT, KEPT_ERRORS = 2**16, 2000  # guards on memory: bytes, from the end

_running: set["subprocess.Popen[bytes]"] = set()
_lock = threading.Lock()
_ending = threading.Event()


class Exit(NamedTuple):
    """How a program ended, and the last of what it wrote."""

    status: int | None  # None if it ran out of time
    output: str
    errors: str


def run_program(words: list[str], folder: Path, timeout: float | None) -> Exit:
    # Files and not pipes, which would fill up, and which a stray child could hold open for ever.
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        with _lock:
            if _ending.is_set():
                raise KeyboardInterrupt
            process = subprocess.Popen(
                words,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=errors,
                start_new_session=True,
            )
            _running.add(process)
        status = _wait(process, timeout)
        if status and sys.platform != "win32":
            with contextlib.suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)  # what a crash has left behind
        _check_room()
        return Exit(status, _tail(output, KEPT_OUTPUT), _tail(errors, KEPT_ERRORS))


def _check_room() -> None:
    """Output that a full disk has cut short must not be kept, as a value or as a failure."""
    try:
        with tempfile.TemporaryFile(buffering=0) as probe:
            probe.write(b"0")
    except OSError as error:
        raise OSError(
            f"cannot keep the command's output in {tempfile.gettempdir()}: {error.strerror}"
        ) from None


@contextlib.contextmanager
def supervised() -> Iterator[None]:
    """Afterwards, end the programs that any thread is waiting for, and let it start no more."""
    _ending.clear()
    try:
        yield
    finally:
        with _lock:
            _ending.set()
            for process in _running:
                _end_tree(process)


def _wait(process: "subprocess.Popen[bytes]", timeout: float | None) -> int | None:
    """A timer, since waiting with a time limit polls, and so adds up to 50 ms to every run."""
    is_late = threading.Event()

    def expire() -> None:
        is_late.set()
        _end_tree(process)

    timer = threading.Timer(min(timeout, threading.TIMEOUT_MAX), expire) if timeout else None
    try:
        if timer:
            timer.start()
        status = process.wait()
    except BaseException:
        _end_tree(process)
        process.wait()
        raise
    finally:
        if timer:
            timer.cancel()
            timer.join()
        with _lock:
            _running.discard(process)
    return None if is_late.is_set() else status


def _end_tree(process: "subprocess.Popen[bytes]") -> None:
    """The group has the orphans, and the tree has those that have left the group."""
    family = []
    with contextlib.suppress(psutil.Error):
        parent = psutil.Process(process.pid)
        family = [parent, *parent.children(recursive=True)]
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    for member in family:
        with contextlib.suppress(psutil.Error):
            member.kill()


def _tail(file: IO[bytes], most: int) -> str:
    start = max(0, file.seek(0, os.SEEK_END) - most)
    file.seek(start + start % 2)
    return decode(file.read(most))
