"""Runs one program to its end, under a time limit."""

import os
import subprocess
import tempfile
import threading
from pathlib import Path
from typing import IO

from metasimplex.files.text import decode
from metasimplex.workers.supervisor import Child, start_unless_ending


def run_program(
    words: list[str], folder: Path, timeout: float | None, output: IO[bytes], errors: IO[bytes]
) -> int | None:
    """Return the program's exit status, or None if it ran out of time.

    It writes to files. Pipes would fill up, and a stray child could hold one open for ever.
    """
    program = start_unless_ending(
        words, folder, stdin=subprocess.DEVNULL, stdout=output, stderr=errors
    )
    try:
        status = _wait(program, timeout)
        if status:
            program.end()  # what a crash has left behind
    finally:
        program.release()
    return status


def check_room(folder: Path | None) -> None:
    """Output that a full disk has cut short must not be kept, as a value or as a failure."""
    try:
        with tempfile.TemporaryFile(buffering=0, dir=folder) as probe:
            probe.write(b"0")
    except OSError as error:
        where = folder or tempfile.gettempdir()
        raise OSError(f"cannot keep the command's output in {where}: {error.strerror}") from None


def _wait(program: Child, timeout: float | None) -> int | None:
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
