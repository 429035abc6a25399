"""The service under 50 runs at once, beside a tuning job, and at its limits."""

import multiprocessing
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from scipy.optimize import rosen

import metasimplex as ms
from metasimplex.service.background import PATIENCE
from metasimplex.service.limits import MAX_EVALUATIONS, MAX_POINTS, MAX_RUNS, MAX_VARIABLES
from metasimplex.service.runs import Runs
from studies.index import Claim
from studies.reporting import machine, markdown, run_study
from studies.serving import BROWSER, Server

RUNS, DIM, BUDGET, QUERIES = 50, 3, 100, 1000
VISITS, LEFT_TO_TELL, ROUND_DIM = 12, 1000, 20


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


def wedge(point: dict) -> float:
    return float(np.abs(np.fromiter(point["x"].values(), float) - 0.3).sum())


def problem_of(dim: int, seed: int, **options: object) -> dict:
    starts = np.random.default_rng(seed).uniform(-2, 2, dim).tolist()
    variables = {f"x{axis}": {"start": x, "min": -5, "max": 5} for axis, x in enumerate(starts)}
    return {"variables": variables, **options}


def fill(folder: Path) -> str:
    """Store as many runs as a service takes, and return the one that is as large as it takes."""
    runs = Runs(folder)
    options = {"method": "nelder-mead", "starts": 20, "batch": MAX_POINTS}
    problems = [(problem_of(DIM, seed), BUDGET) for seed in range(1, MAX_RUNS)]
    problems.append((problem_of(MAX_VARIABLES, 0, **options), MAX_EVALUATIONS - LEFT_TO_TELL))
    for problem, count in problems:
        with runs.using(id := runs.create(problem, {})) as exchange:
            while points := exchange.ask(count - len(exchange.contents.entries))["points"]:
                exchange.tell({point["id"]: wedge(point) for point in points})
    return id


def timed(server: Server, request: Callable[[], object]) -> tuple[float, float]:
    """Return the seconds that a request takes, and those of the server's processor."""
    process = psutil.Process(server.process.pid)
    begun, used = time.perf_counter(), sum(process.cpu_times()[:2])
    request()
    return time.perf_counter() - begun, sum(process.cpu_times()[:2]) - used


def claim_and_tell(server: Server, run: str, query: str = "?points=0") -> int:
    """Return the bytes of the two replies."""
    claimed = server.send("POST", f"/runs/{run}/claim")
    values = {point["id"]: wedge(point) for point in claimed.body["points"]}
    return claimed.size + server.send("POST", f"/runs/{run}/tell{query}", {"values": values}).size


def visit(server: Server, path: str) -> float:
    def request() -> None:
        if (reply := server.send("GET", path, **BROWSER)).status != 200:
            raise RuntimeError(reply)

    return timed(server, request)[0]


def pages() -> pd.DataFrame:
    with running() as server:
        # In a process of its own, whose end lets go of the journals.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            run = pool.submit(fill, server.data).result()
        opening = timed(server, lambda: server.get(f"/runs/{run}"))[0]
        paths = {
            "the front page": "/",
            "the run's page": f"/ui/runs/{run}",
            "its report": f"/runs/{run}/report",
            "factors": "/ui/factors?dim=10",
            "a table": "/ui/tables/general",
            "the form for a job": "/ui/jobs/new",
        }
        seconds: dict[str, list[float]] = {name: [] for name in paths}
        for _ in range(VISITS):
            for name, path in paths.items():
                claim_and_tell(server, run)
                seconds[name].append(visit(server, path))
        about = {"opening": opening, "told": server.get(f"/runs/{run}")["told"]}
        about["load"] = psutil.getloadavg()[0]
        about["file"] = timed(server, lambda: server.get(f"/runs/{run}/report?download=true"))[0]
    return pd.DataFrame(
        {"page": name, "median, s": np.median(each), "slowest, s": max(each)} | about
        for name, each in seconds.items()
    )


