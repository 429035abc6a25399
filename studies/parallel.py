"""What more workers save: time on a busy objective, and rounds on a sleeping one."""

import math
import time

import numpy as np
import pandas as pd
from scipy.optimize import rosen

import metasimplex as ms
from studies.reporting import markdown, run_study

BUSY_SECONDS, BUSY_BUDGET = 0.05, 400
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


def busy() -> pd.DataFrame:
    def objective(x, rng):
        end = time.process_time() + BUSY_SECONDS
        while time.process_time() < end:
            pass
        return noisy_valley(x, rng)

    ms.minimize(noisy_valley, START, noisy=True, max_evals=BUSY_BUDGET)  # loads the compiled code
    (one, first), (two, second) = (
        timed(objective, noisy=True, max_evals=BUSY_BUDGET, n_jobs=n_jobs) for n_jobs in (1, 2)
    )
    return pd.DataFrame([{"ratio": one / two, "same": first.history.equals(second.history)}])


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


def page(busy: pd.DataFrame, sleeping: pd.DataFrame) -> list[str]:
    return [
        "# Parallel evaluation",
        f"""
        `python -m studies.parallel`, on two idle cores. The objective is Rosenbrock's in
        {len(START)} variables, with noise from `rng` and seed 0.

        With {1000 * BUSY_SECONDS:g} ms of processor time per call, `noisy=True` and {BUSY_BUDGET}
        calls, two workers are **{busy.ratio[0]:.2f} times** as quick as one, their start-up
        included. The two histories {"are identical" if busy.same[0] else "differ"}.

        Next, each call sleeps for {1000 * SLEEP_SECONDS:g} ms, on {WORKERS} workers that are
        already running. A round is up to {WORKERS} calls at once, so one worker would need a round
        per evaluation. Both plain runs make the same 200 moves.
        """,
        markdown(sleeping, {"time, in calls": ".0f"}),
    ]


if __name__ == "__main__":
    run_study("parallel", {"busy": busy, "sleeping": sleeping}, page)
