"""Tuning a solver that speaks the line protocol."""

import signal
import subprocess
import sys
import time

import psutil
import pytest

import metasimplex as ms
from tests.processes import all_end
from tests.solvers import WELLS, descent

DRIVER = """
import os, sys, time
for run, line in enumerate(sys.stdin):
    job = dict(pair.split("=") for pair in line.split())
    x, gain = [float(each) for each in job["x0"].split(",")], float(job["gain"])
    {fault}
    def fun(x):
        print("eval", *x, flush=True)
        return float(input())  # "stop" raises ValueError
    try:
        while True:
            value = fun(x)
            steps = [[a + 1e-8 * (i == k) for i, a in enumerate(x)] for k in range(len(x))]
            x = [a - gain * ((fun(step) - value) / 1e-8) for a, step in zip(x, steps)]
    except ValueError:
        print("done", flush=True)
"""
FILE = f"""
command = ['{sys.executable}', "-S", "driver.py"]
timeout = {{timeout}}
[settings]
gain = {{{{ start = 0.2, min = 0.15, max = 0.7 }}}}
"""
GAIN = {"gain": {"start": 0.2, "min": 0.15, "max": 0.7}}
FAULTS = {
    "stray line 'Loading version 3'": "print('Loading version 3', flush=True)",
    "exited with status 1. Its standard error ends with: no licence": "sys.exit('no licence')",
    "hung": "time.sleep(60)",
    "reported 'error singular matrix'": "print('error singular matrix', flush=True)",
    "with a decimal point": "print('eval 0,5 1,5', flush=True)",
    "not a point of 2 numbers": "print('eval 1 2 3', flush=True)",
}


@pytest.fixture
def solver_file(tmp_path):
    def write(fault="", timeout=20):
        (tmp_path / "driver.py").write_text(DRIVER.format(fault=fault))
        (tmp_path / "solver.toml").write_text(FILE.format(timeout=timeout))
        return tmp_path / "solver.toml"

    before = set(psutil.Process().children(recursive=True))
    yield write
    assert set(psutil.Process().children(recursive=True)) <= before


def test_one_process_gives_the_row_of_the_same_solver_in_python(solver_file, tmp_path):
    path = solver_file("open('starts', 'a').write('x' * (run == 0))")
    table = ms.tune(solver=path, **WELLS)
    assert table.rows == ms.tune(solver=descent, space=GAIN, **WELLS).rows
    assert (tmp_path / "starts").read_text() == "x"
    assert ms.tune(solver=path, **WELLS | {"n_jobs": 2}) == table


@pytest.mark.parametrize("cause", FAULTS)
def test_a_fault_is_named_and_ends_only_its_candidate(solver_file, command, cause):
    timeout, options = 1 if cause == "hung" else 20, WELLS | {"sampler": "random", "budget": 10}
    code, _, errors = command(
        "tune", "--solver", solver_file(FAULTS[cause], timeout), "--dims", 2, "--n-jobs", 1
    )
    assert (code, cause in errors, "default settings" in errors) == (2, True, True)
    (row,) = ms.tune(solver=solver_file(f"if gain > 0.6: {FAULTS[cause]}", timeout), **options).rows
    assert (row.tuned, cause in row.note) == (True, True)


def test_a_solver_that_stops_working_keeps_its_finished_trials(solver_file, tmp_path):
    log = "open('runs', 'a').write('x'); "
    path = solver_file(log + "os.path.exists('down') and os.path.getsize('runs') > 30 and exit()")
    expected, whole = ms.tune(solver=path, **WELLS), (tmp_path / "runs").stat().st_size
    (tmp_path / "runs").unlink()
    (tmp_path / "down").touch()
    with pytest.raises(OSError, match="has stopped working"):
        ms.tune(solver=path, storage=tmp_path / "study.log", **WELLS)
    (tmp_path / "down").unlink()
    (tmp_path / "runs").unlink()
    assert ms.tune(solver=path, storage=tmp_path / "study.log", **WELLS) == expected
    assert (tmp_path / "runs").stat().st_size <= whole - 20


@pytest.mark.skipif(sys.platform == "win32", reason="there is no SIGKILL")
def test_a_killed_study_leaves_no_process_and_resumes_to_the_same_table(solver_file, tmp_path):
    path, out = solver_file("time.sleep(0.01)"), tmp_path / "table.json"
    options = ["--profile", "parabolic", "--dims", "2", "--runs", "4", "--budget", "17"]
    words = [sys.executable, "-m", "metasimplex", "tune", "--solver", path, "--out", out, *options]
    study = tmp_path / "table.study.log"
    with subprocess.Popen([*words, "--n-jobs", "1"], stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not (study.exists() and b"key" in study.read_bytes()):
            time.sleep(0.005)
        family = psutil.Process(process.pid).children(recursive=True)
        process.kill()
    assert (process.returncode, bool(family), all_end(family)) == (-signal.SIGKILL, True, True)
    assert ms.tune(solver=path, storage=study, **WELLS) == ms.tune(solver=path, **WELLS)


def test_a_file_may_name_a_function_and_be_saved_as_windows_does(tmp_path, command):
    (tmp_path / "mine.py").write_text("from tests.solvers import descent")
    text = (
        'Function = "mine.py:descent"\r\n[Settings.gain]\r\nSTART = 0.02\r\nmin = 5e-3\r\nmax = 0.9'
    )
    (tmp_path / "solver.toml").write_text(text, encoding="utf-16")
    options = "--profile", "parabolic", "--dims", 2, "--runs", 4, "--budget", 10, "--n-jobs", 1
    code, output, errors = command("tune", "--solver", tmp_path / "solver.toml", *options)
    assert (code, "descent(fun, x0, **{'gain':" in output, "Expect about" in errors) == (
        0,
        True,
        True,
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "either function"),
        ('command = "no-such-program"\nsettings.a = {start = 1, min = 0, max = 2}', "not found"),
        ('command = "sh"', r"\[settings\] must name"),
        ('command = "sh"\nsettings.seed = {start = 1, min = 0, max = 2}', "cannot be named seed"),
        ('command = "sh"\nsettings.a = {start = "a b", choices = ["a b", "c"]}', "single words"),
        ('comand = "sh"', "did you mean 'command'"),
    ],
)
def test_a_bad_file_is_named(tmp_path, text, message):
    (tmp_path / "solver.toml").write_text(text)
    with pytest.raises(ValueError, match=f"solver.toml: .*{message}"):
        ms.tune(solver=tmp_path / "solver.toml")
