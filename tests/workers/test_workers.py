import importlib
import os
import pickle
import sys
import threading
from functools import partial
from pathlib import Path

import pytest

from metasimplex.workers.jobs import Parcel, Shared, opened
from metasimplex.workers.pools import pool


def in_processes(job):
    with pool(2, "processes", None) as run:
        outcomes = list(run([job] * 4))
    for outcome in outcomes:
        if outcome.error:
            raise outcome.error
    return {outcome.result for outcome in outcomes}


def test_a_shared_function_is_pickled_once_and_each_job_gets_a_copy():
    pickled = []

    class Tally(list):
        def __call__(self, number):
            self.append(number)
            return list(self)

        def __reduce__(self):
            pickled.append(self)
            return type("Copy", (list,), {"__call__": Tally.__call__}), ()

    shared = Shared(Tally())
    jobs = [Parcel(number, partial(shared, number)).sealed() for number in range(3)]
    assert [opened(job()).result for job in jobs] == [[0], [1], [2]]
    assert len(pickled) == 1


def test_workers_follow_the_folder_the_environment_and_the_source(tmp_path, monkeypatch):
    def job():
        import edited

        return Path.cwd().name, os.environ["MESH"], edited.VALUE

    (tmp_path / "edited.py").write_text("VALUE = 1")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "edited", importlib.import_module("edited"))
    monkeypatch.setenv("MESH", "coarse")
    for name in "ab":
        (tmp_path / name).mkdir()
        monkeypatch.chdir(tmp_path / name)
        assert in_processes(job) == {(name, "coarse", 1)}
    monkeypatch.setenv("MESH", "fine")
    assert in_processes(job) == {("b", "fine", 1)}
    (tmp_path / "edited.py").write_text("VALUE = 22")
    assert in_processes(job) == {("b", "fine", 22)}


class TwoParts(Exception):
    def __init__(self, step, why="unknown"):
        super().__init__(f"step {step}: {why}")
        self.step = step


class Required(TwoParts):
    def __init__(self, step, why):
        super().__init__(step, why)


class Locked(TwoParts):
    def __init__(self, step, why):
        super().__init__(step, why)
        self.lock = threading.Lock()


@pytest.mark.parametrize("kind", [TwoParts, Required, Locked])
def test_any_exception_comes_back_from_a_worker(kind):
    def job():
        raise kind(3, "no mesh")

    error = opened(pickle.loads(pickle.dumps(Parcel(0, job)))()).error
    assert (type(error), str(error), error.step) == (kind, "step 3: no mesh", 3)
    assert ", in job" in error.__notes__[0]


def test_an_exception_does_not_break_the_pool():
    class Local(Exception):
        def __init__(self, step, why):
            super().__init__(f"{step}: {why}")

    def job():
        raise Local(3, "no mesh")

    with pytest.raises(Local, match="3: no mesh"):
        in_processes(job)
