"""Runs against a real scheduler on loopback, with two worker processes."""

import subprocess
import sys
from contextlib import ExitStack
from threading import Thread

import pytest
from distributed import Client
from scipy.optimize import rosen

import metasimplex as ms
from metasimplex.core import workers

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


def test_a_cluster_that_loses_a_worker_gives_the_local_answers(start):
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


def test_a_scheduler_without_workers_is_named(start, monkeypatch):
    monkeypatch.setattr(workers, "PATIENCE", 2)
    address = start(SCHEDULER).stdout.readline().strip()
    Client(address, timeout=60).close()  # a scheduler is slow to answer its first client
    with pytest.raises(ConnectionError, match="has no workers"):
        ms.tune(dims=2, scheduler=address)
    with pytest.raises(ValueError, match="must be an address"):
        ms.tune(dims=2, scheduler="my cluster")
