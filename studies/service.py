"""The service under 50 runs at once, and its queries beside a tuning job."""

import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import rosen

import metasimplex as ms
from studies.index import Claim
from studies.reporting import markdown, run_study
from studies.serving import Server

RUNS, DIM, BUDGET, QUERIES = 50, 3, 100, 1000


@contextmanager
def running() -> Iterator[Server]:
    with tempfile.TemporaryDirectory() as folder:
        server = Server(Path(folder))
        try:
            yield server
        finally:
            server.kill()


def load() -> pd.DataFrame:
    starts = np.random.default_rng(0).uniform(-2, 2, (2 * RUNS, DIM))
    with running() as server:

        def one_run(start: np.ndarray) -> str:
            variables = {f"x{index}": value for index, value in enumerate(start)}
            run = server.post("/runs", {"variables": variables, "max_evals": BUDGET})["id"]
            server.finish(run, rosen)
            return run

        one_run(starts[0])  # loads the compiled code
        begun = time.perf_counter()
        runs = list(map(one_run, starts[:RUNS]))
        middle = time.perf_counter()
        with ThreadPoolExecutor(RUNS) as pool:
            runs += pool.map(one_run, starts[RUNS:])
        ratio = (time.perf_counter() - middle) / (middle - begun)
        server.restart()
        served = [server.get(f"/runs/{run}") for run in runs[RUNS:]]
    local = [ms.minimize(rosen, start, max_evals=BUDGET) for start in starts[RUNS:]]
    pairs = list(zip(served, local, strict=True))
    same = sum(list(theirs["x"].values()) == own.x.tolist() for theirs, own in pairs)
    counts = {"told": sum(own.nfev for own in local), "kept": sum(each["told"] for each in served)}
    return pd.DataFrame([counts | {"same": same, "ratio": ratio}])


def query_times(server: Server) -> dict[str, float]:
    seconds = []
    for _ in range(QUERIES):
        begun = time.perf_counter()
        server.get("/recommend?dim=10")
        seconds.append(time.perf_counter() - begun)
    median, tail = 1000 * np.percentile(seconds, [50, 99])
    return {"median, ms": median, "99th percentile, ms": tail}


def latency() -> pd.DataFrame:
    with running() as server:
        server.get("/recommend?dim=10")
        idle = query_times(server)
        job = server.post("/jobs", {"dims": list(range(2, 21))})["id"]
        server.wait_for(job, lambda state: state["progress"] > 0)
        busy = query_times(server)
        state = server.get(f"/jobs/{job}")["state"]
    return pd.DataFrame([{"tuning job": "none"} | idle, {"tuning job": state} | busy])


def page(load: pd.DataFrame, latency: pd.DataFrame) -> list[str | Claim]:
    told, kept, same, ratio = next(load.itertuples(index=False))
    medians = latency["median, ms"]
    return [
        "# The service",
        *claims(told, kept, medians[1] / medians[0]),
        f"""
        `python -m studies.service`, with the clients and the server on the same two cores.

        {RUNS} clients each drive a run at once: Rosenbrock's function in {DIM} variables, from
        starts of seed 0, for {BUDGET} evaluations. The server then gets SIGKILL, and is started
        again. It holds **{kept} of the {told} values**, and {same} of the {RUNS} answers equal that
        of `minimize` to the last bit. The runs take {ratio:.2f} times as long as {RUNS} in turn.

        Next, {QUERIES} calls of `/recommend`, each on a new connection. With a tuning job on both
        cores, the median is **{medians[1] / medians[0]:.2f} times** that of an idle service.
        """,
        markdown(latency, dict.fromkeys(latency.columns[1:], ".2f")),
    ]


def claims(told: int, kept: int, slowing: float) -> list[Claim]:
    return [
        Claim(
            "Values that the service keeps over a kill", f"{kept} of {told}", "all", kept == told
        ),
        Claim("Time of a query beside a tuning job, over idle", f"{slowing:.2f}"),
    ]


if __name__ == "__main__":
    run_study("service", {"load": load, "latency": latency}, page)
