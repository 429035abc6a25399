"""Time and memory, each as a ratio to a peer in the same run. Run it on an idle machine."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

import metasimplex as ms
from metasimplex.tuning.families.parabolic import Parabolic
from metasimplex.tuning.profile import Problems, Stream
from studies.index import Claim
from studies.reporting import machine, markdown, run_study
from studies.solvers import cobyqa, scipy_simplex, with_nlopt

DIM = 10
REPEATS = 7
STEP_DIMS, STEP_CALLS = (10, 30), 2000
TARGETS = {
    "`score` on one core, per run": ("SciPy's time per run over the scorer's", 300),
    "`score` on two cores, per run": ("The scorer's speed-up on two cores", 1.7),
    "`nelder-mead` per evaluation, objective included": ("SciPy's time over the plain method's", 4),
    "`auto` per evaluation, own time": ("COBYQA's own time over `auto`'s", 5),
    "`metasimplex recommend 10`": ("The time of importing NumPy over that of `recommend`", 1),
}
COMMAND = str(Path(sys.executable).with_name("metasimplex"))


def well(x: np.ndarray) -> float:
    return x @ x


def valley(x: np.ndarray) -> float:
    return 100 * np.square(x[1:] - x[:-1] ** 2).sum() + np.square(1 - x[:-1]).sum()


def seconds_per_unit(**jobs: Callable[[], float]) -> dict[str, float]:
    """Return each job's median time per unit of the work that it reports, taking turns."""
    samples = {name: [] for name in jobs}
    for _ in range(REPEATS + 1):
        for name, job in jobs.items():
            started = time.perf_counter()
            units = job()
            samples[name].append((time.perf_counter() - started) / units)
    return {name: statistics.median(times[1:]) for name, times in samples.items()}


def row(what: str, own: float, peer: str, theirs: float, unit: str = "µs") -> dict:
    scale = {"µs": 1e6, "ms": 1e3, "MB": 1e-6}[unit]
    return {"what": what, "unit": unit, "ours": own * scale, "peer": peer, "theirs": theirs * scale}


def scorer_rows() -> list[dict]:
    family, problems = Parabolic(), Problems(DIM, 0, Stream.SCORE)
    iterations = family.run({}, problems, range(10))["cost"]
    starts = np.random.default_rng(problems.seed_sequence()).uniform(-1, 1, (10, DIM + 1, DIM))
    mean_iterations = family.run({}, problems, range(10_000))["cost"].mean()

    def scipy_runs() -> float:
        # The same starts and iterations, counted in runs of the scorer's mean length.
        for start, count in zip(starts, iterations, strict=True):
            options = {"initial_simplex": start, "maxiter": count + 1, "xatol": 0, "fatol": 0}
            optimize.minimize(well, start[0], method="Nelder-Mead", options=options)
        return iterations.sum() / mean_iterations

    def scored(n_jobs: int) -> int:
        return 2 * ms.score("standard", DIM, runs=20_000, n_jobs=n_jobs).runs  # they are paired

    times = seconds_per_unit(scipy=scipy_runs, one=partial(scored, 1), two=partial(scored, 2))
    return [
        row("`score` on one core, per run", times["one"], "SciPy", times["scipy"]),
        row("`score` on two cores, per run", times["two"], "one core", times["one"]),
    ]


def counted(solve: Callable, objective: Callable, dim: int, budget: int) -> Callable[[], int]:
    def job() -> int:
        calls = 0

        def counting(x: np.ndarray) -> float:
            nonlocal calls
            calls += 1
            return objective(x)

        solve(counting, np.linspace(-1, -0.5, dim), None, budget)
        return calls

    return job


def own(objective, start, bounds, budget, **options):
    return ms.minimize(objective, start, max_evals=budget, **options)


def bare(objective, start, bounds, budget):
    return [objective(start) for _ in range(budget)]


def evaluation_rows() -> list[dict]:
    simplexes = {
        "plain": partial(own, method="nelder-mead"),
        "scipy": scipy_simplex,
        "nlopt": partial(with_nlopt, "LN_NELDERMEAD"),
    }
    times = seconds_per_unit(
        **{name: counted(each, well, DIM, 1500) for name, each in simplexes.items()}
    )
    models = {"auto": own, "cobyqa": cobyqa, "bare": bare}
    times |= seconds_per_unit(
        **{name: counted(each, valley, DIM, 500) for name, each in models.items()}
    )
    plain = "`nelder-mead` per evaluation, objective included"
    return [
        row(plain, times["plain"], "SciPy", times["scipy"]),
        row(plain, times["plain"], "NLopt", times["nlopt"]),
        row(
            "`auto` per evaluation, own time",
            times["auto"] - times["bare"],
            "COBYQA",
            times["cobyqa"] - times["bare"],
        ),
    ]


