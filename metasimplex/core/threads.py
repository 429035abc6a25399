"""Keeps the model's linear algebra on one thread.

On matrices this small, more threads make a step five times slower, and make its last
digits, and so the whole run, depend on the number of cores.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

# The limit is global, so runs in several threads must not restore it across each other.
_LOCK = threading.RLock()


@contextmanager
def one_thread() -> Iterator[None]:
    # The controller's own `limit` costs as much as a fifth of a model step.
    with _LOCK:
        changed = [(write, count) for read, write in _controls() if (count := read()) != 1]
        try:
            for write, _ in changed:
                write(1)
            yield
        finally:
            for write, count in changed:
                write(count)


@cache
def _controls() -> list[tuple[Callable[[], int], Callable[[int], object]]]:
    """Return how to read and to write each library's limit.

    From threadpoolctl 3.8, the first thread that calls OpenBLAS's `set_num_threads` becomes the
    only one that can. The private method beneath it makes no such claim.
    """
    return [
        (each.get_num_threads, getattr(each, "_real_set_num_threads", each.set_num_threads))
        for each in ThreadpoolController().select(user_api="blas").lib_controllers
    ]
