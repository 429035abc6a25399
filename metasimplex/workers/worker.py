"""The main loop of a worker process. Its standard input is a two-way link to its supervisor."""

import mmap
import os
import sys
from multiprocessing import connection
from typing import Any

from metasimplex.workers import heartbeat


def main() -> None:
    link = _take_input()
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


def _take_input() -> Any:
    """Move the link off standard input, where the user's code could read from it."""
    descriptor = os.dup(0)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    if sys.platform == "win32":
        import msvcrt

        return connection.PipeConnection(msvcrt.get_osfhandle(descriptor))
    return connection.Connection(descriptor)
