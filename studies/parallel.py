"""What more workers save: time on a busy objective, and rounds on a sleeping one."""

import math
import time

import numpy as np
import pandas as pd
from joblib.externals.loky import get_reusable_executor
from scipy.optimize import rosen

import metasimplex as ms
from studies.index import Claim
from studies.reporting import markdown, run_study

BUSY_SECONDS, BUSY_BUDGET = (0.05, 0.2), 300
SLEEP_SECONDS, SLEEP_BUDGET, WORKERS = 0.03, 400, 8
START = np.array([-1.2, 1.0, -1.2, 1.0, 0.5, 0.5])
CASES = {
    "`noisy=True`": {"noisy": True, "max_evals": SLEEP_BUDGET},
    "`auto`": {},
    "`nelder-mead`": {"method": "nelder-mead", "max_iterations": 200},
    "`nelder-mead`, `speculate=True`": {
        "method": "nelder-mead",
        "max_iterations": 200,
        "speculate": True,
    },
}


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

    get_reusable_executor().shutdown()  # so that each case starts its own workers
    (one, first), (two, second) = (
        timed(objective, noisy=True, max_evals=BUSY_BUDGET, n_jobs=n_jobs) for n_jobs in (1, 2)
    )
    same = "yes" if first.history.equals(second.history) else "no"
    return {"seconds per call": seconds, "times as quick": one / two, "same history": same}


def busy() -> pd.DataFrame:
    ms.minimize(noisy_valley, START, noisy=True, max_evals=BUSY_BUDGET)  # loads the compiled code
    return pd.DataFrame(map(speed_up, BUSY_SECONDS))


def sleeper(x, rng):
    time.sleep(SLEEP_SECONDS)
    return noisy_valley(x, rng)


def sleeping() -> pd.DataFrame:
    timed(sleeper, n_jobs=WORKERS, noisy=True, max_evals=300)  # starts the workers
    records = []
    for name, options in CASES.items():
        seconds, result = timed(sleeper, n_jobs=WORKERS, **options)
        counts = {"evaluations": result.nfev, "rounds": rounds(result, options)}
        records.append({"run": name, **counts, "time, in calls": seconds / SLEEP_SECONDS})
    return pd.DataFrame(records)


def rounds(result, options: dict) -> int:
    """Replay a run's values, and count how often a batch has to wait for the workers."""
    optimizer = ms.Optimizer(START, common_random_numbers=True, **options)
    values, count = iter(result.history.fun), 0
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell([next(values) for _ in points])
        count += math.ceil(len(points) / WORKERS)
    return count


def page(busy: pd.DataFrame, sleeping: pd.DataFrame) -> list[str | Claim]:
    return [
        "# Parallel evaluation",
        *claims(busy),
        f"""
        `python -m studies.parallel`, on two idle cores. The objective is Rosenbrock's in
        {len(START)} variables, with noise from `rng` and seed 0.

        First, two workers against one, with `noisy=True` and {BUSY_BUDGET} calls that keep a core
        busy. Starting the workers is included, and weighs on a short run.
        """,
        markdown(busy, {"seconds per call": "g", "times as quick": ".2f"}),
        f"""
        Next, each call sleeps for {1000 * SLEEP_SECONDS:g} ms, on {WORKERS} workers that are
        already running. A round is up to {WORKERS} calls at once, so one worker would need a round
        per evaluation. Both plain runs make the same 200 moves.
        """,
        markdown(sleeping, {"time, in calls": ".0f"}),
    ]


def claims(busy: pd.DataFrame) -> list[Claim]:
    return [
        Claim(
            f"Speed-up on two workers, at {seconds:g} s a call", f"{gain:.2f}", "1.7", gain >= 1.7
        )
        for seconds, gain, _ in busy.itertuples(index=False)
    ]


if __name__ == "__main__":
    run_study("parallel", {"busy": busy, "sleeping": sleeping}, page)
