"""Faults of drives, libraries and other systems. Windows and Python 3.14 are stubs here."""

import ctypes
import errno
import importlib
import inspect
import os
import subprocess
import sys
import threading
import types
from pathlib import Path

import numba
import numpy as np
import pytest
from scipy.optimize import rosen
from threadpoolctl import threadpool_info, threadpool_limits

import metasimplex as ms
from metasimplex.core import compiler, signatures
from metasimplex.core.threads import one_thread
from metasimplex.files.lines import LineFile
from metasimplex.tuning.progress import display
from metasimplex.tuning.storage import open_storage
from metasimplex.workers import job_object, programs, supervisor

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs fork, flock or a shell")


def failing(number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.fixture
def doubler(tmp_path, monkeypatch):
    (tmp_path / "doubling.py").write_text("def double(x): return 2 * x")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.delitem(sys.modules, "doubling", raising=False)
    module = importlib.import_module("doubling")
    return lambda: compiler.kernel(importlib.reload(module).double)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_compilation_cache_is_written_again(doubler, tmp_path, suffix):
    doubler()(1)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(b"")
    assert doubler()(2) == 4
    mended = doubler()
    assert (mended(3), sum(mended.stats.cache_hits.values())) == (6, 1)


def test_a_cache_that_cannot_be_written_is_done_without(doubler, monkeypatch):
    function = doubler()
    monkeypatch.setattr(os, "replace", failing(errno.ENOSPC))
    assert function(2) == 4


def test_numba_may_change_what_it_does_not_document(doubler, monkeypatch):
    function = doubler()
    assert compiler.bind(function, 1) is not function
    monkeypatch.setattr(function, "compile", lambda signature: None)
    assert compiler.bind(function, 1)(2) == 4
    assert compiler._without_reference_counts.__wrapped__() == {"_nrt": False}
    monkeypatch.setattr("numba.core.cpu.CPUTargetOptions", object)
    assert compiler._without_reference_counts.__wrapped__() == {}


def test_another_thread_can_still_limit_blas():
    def counts():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    def limit():
        with threadpool_limits(3, "blas"):
            with one_thread():
                seen.append(counts())
            seen.append(counts())

    seen = []
    with one_thread():
        pass
    thread = threading.Thread(target=limit)
    thread.start()
    thread.join()
    assert seen == [{1}, {3}]


@posix
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_does_not_keep_the_lock(tmp_path):
    file, (started, start), (waiting, release) = LineFile(tmp_path / "a", "x"), os.pipe(), os.pipe()
    if not (child := os.fork()):
        os.write(start, b"1")
        os.read(waiting, 1)
        os._exit(0)
    try:
        os.read(started, 1)
        with pytest.raises(BlockingIOError, match="in use"):
            LineFile(tmp_path / "a", "x")
        file._file.close()  # as a kill would, with no chance to unlock
        LineFile(tmp_path / "a", "x").close()
    finally:
        os.write(release, b"1")
        os.waitpid(child, 0)
        for descriptor in (started, start, waiting, release):
            os.close(descriptor)


@posix
@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS])
def test_a_journal_on_a_drive_without_locks_or_syncing(tmp_path, monkeypatch, number):
    monkeypatch.setattr("fcntl.flock", failing(number))
    monkeypatch.setattr(os, "fsync", failing(errno.EINVAL))
    with pytest.warns(RuntimeWarning, match="cannot be locked"):
        ms.minimize(rosen, [0, 0], max_evals=3, journal=tmp_path / "a.jsonl")
    assert (tmp_path / "a.jsonl").read_text().count('{"x"') == 3


@posix
def test_the_name_of_a_database_is_not_a_url(tmp_path):
    with open_storage(tmp_path / "c?d%41#.db"):
        assert [each.name for each in tmp_path.iterdir()] == ["c?d%41#.db"]


def test_a_range_of_dimensions_names_its_limit(command):
    assert "at most " in command("tune", "--dims", "2-100000")[2]


def test_annotations_are_not_evaluated_on_python_3_14(monkeypatch):
    def signature(function, annotation_format=None):
        if annotation_format != "forward":
            raise NameError("name 'NDArray' is not defined")
        return inspect.signature(function)

    formats = types.SimpleNamespace(Format=types.SimpleNamespace(FORWARDREF="forward"))
    monkeypatch.setitem(sys.modules, "annotationlib", formats)
    monkeypatch.setattr(signatures, "sys", types.SimpleNamespace(version_info=(3, 14)))
    monkeypatch.setattr(signatures, "inspect", types.SimpleNamespace(signature=signature))
    seen = []
    ms.minimize(
        lambda x, rng: seen.append(type(rng)) or x @ x,
        [1.0],
        max_evals=8,
        method="nelder-mead",
        callback=lambda intermediate_result: seen.append(intermediate_result.nit),
    )
    assert {np.random.Generator, 1} <= set(seen)


@posix
def test_on_windows_a_job_object_ends_the_children_and_waits_are_short(tmp_path, monkeypatch):
    class System:
        def __getattr__(self, name):
            return lambda *parts: calls.append((name, *map(plain, parts))) or len(calls)

    def plain(part):
        return part.value if isinstance(part, ctypes.c_void_p) else part

    def wait(self, timeout=None):
        waits.append(timeout)
        return real_wait(self, timeout)

    calls, waits, real_wait = [], [], subprocess.Popen.wait
    monkeypatch.setattr(supervisor, "IS_WINDOWS", True)
    monkeypatch.setattr(supervisor, "_ending", threading.Event())
    monkeypatch.setattr(job_object, "_kernel32", System)
    monkeypatch.setattr(subprocess.Popen, "wait", wait)
    with open(tmp_path / "out", "w+b") as file:
        assert programs.run_program(["sleep", "60"], tmp_path, 0.3, file, file) is None
    assert calls[2:] == [
        ("AssignProcessToJobObject", 1, 2),
        ("CloseHandle", 2),
        ("TerminateJobObject", 1, 1),
        ("CloseHandle", 1),
    ]
    assert set(waits) == {supervisor.SECONDS_PER_WAIT}


def test_the_jobs_process_does_not_block_its_standard_input():
    script = (
        "import os, pathlib, time\nfrom metasimplex.service import worker\n"
        "worker._tune = lambda _: print(os.read(0, 1), flush=True) or time.sleep(60)\n"
        "worker.main(pathlib.Path())"
    )
    pipes = {
        "stdin": subprocess.PIPE,
        "stdout": subprocess.PIPE,
        "cwd": Path(ms.__path__[0]).parent,
    }
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as job:
        assert job.stdout.readline().strip() == b"b''"  # while the pipe is still open
        job.stdin.close()
        assert job.wait(20) == 1


def test_the_progress_of_tuning_needs_no_standard_error(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    for show in (None, True):
        with display(2, show) as shown:
            shown.advance(1)
            shown.say("unheard")
        assert shown.share == 0.5
