"""Wall time with workers: on a sleeping objective, after a kill, and on a busy objective."""

import gc
import math
import subprocess
import sys
import tempfile
import time
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import rosen

import metasimplex as ms
from metasimplex.workers.processes import close_idle
from studies.index import Claim
from studies.reporting import markdown, run_study

BUSY_SECONDS, BUSY_BUDGET = (0.05, 0.2), 300
SLEEP_SECONDS, SLEEP_BUDGET, WORKERS = 0.2, 300, 8
START = np.array([-1.2, 1.0, -1.2, 1.0, 0.5, 0.5])
UNEVENNESS = (0.3, 1.0)  # the standard deviation of a call's log time
KILLED_AT = 45  # calls, which is in the middle of a round
KILLED = """
import itertools, os, signal, sys, joblib, metasimplex as ms
from scipy.optimize import rosen
from studies.parallel import KILLED_AT, START, WORKERS
numbers = itertools.count(1)

def objective(x):
    if next(numbers) == KILLED_AT:
        os.kill(os.getpid(), signal.SIGKILL)
    return rosen(x)

with joblib.parallel_config(backend="threading"):
    ms.minimize(objective, START, batch=WORKERS, n_jobs=WORKERS, journal=sys.argv[1])
"""


def noisy_valley(x, rng):
    return rosen(x) + (1 + abs(x[0])) * rng.standard_normal()


def timed(objective, **options):
    begun = time.perf_counter()
    result = ms.minimize(objective, START, **options)
    return time.perf_counter() - begun, result


def speed_up(seconds: float) -> dict:
    def objective(x, rng):
        end = time.process_time() + seconds
        while time.process_time() < end:
            pass
        return noisy_valley(x, rng)

    close_idle()  # so that each case starts its own workers
    (one, first), (two, second) = (
        timed(objective, noisy=True, max_evals=BUSY_BUDGET, n_jobs=n_jobs) for n_jobs in (1, 2)
    )
    same = "yes" if first.history.equals(second.history) else "no"
    return {"seconds per call": seconds, "times as quick": one / two, "same history": same}


def busy() -> pd.DataFrame:
    ms.minimize(noisy_valley, START, noisy=True, max_evals=BUSY_BUDGET)  # loads the compiled code
    return pd.DataFrame(map(speed_up, BUSY_SECONDS))


def sleeper(unevenness: float):
    def objective(x):
        draw = np.random.default_rng(zlib.crc32(x.tobytes())).standard_normal()
        time.sleep(SLEEP_SECONDS * math.exp(unevenness * draw - unevenness**2 / 2))
        return float(100 * np.square(x[1:] - x[:-1] ** 2).sum() + np.square(1 - x[:-1]).sum())

    return objective


def waited(workers: str, unevenness: float, **options) -> dict:
    timed(sleeper(0.0), batch=WORKERS, max_evals=3 * WORKERS, **options)  # starts the workers
    gc.collect()  # what their imports have left, so that the pause is not timed
    seconds, result = timed(sleeper(unevenness), batch=WORKERS, max_evals=SLEEP_BUDGET, **options)
    ratio = seconds / (result.rounds * SLEEP_SECONDS)
    counts = {"calls": result.nfev, "rounds": result.rounds}
    return {"workers": workers, "unevenness": unevenness, **counts, "time over the rounds'": ratio}


def sleeping() -> pd.DataFrame:
    from distributed import LocalCluster

    records = [waited("processes", each, n_jobs=WORKERS) for each in (0.0, *UNEVENNESS)]
    shape = {"n_workers": 2, "threads_per_worker": WORKERS // 2}
    with LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", **shape) as cluster:
        records.append(waited("Dask on loopback", 0.0, scheduler=cluster.scheduler_address))
    return pd.DataFrame(records)


def killed() -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        path, calls = Path(folder, "run.jsonl"), []
        subprocess.run([sys.executable, "-c", KILLED, path], check=False)
        resumed = ms.minimize(
            lambda x: calls.append(x) or rosen(x), START, batch=WORKERS, journal=path
        )
    whole = ms.minimize(rosen, START, batch=WORKERS)
    return pd.DataFrame(
        [{"kept": whole.nfev - len(calls), "same": resumed.history.equals(whole.history)}]
    )


def page(busy: pd.DataFrame, sleeping: pd.DataFrame, killed: pd.DataFrame) -> list[str | Claim]:
    even = sleeping[sleeping.unevenness == 0].iloc[:, -1]
    return [
        "# Wall time with workers",
        Claim(
            f"Wall time on {WORKERS} workers over what the rounds predict, locally and on Dask",
            " and ".join(f"{each:.2f}" for each in even),
            "at most 1.2",
            even.max() <= 1.2,
        ),
        *claims(busy),
        f"""
        `python -m studies.parallel`, on two idle cores. The objective is Rosenbrock's in
        {len(START)} variables, with seed 0. [The rounds](batches.md) have a page of their own.

        First, `batch={WORKERS}` on {WORKERS} workers that are already running. A call sleeps for
        {SLEEP_SECONDS:g} s on average, and the unevenness is the standard deviation of the
        logarithm of that time. A round waits for its slowest call, which is what uneven times cost.
        """,
        markdown(sleeping, {"unevenness": "g", sleeping.columns[-1]: ".2f"}),
        f"""
        A run was killed as its call {KILLED_AT} began, in the middle of a round. Its journal had
        kept {killed.kept[0]} values. The resumed run repeated none of those, and its history was
        {"that of" if killed.same[0] else "not that of"} an uninterrupted run.

        Last, two workers against one, with `noisy=True`, no batch, and {BUSY_BUDGET} calls that
        keep a core busy. Starting the workers is included, and weighs on a short run.
        """,
        markdown(busy, {"seconds per call": "g", "times as quick": ".2f"}),
    ]


def claims(busy: pd.DataFrame) -> list[Claim]:
    return [
        Claim(
            f"Speed-up on two workers, at {seconds:g} s a call", f"{gain:.2f}", "1.7", gain >= 1.7
        )
        for seconds, gain, _ in busy.itertuples(index=False)
    ]


if __name__ == "__main__":
    run_study("parallel", {"busy": busy, "sleeping": sleeping, "killed": killed}, page)
