"""The main loop of a worker process. Its standard input is a two-way link to its supervisor."""

import mmap
import os
import sys
from multiprocessing import connection
from typing import Any

from metasimplex.workers import heartbeat


def main() -> None:
    link = _link_on(take_input())
    sys.argv, pulse = link.recv()
    with open(pulse, "r+b") as file:
        heartbeat.share(mmap.mmap(file.fileno(), heartbeat.BYTES))
    link.send(None)
    while True:
        try:
            job = link.recv()
        except (EOFError, OSError):
            return
        outcome = job()
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()  # the process is ended without notice
        link.send_bytes(outcome)


def take_input() -> int:
    """Move a pipe off standard input, and return its new descriptor.

    The user's code could read from it there. On Windows, a library such as NumPy's also inspects
    standard input as it loads, and would wait for ever behind a thread that is reading from it.
    """
    pipe = os.dup(0)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return pipe


def _link_on(descriptor: int) -> Any:
    if sys.platform == "win32":
        import msvcrt

        return connection.PipeConnection(msvcrt.get_osfhandle(descriptor))
    return connection.Connection(descriptor)
