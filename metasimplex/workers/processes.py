"""Worker processes of this machine. One that dies or hangs costs its own job, and is replaced.

The pools of joblib and of the standard library fail as a whole when a worker dies, and cannot
say which job it had.
"""

import atexit
import hashlib
import math
import mmap
import multiprocessing
import os
import sys
import sysconfig
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import wait
from types import ModuleType
from typing import Any

from metasimplex.workers import heartbeat
from metasimplex.workers.jobs import Outcome, WorkerLost
from metasimplex.workers.supervisor import Child, about_exit

Sealed = tuple[int, Callable[[], bytes]]  # a job's number, and the job as it travels

_START = "import sys; sys.path[:] = sys.argv[1:]; import metasimplex.workers.worker as w; w.main()"

# Workers take seconds to import NumPy and the user's code, so later runs use them again.
_idle: list["Worker"] = []
_timers: list[threading.Timer] = []
_lock = threading.Lock()
IDLE_SECONDS = 300  # guard on memory


class Worker:
    """One process, and the job that it has been given."""

    def __init__(self, inherited: str) -> None:
        self.inherited, self.number, self._is_ready = inherited, -1, False
        self._job: Callable[[], bytes] | None = None
        descriptor, self._path = tempfile.mkstemp(prefix="metasimplex-")
        with open(descriptor, "r+b", buffering=0) as file:
            file.write(bytes(heartbeat.BYTES))
            self._pulse = heartbeat.Pulse(mmap.mmap(descriptor, heartbeat.BYTES))
        self.link, theirs = multiprocessing.Pipe()
        with theirs, open(_descriptor_of(theirs), "rb", buffering=0) as end:
            self.child = Child([sys.executable, "-c", _START, *map(str, sys.path)], stdin=end)
        self.link.send((sys.argv, self._path))

    def give(self, number: int, job: Callable[[], bytes]) -> None:
        self.number, self._job = number, job
        self._pulse.beat(math.inf)
        if self._is_ready:  # or else a large job would block here until the worker has started
            with suppress(OSError):  # `take` finds out how it died
                self.link.send(job)

    def take(self) -> Outcome | bytes | None:
        """Read what the worker has sent. Its first message only says that it has started."""
        try:
            message: bytes = self.link.recv_bytes()
        except (EOFError, OSError):
            return self._lost(about_exit(self.close()))
        if self._is_ready:
            return message
        assert self._job
        self._is_ready = True
        with suppress(OSError):
            os.unlink(self._path)
        self.give(self.number, self._job)
        return None

    def look(self) -> Outcome | None:
        """Find a hang, or a death that its link does not show since a child of it holds that."""
        if cause := self._pulse.missed():
            self.close()
        elif self.child.process.poll() is not None and not self.link.poll():
            cause = about_exit(self.close())
        return self._lost(cause) if cause else None

    def close(self) -> int:
        status = self.child.close()
        self.link.close()
        with suppress(OSError):
            os.unlink(self._path)
        return status

    def _lost(self, cause: str) -> Outcome:
        if not self._is_ready:
            raise ChildProcessError(f"a worker process {cause} as it started")
        return Outcome(self.number, None, WorkerLost(cause))


@contextmanager
def workers(count: int, keep: bool) -> Iterator[Callable[[list[Sealed]], Iterator[Any]]]:
    """Give a function that runs jobs on up to so many workers. `keep` them for later runs."""
    inherited = _inherited_state()
    free, busy = _borrow(inherited, count), dict[Any, Worker]()

    def run(jobs: list[Sealed]) -> Iterator[Outcome | bytes]:
        waiting = deque(jobs)
        while waiting or busy:
            while waiting and len(busy) < count:
                worker = _living(free) or Worker(inherited)
                busy[worker.link] = worker
                worker.give(*waiting.popleft())
            for worker, outcome in _finished(busy):
                del busy[worker.link]
                free.append(worker)
                yield outcome

    try:
        yield run
    finally:
        for worker in [*busy.values(), *free * (not keep)]:
            worker.close()
        _give_back([worker for worker in free if not worker.link.closed])


def _finished(busy: dict[Any, Worker]) -> list[tuple[Worker, Outcome | bytes]]:
    if ready := wait(list(busy), heartbeat.SECONDS_PER_LOOK):
        found = [(busy[link], busy[link].take()) for link in ready]
    else:
        found = [(worker, worker.look()) for worker in busy.values()]
    return [(worker, outcome) for worker, outcome in found if outcome is not None]


def _living(free: list[Worker]) -> Worker | None:
    while free:
        if (worker := free.pop()).child.process.poll() is None:
            return worker
        worker.close()
    return None


def _borrow(inherited: str, count: int) -> list[Worker]:
    with _lock:
        for worker in [each for each in _idle if each.inherited != inherited]:
            _idle.remove(worker)
            worker.close()
        borrowed, _idle[:] = _idle[:count], _idle[count:]
    for worker in borrowed:
        worker.child.thread = threading.get_ident()
    return borrowed


def _give_back(free: list[Worker]) -> None:
    for worker in free:
        worker.child.thread = None
    with _lock:
        _idle.extend(free)
        while _timers:
            _timers.pop().cancel()
        if _idle:
            _timers.append(timer := threading.Timer(IDLE_SECONDS, close_idle))
            timer.daemon = True
            timer.start()


@atexit.register
def close_idle() -> None:
    _borrow("", 0)


def _descriptor_of(link: Any) -> int:
    """Return a new descriptor for a link. On Windows, the link has only a handle."""
    if sys.platform == "win32":
        import _winapi
        import msvcrt

        own, access = _winapi.GetCurrentProcess(), _winapi.DUPLICATE_SAME_ACCESS
        return msvcrt.open_osfhandle(
            _winapi.DuplicateHandle(own, link.fileno(), own, 0, False, access), 0
        )
    return os.dup(link.fileno())


def _inherited_state() -> str:
    """Return a digest of what a worker takes over as it starts, and then keeps.

    That is the folder, the environment, the import path and the user's own source files.
    """
    installed = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    installed += (os.path.dirname(os.path.dirname(__file__)) + os.sep,)
    state: list[Any] = [sorted(os.environ.items()), sys.path]
    with suppress(OSError):
        state.append(os.getcwd())
    for module in list(sys.modules.values()):
        path = vars(module).get("__file__") if type(module) is ModuleType else None
        if isinstance(path, str) and not path.startswith(installed):
            with suppress(OSError):
                state.append((path, os.stat(path).st_mtime_ns))
    return hashlib.sha256(ascii(state).encode()).hexdigest()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)