def one_round(server: Server, batch: int, query: str) -> dict[str, object]:
    pending = server.post("/runs", problem_of(ROUND_DIM, 0, batch=batch, starts=20))
    while 0 < len(points := pending["points"]) < batch:
        values = {point["id"]: wedge(point) for point in points}
        pending = server.post(f"/runs/{pending['id']}/tell", {"values": values})
    run, sizes = pending["id"], []
    if len(pending["points"]) != batch:
        raise RuntimeError("no round has filled its batch")
    _, used = timed(
        server, lambda: sizes.extend(claim_and_tell(server, run, query) for _ in range(batch))
    )
    return {
        "tell": f"`tell{query}`",
        "batch": batch,
        "replies, MB": sum(sizes) / 1e6,
        "server's time, s": used,
    }


def rounds() -> pd.DataFrame:
    cases = [(batch, "?points=0") for batch in (125, 250, 500, 1000)] + [(125, ""), (250, "")]
    with running() as server:
        one_round(server, 20, "")  # loads the compiled code
        frame = pd.DataFrame(one_round(server, *case) for case in cases)
        path, strings = (
            f"/runs/{server.get('/runs')[0]['id']}/tell",
            {"values": {"p": ["x"] * 200_000}},
        )
        return frame.assign(refusal=timed(server, lambda: server.send("POST", path, strings))[0])


def page(
    load: pd.DataFrame, latency: pd.DataFrame, pages: pd.DataFrame, rounds: pd.DataFrame
) -> list[str | Claim]:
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
        *about_pages(pages),
        *about_rounds(rounds),
        f"Measured on: {machine('fastapi', 'matplotlib')}.",
    ]


def about_pages(pages: pd.DataFrame) -> list[str | Claim]:
    slowest, first = pages["slowest, s"].max(), pages.iloc[0]
    return [
        "## Pages at the limits",
        Claim(
            "The slowest page at the service's limits", f"{slowest:.2f} s", "under 1 s", slowest < 1
        ),
        f"""
        The service holds {MAX_RUNS} runs. One has {MAX_VARIABLES} variables and {first.told}
        values, and is going on. Opening it after a restart, which replays it, takes
        {first.opening:.0f} s. Each page is then fetched {VISITS} times, with a new value told
        before each. The slowest takes **{slowest:.2f} s**. A page waits at most {PATIENCE} s for
        its slow parts, which otherwise follow in an update. Downloading that report as one file
        waits for all of it, here for {first.file:.0f} s. The load average was {first.load:.1f}.
        """,
        markdown(pages.iloc[:, :3], dict.fromkeys(pages.columns[1:3], ".2f")),
    ]


def about_rounds(rounds: pd.DataFrame) -> list[str | Claim]:
    least, most = rounds.iloc[0], rounds.loc[rounds.batch.idxmax()]
    size, used = (
        most[key] / most.batch / (least[key] / least.batch) for key in rounds.columns[2:4]
    )
    return [
        "## A round of claims and tells",
        Claim(
            f"A point's cost in a batch of {most.batch}, over {least.batch}: bytes, time",
            f"{size:.2f}, {used:.2f}",
        ),
        f"""
        One client claims and tells each point of a round by itself, in {ROUND_DIM} variables. With
        the short reply, a point in a batch of {most.batch} costs **{size:.2f} times the bytes and
        {used:.2f} times the processor's time** of one in a batch of {least.batch}. The full reply
        lists the rest of the round each time.
        """,
        markdown(rounds.iloc[:, :4], dict.fromkeys(rounds.columns[2:4], ".2f")),
        f"A tell of 200,000 strings is refused in {least.refusal:.2f} s.",
    ]


def claims(told: int, kept: int, slowing: float) -> list[Claim]:
    return [
        Claim(
            "Values that the service keeps over a kill", f"{kept} of {told}", "all", kept == told
        ),
        Claim("Time of a query beside a tuning job, over idle", f"{slowing:.2f}"),
    ]


if __name__ == "__main__":
    run_study("service", {"load": load, "latency": latency, "pages": pages, "rounds": rounds}, page)