def step_rows() -> list[dict]:
    """Both run for as many calls as `auto` needs to stop, within a limit."""
    rows = []
    for dim in STEP_DIMS:
        calls = counted(own, valley, dim, STEP_CALLS)()
        solvers = {"auto": own, "BOBYQA": partial(with_nlopt, "LN_BOBYQA"), "bare": bare}
        times = seconds_per_unit(
            **{name: counted(each, valley, dim, calls) for name, each in solvers.items()}
        )
        ours, theirs = (times[name] - times["bare"] for name in ("auto", "BOBYQA"))
        rows.append(row(f"`auto` per evaluation, own time, N = {dim}", ours, "BOBYQA", theirs))
    return rows


def peak_bytes(job: Callable[[], object]) -> int:
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def memory_rows() -> list[dict]:
    rows = []
    for dim, budgets in ((100, (1500, 3000)), (1000, (1500, 30_000))):
        peer = peak_bytes(counted(scipy_simplex, valley, dim, dim + 100))
        for budget, history in [(budgets[0], False), (budgets[1], False), (budgets[1], True)]:
            peak = peak_bytes(counted(partial(own, history=history), valley, dim, budget))
            what = f"`auto` peak memory, N = {dim}, {budget} evaluations{', history' * history}"
            rows.append(row(what, peak, "SciPy", peer, "MB"))
    return rows


def launch(*command: str, **variables: str) -> int:
    subprocess.run(command, check=True, capture_output=True, env=os.environ | variables)
    return 1


def ratios() -> pd.DataFrame:
    times = seconds_per_unit(
        query=partial(launch, COMMAND, "recommend", "10"),
        numpy=partial(launch, sys.executable, "-c", "import numpy"),
    )
    query = row(
        "`metasimplex recommend 10`", times["query"], "`import numpy`", times["numpy"], "ms"
    )
    return pd.DataFrame([*scorer_rows(), *evaluation_rows(), *step_rows(), query, *memory_rows()])


def commands() -> pd.DataFrame:
    def measure(what: str, *command: str, **variables: str) -> dict:
        started = time.perf_counter()
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, env=os.environ | variables, **quiet) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(f"{what} failed")
        return {
            "what": what,
            "seconds": time.perf_counter() - started,
            "peak MB": usage.ru_maxrss / 1e3,
        }

    script = (
        sys.executable,
        "-c",
        "import metasimplex as ms; ms.minimize(lambda x: abs(x).sum(), [1, 2])",
    )
    with tempfile.TemporaryDirectory() as cache:
        return pd.DataFrame(
            [
                measure(
                    "a script that calls `minimize`, compiling", *script, NUMBA_CACHE_DIR=cache
                ),
                measure("the same, from the cache", *script, NUMBA_CACHE_DIR=cache),
                measure("`metasimplex tune --dims 2-15`", COMMAND, "tune", NUMBA_CACHE_DIR=cache),
            ]
        )


def page(ratios: pd.DataFrame, commands: pd.DataFrame) -> list[str | Claim]:
    ratios["peer / ours"] = ratios.theirs / ratios.ours
    return [
        "# Time and memory",
        *claims(ratios, commands),
        f"""
        `python -m studies.speed`, on {machine("numpy", "scipy", "numba", "nlopt")}.
        N = {DIM} unless stated. Times are medians of {REPEATS} turns. Memory is what
        `tracemalloc` sees; the peak with history includes the result's own copy of it.
        """,
        markdown(ratios, {"ours": ".1f", "theirs": ".1f", "peer / ours": ".2f"}),
        markdown(commands, {"seconds": ".1f", "peak MB": ".0f"}),
    ]


def claims(ratios: pd.DataFrame, commands: pd.DataFrame) -> list[Claim]:
    gains, tuning = ratios.groupby("what")["peer / ours"].first(), commands.iloc[-1]
    steps = 1 / ratios[ratios.peer == "BOBYQA"]["peer / ours"]
    compiling = commands.seconds.iloc[0] - commands.seconds.iloc[1]
    return [
        Claim(
            "`auto`'s own time per call over BOBYQA's, at N = 10 and 30",
            " and ".join(f"{each:.1f}" for each in steps),
            "at most 3",
            steps.max() <= 3,
        ),
        Claim("The first compilation", f"{compiling:.0f} s", "under 20 s", compiling < 20),
        *(
            Claim(claim, f"{gains[what]:.3g}", f"{least:g}", gains[what] >= least)
            for what, (claim, least) in TARGETS.items()
        ),
        Claim(
            "The default `tune`",
            f"{tuning.seconds:.0f} s, {tuning['peak MB']:.0f} MB",
            "about 3 minutes, 1 GB",
            tuning.seconds < 200 and tuning["peak MB"] < 1000,
        ),
    ]


if __name__ == "__main__":
    # A child's peak memory is at least its parent's, so the commands go first.
    run_study("speed", {"commands": commands, "ratios": ratios}, page)
