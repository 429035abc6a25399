"""What a move costs, up to Kazmierczak's 3000 bounded variables. It needs an idle machine."""

import time
import tracemalloc
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import optimize

import metasimplex as ms
from studies.index import Claim
from studies.reporting import machine, markdown, run_study

DIMS, CALLS = (300, 1000, 3000), 300


def scipy_simplex(objective, start, bounds, max_evals):
    options = {"maxfev": max_evals}
    return optimize.minimize(objective, start, method="Nelder-Mead", bounds=bounds, options=options)


SOLVERS = {
    "SciPy": scipy_simplex,
    **{name: partial(ms.minimize, method=name) for name in ("auto", "nelder-mead", "complex")},
}


def run(solver: str, dim: int) -> float:
    """Return the solver's own seconds per call, after the first simplex."""
    rng, times = np.random.default_rng(dim), []
    centre, start = rng.uniform(-0.2, 1.2, dim), rng.uniform(0.2, 0.8, dim)

    def objective(x):
        times.append(time.perf_counter())
        value = float(np.square(x - centre).sum())
        times.append(time.perf_counter())
        return value

    SOLVERS[solver](objective, start, bounds=optimize.Bounds(0, 1), max_evals=dim + 20 + CALLS)
    return float(np.diff(times)[1::2][-CALLS:].mean())


def costs() -> pd.DataFrame:
    records = []
    for solver, dim in product(SOLVERS, DIMS):
        run(solver, DIMS[0])  # compiles
        seconds = run(solver, dim)
        tracemalloc.start()
        run(solver, dim)
        copies = tracemalloc.get_traced_memory()[1] / (8 * dim * (dim + 1))
        tracemalloc.stop()
        records.append({"solver": solver, "N": dim, "seconds": seconds, "copies": copies})
    return pd.DataFrame(records).assign(machine=machine("numpy", "scipy", "numba"))


def page(costs: pd.DataFrame) -> list[str | Claim]:
    seconds = costs.pivot(index="N", columns="solver", values="seconds")[list(SOLVERS)]
    copies = costs.pivot(index="N", columns="solver", values="copies")[list(SOLVERS)]
    ratios, growth = seconds.rdiv(seconds.SciPy, axis=0), seconds.iloc[-1] / seconds.iloc[0]
    factors = ", ".join(f"{factor:.1f} for {name}" for name, factor in growth.items())
    return [
        "# Thousands of variables",
        *claims(ratios.auto.iloc[-1], copies.auto.iloc[-1]),
        f"""
        `python -m studies.many_variables`, on {costs.machine[0]}. The objective is a well in the
        unit box, and all options are the defaults. The time is the optimizer's own, per evaluation,
        over the last {CALLS} of N + {CALLS + 20}.
        """,
        "Microseconds:",
        markdown((1e6 * seconds).reset_index(), dict.fromkeys(SOLVERS, ".0f")),
        "SciPy's time as a multiple:",
        markdown(ratios.drop(columns="SciPy").reset_index(), dict.fromkeys(SOLVERS, ".0f")),
        f"""
        From {DIMS[0]} to {DIMS[-1]} variables the time grows by {factors}.
        A cost of O(N) allows 10, and one of O(N²) 100.
        """,
        "Peak memory in copies of the simplex, with the history and the result:",
        markdown(copies.reset_index(), dict.fromkeys(SOLVERS, ".1f")),
    ]


def claims(ratio: float, copies: float) -> list[Claim]:
    return [
        Claim(
            f"SciPy's time per move over ours, N = {DIMS[-1]}", f"{ratio:.0f}", "100", ratio >= 100
        ),
        Claim("Copies of the simplex held there", f"{copies:.1f}", "under 3", copies < 3),
    ]


if __name__ == "__main__":
    run_study("many_variables", {"costs": costs}, page)
