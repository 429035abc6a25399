"""Runs against a real scheduler on loopback, with two worker processes."""

import json
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from threading import Thread

import psutil
import pytest
from distributed import Client
from scipy.optimize import rosen

import metasimplex as ms
from metasimplex.workers import cluster
from tests.processes import all_end
from tests.solvers import WELLS

SCHEDULER = """
import asyncio
from distributed import Scheduler

async def serve():
    async with Scheduler(host="127.0.0.1", port=0, dashboard_address="127.0.0.1:0") as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()

asyncio.run(serve())
"""
WORKER = """
import asyncio, sys
import metasimplex.tuning.tune
from distributed import Worker

async def serve():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "nthreads": 1}
    async with Worker(sys.argv[1], **options) as worker:
        print("ready", flush=True)
        while worker.state.executed_count < 5:
            await asyncio.sleep(0.01)
        print("working", flush=True)
        await worker.finished()

asyncio.run(serve())
"""
TEMPLATED = """
command = "cp in out"
templates = { in = "q.tpl" }
value = { after = "cost", file = "out" }
max_evals = 4
variables.a = 1
"""
OWN_FILE = """
from pathlib import Path
from parts import square

def cost(x):
    return square(x[0] - float(Path("shift").read_text()))

def bowl(x):
    return square(x).sum()

def problems(dim, rng):
    return bowl, rng.normal(size=dim)
"""


@pytest.fixture
def start():
    with ExitStack() as stack:

        def start(*script):
            process = subprocess.Popen(
                [sys.executable, "-c", *script], stdout=subprocess.PIPE, text=True
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start


def test_a_cluster_that_loses_a_worker_gives_the_local_answers(start, command, tmp_path):
    address = start(SCHEDULER).stdout.readline().strip()
    victim, survivor = start(WORKER, address), start(WORKER, address)
    assert [each.stdout.readline() for each in (victim, survivor)] == ["ready\n"] * 2
    killed = []

    def kill_mid_study():
        victim.stdout.readline()
        victim.kill()
        killed.append(victim.pid)

    Thread(target=kill_mid_study, daemon=True).start()
    options = {"dims": [2, 3], "search": "optuna", "budget": 48, "runs": 100}
    table = ms.tune(scheduler=address, **options)
    assert killed
    assert table == ms.tune(**options)

    def remote_only(x):
        import distributed

        distributed.get_worker()  # raises anywhere else
        return rosen(x)

    remote = ms.minimize(remote_only, [-1.2, 1], max_evals=12, scheduler=address)
    assert remote.history.equals(ms.minimize(rosen, [-1.2, 1], max_evals=12).history)

    # The workers can import neither file, and start in another folder.
    (tmp_path / "shift").write_text("3")
    (tmp_path / "parts.py").write_text("def square(x): return x * x")
    (tmp_path / "sim.py").write_text(OWN_FILE)
    (tmp_path / "p.toml").write_text('objective = "sim.py:cost"\nmax_evals = 4\nvariables.a = 1')
    output = command("minimize", tmp_path / "p.toml", "--json", "--scheduler", address)[1]
    assert (json.loads(output)["failures"], json.loads(output)["fun"] <= 4) == (0, True)
    (tmp_path / "q.toml").write_text(TEMPLATED)
    (tmp_path / "q.tpl").write_text("cost = {a}")
    arguments = "minimize", tmp_path / "q.toml", "--json"
    assert command(*arguments, "--scheduler", address)[:2] == (1, command(*arguments)[1])
    own = "--problems", f"{tmp_path}/sim.py:problems", "--budget", 10, "--runs", 2, "--dims", 2
    code, output, _ = command("tune", *own, "--scheduler", address)
    assert (code, output) == (0, command("tune", *own, "--n-jobs", 1)[1])


def test_a_scheduler_without_workers_is_named(start, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE", 2)
    address = start(SCHEDULER).stdout.readline().strip()
    Client(address, timeout=60).close()  # a scheduler is slow to answer its first client
    with pytest.raises(ConnectionError, match="has no workers"):
        ms.tune(dims=2, scheduler=address)
    with pytest.raises(ValueError, match="must be an address"):
        ms.tune(dims=2, scheduler="my cluster")


def test_simulators_end_with_the_client_and_a_lost_scheduler_is_named(start, tmp_path):
    scheduler = start(SCHEDULER)
    address = scheduler.stdout.readline().strip()
    worker = start(WORKER, address)
    assert worker.stdout.readline() == "ready\n"
    (tmp_path / "p.toml").write_text('command = "sleep 60{a:.0f}"\nvariables.a = 1')

    def run_until_it_simulates():
        words = "-m", "metasimplex", "minimize", tmp_path / "p.toml", "--scheduler", address
        client = subprocess.Popen([sys.executable, *words], stderr=subprocess.PIPE, text=True)
        while not (started := psutil.Process(worker.pid).children()) and client.poll() is None:
            time.sleep(0.02)
        return client, started

    client, started = run_until_it_simulates()
    client.send_signal(signal.SIGINT)
    client.communicate()
    assert (client.returncode, bool(started), all_end(started)) == (130, True, True)
    client, _ = run_until_it_simulates()
    scheduler.kill()
    assert f"error: the Dask scheduler at {address} was lost" in client.communicate()[1]


def test_a_solver_that_hangs_on_a_cluster_gives_the_local_row_and_leaves_no_process(start):
    def solver(fun, x0, gain):
        time.sleep(60 * (gain > 0.6))
        for step in range(99):
            fun(x0 * (1 - 2 * gain) ** step)

    address = start(SCHEDULER).stdout.readline().strip()
    worker = start(WORKER, address)
    assert worker.stdout.readline() == "ready\n"
    options = {"solver": solver, "space": {"gain": {"start": 0.1, "min": 0.05, "max": 0.7}}}
    options |= WELLS | {"budget": 10, "runs": 2, "timeout": 0.5, "sampler": "random"}
    table = ms.tune(scheduler=address, **options)
    assert ("hung" in table.rows[0].note, table.settings) == (True, ms.tune(**options).settings)
    assert not psutil.Process(worker.pid).children()
