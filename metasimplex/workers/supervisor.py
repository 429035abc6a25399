"""Every child process starts here, so that each can be ended with all that it has started.

That holds for simulators, tuned solvers and the workers of a pool, and even if this process is
killed: each child has a watchdog, which ends the child's group when its pipe from here closes.
"""

import contextlib
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import psutil

from metasimplex.workers.job_object import JobObject

IS_WINDOWS = sys.platform == "win32"
SECONDS_PER_WAIT = 0.2  # guard: how long Ctrl-C may go unanswered
_WATCHDOG = ("/bin/sh", "-c", 'read dismissed || kill -s KILL -- "-$0"')

_running: set["Child"] = set()
_lock = threading.RLock()
_ending = threading.Event()


class Child:
    """A running program, with all that it starts. `streams` are those of `subprocess.Popen`."""

    def __init__(self, words: list[str], folder: Path | None = None, **streams: Any) -> None:
        # A shell would set PWD, and some programs trust it.
        environment = os.environ | {"PWD": os.path.abspath(folder)} if folder else None
        with _lock:
            self.process = subprocess.Popen(
                words, cwd=folder, env=environment, start_new_session=True, **streams
            )
            self.thread: int | None = threading.get_ident()  # that is waiting for it
            self._job = JobObject(self.process.pid) if IS_WINDOWS else None
            self._watchdog = None if IS_WINDOWS else _watchdog_for(self.process.pid)
            _running.add(self)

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

    def release(self) -> None:
        """Stop supervising a program that has exited."""
        with _lock:
            _running.discard(self)
        if self._job:
            self._job.close()
        if watchdog := self._watchdog:
            self._watchdog = None
            watchdog.communicate(b"\n")

    def close(self) -> int:
        """End the program if it still runs, release it, and return its exit status."""
        if self in _running:
            self.end()
        status = self.process.wait()
        self.release()
        return status


def start_unless_ending(words: list[str], folder: Path, **streams: Any) -> Child:
    """For a thread that may outlast the `supervised` block in which it was given its work."""
    with _lock:
        if _ending.is_set():
            raise KeyboardInterrupt
        return Child(words, folder, **streams)


@contextlib.contextmanager
def supervised() -> Iterator[None]:
    """Afterwards, end the programs that any thread is waiting for, and let it start no more."""
    _ending.clear()
    try:
        yield
    finally:
        with _lock:
            _ending.set()
            end_children(lambda thread: thread is not None)


def end_children(is_chosen: Callable[[int | None], bool]) -> None:
    """End the programs that the chosen threads are waiting for."""
    with _lock:
        for child in _running:
            if is_chosen(child.thread):
                child.end()


def about_exit(status: int) -> str:
    if status < 0:
        return f"was ended by signal {-status} ({signal.strsignal(-status)})"
    return f"exited with status {status}"


def _watchdog_for(group: int) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [*_WATCHDOG, str(group)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        cwd="/",
        start_new_session=True,
    )


def _forget_in_a_fork() -> None:
    """A forked copy of this process would hold the watchdogs' pipes open after its death."""
    global _lock
    _lock = threading.RLock()
    for child in _running:
        if child._watchdog and child._watchdog.stdin:
            child._watchdog.stdin.close()
            child._watchdog = None
    _running.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_in_a_fork)
