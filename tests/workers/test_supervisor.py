"""Workers that die or hang, and processes that must not outlive their parent."""

import os
import subprocess
import sys
import time

import psutil
import pytest

import metasimplex as ms
from metasimplex.workers import heartbeat
from metasimplex.workers.jobs import WorkerLost
from metasimplex.workers.pools import pool
from metasimplex.workers.programs import run_program
from metasimplex.workers.supervisor import supervised
from tests.processes import all_end

posix = pytest.mark.skipif(sys.platform == "win32", reason="it needs signals")
BUSY_PARENT = """
import subprocess, time
from metasimplex.workers.pools import pool

def job():
    subprocess.Popen(["sleep", "60"])
    print("started", flush=True)
    time.sleep(60)

with pool(2, "processes", None) as run:
    list(run([job, job]))
"""


def test_a_death_and_a_hang_cost_one_job_each_and_leave_no_process():
    def hang():
        heartbeat.beat(0.1)
        sum(range(10**12))  # which holds the interpreter's lock

    def slow():
        heartbeat.beat(0.1)
        heartbeat.beat()
        time.sleep(1)
        return "slow"

    before = set(psutil.Process().children(recursive=True))
    with pool(2, "watched", None) as run:
        outcomes = sorted(run([hang, lambda: os._exit(3), slow, lambda: 4]))
    assert [each.result for each in outcomes] == [None, None, "slow", 4]
    assert [type(each.error) for each in outcomes[:2]] == [WorkerLost] * 2
    assert ("hung" in str(outcomes[0].error), "status 3" in str(outcomes[1].error)) == (True, True)
    assert set(psutil.Process().children(recursive=True)) <= before


@posix
def test_a_hang_in_this_process_is_interrupted():
    with pytest.raises(heartbeat.Hang), heartbeat.watched():
        time.sleep(heartbeat.beat(0.1) or 60)


def test_an_objective_that_dies_costs_one_call_and_its_run_resumes(tmp_path):
    def objective(x):
        return os._exit(1) if x[0] > 1.15 else float((x[0] - 1.1) ** 2 + x[1] ** 2)

    options = {"step": 0.5, "n_jobs": 2, "journal": tmp_path / "run.jsonl"}
    first = ms.minimize(objective, [1, 1], max_evals=3, **options)
    assert first.history.error.fillna("").tolist() == ["", "its process exited with status 1", ""]
    assert ms.minimize(objective, [1, 1], **options).x == pytest.approx([1.1, 0], abs=1e-4)


@posix
@pytest.mark.parametrize("how", ["kill", "terminate"])
def test_workers_and_what_they_started_end_with_their_parent(how):
    with subprocess.Popen([sys.executable, "-c", BUSY_PARENT], stdout=subprocess.PIPE) as parent:
        assert [parent.stdout.readline() for _ in range(2)] == [b"started\n"] * 2
        family = psutil.Process(parent.pid).children(recursive=True)
        getattr(parent, how)()
        assert len(family) >= 4
        assert all_end(family)


def test_workers_get_the_threads_of_their_parent_and_so_its_digits():
    script = (
        "import metasimplex as ms, numpy as np\n"
        "def f(x): return np.sin(np.arange(300_000) * x[0]) @ np.cos(np.arange(300_000) * x[1])\n"
        "runs = [ms.minimize(f, [1, 2], max_evals=3, n_jobs=n)._calls().values for n in (1, 2)]\n"
        "print(np.array_equal(*runs))"
    )
    free = {name: text for name, text in os.environ.items() if not name.endswith("NUM_THREADS")}
    assert subprocess.check_output([sys.executable, "-c", script], env=free).split() == [b"True"]


def test_a_program_finds_its_own_folder_in_pwd(tmp_path):
    with supervised(), open(tmp_path / "out", "w+b") as file:
        words = [sys.executable, "-c", "import os; print(os.environ['PWD'])"]
        assert run_program(words, tmp_path, None, file, file) == 0
    assert (tmp_path / "out").read_text().strip() == str(tmp_path)
