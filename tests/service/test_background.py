import time
from threading import Event

import pytest

from metasimplex.service.background import Background


def test_a_stale_value_is_given_while_the_next_is_made():
    cache, may_end = Background(2), Event()
    assert cache.latest("key", 1, lambda: "old", None) == ("old", True)
    assert cache.latest("key", 2, may_end.wait, time.monotonic()) == ("old", False)
    may_end.set()
    assert cache.latest("key", 3, lambda: "new", None) == ("new", True)
    assert cache.latest("key", 3, lambda: "made again", None) == ("new", True)


def test_an_error_reaches_the_caller_and_the_next_version_is_made():
    cache = Background(2)
    with pytest.raises(ZeroDivisionError):
        cache.latest("key", 1, lambda: 1 / 0, None)
    assert cache.latest("key", 2, lambda: 5, None) == (5, True)
