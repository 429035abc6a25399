"""Keeps the model's linear algebra on one thread.

On matrices this small, more threads make a step five times slower, and make its last
digits, and so the whole run, depend on the number of cores.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import LibController, ThreadpoolController

# The limit is global, so runs in several threads must not restore it across each other.
_LOCK = threading.RLock()


@contextmanager
def one_thread() -> Iterator[None]:
    # The controller's own `limit` costs as much as a fifth of a model step.
    with _LOCK:
        counts = [(library, library.num_threads) for library in _libraries()]
        try:
            for library, _ in counts:
                library.set_num_threads(1)
            yield
        finally:
            for library, count in counts:
                library.set_num_threads(count)


@cache
def _libraries() -> list[LibController]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)
