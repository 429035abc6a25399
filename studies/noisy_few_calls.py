"""`noisy=True` against PyBADS, on budgets of a few dozen to a few hundred calls."""

import time
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import metasimplex as ms
from studies.index import Claim
from studies.noisy_honesty import judged, verdict_table
from studies.noisy_problems import PROBLEMS, SHOTS, Problem
from studies.reporting import geometric_mean, machine, markdown, run_study
from studies.solvers import quietly

RUNS, PEER_RUNS = 10, 4  # PyBADS is slow
BUDGETS = {"20 N + 20": lambda dim: 20 * dim + 20, "60 N": lambda dim: 60 * dim}
FAR = 100  # starts; PyBADS needs a bound on both sides or on none


def ours(objective, problem: Problem, budget: int, seed: int):
    options = {"bounds": problem.bounds, "max_evals": budget, "seed": seed, "history": False}
    return ms.minimize(objective, problem.start, noisy=True, **options)


def pybads(objective, problem: Problem, budget: int, seed: int):
    """It is told the noise at the minimum, as its manual asks."""
    from pybads import BADS

    start, (lowest, highest) = np.array(problem.start, float), problem.bounds
    lower, upper = np.full(len(start), float(lowest)), np.full(len(start), float(highest))
    plausible = lower + 0.1 * (upper - lower), upper - 0.1 * (upper - lower)
    if highest == np.inf:
        upper, plausible = FAR * start, (lower + 0.1 * (start - lower), 2 * start)
    options = {"uncertainty_handling": True, "noise_size": problem.deviation(), "display": "off"}
    options |= {"max_fun_evals": budget, "random_seed": seed}
    return BADS(objective, start, lower, upper, *plausible, options=options).optimize()


def one_run(solver, name: str, budget: str, seed: int) -> dict:
    problem, rng, calls, inside = PROBLEMS[name], np.random.default_rng([seed, 1]), 0, 0.0

    def objective(x):
        nonlocal calls, inside
        began = time.process_time()
        value = problem.sample(np.ravel(x), rng)
        calls, inside = calls + 1, inside + time.process_time() - began
        return value

    problem.deviation()  # a simulation finds its minimum once, and not on the clock
    began = time.process_time()
    with quietly():
        result = solver(objective, problem, BUDGETS[budget](len(problem.start)), seed)
    seconds = time.process_time() - began - inside
    setting = {"problem": name, "budget": budget, "seed": seed}
    error = problem.error(np.ravel(result.x))
    record = setting | {"error": error, "calls": calls, "seconds": seconds}
    return record | judged(result, error, problem.least() + error) if solver is ours else record


def measure(name: str, runs: int) -> pd.DataFrame:
    # Workers import this module by name, so that each keeps its simulations' true values.
    from studies import noisy_few_calls as own

    cases = product(range(runs), PROBLEMS, BUDGETS)
    jobs = (delayed(own.one_run)(getattr(own, name), *case, seed) for seed, *case in cases)
    return pd.DataFrame(Parallel(-1)(jobs))


def scaling() -> pd.DataFrame:
    problem, records = PROBLEMS["running sums"], []
    for budget in (100, 100, 1000, 10_000, 100_000):  # the first run warms up
        sample, began = partial(problem.sample, rng=np.random.default_rng(0)), time.process_time()
        ours(sample, problem, budget, 0)
        records.append({"calls": budget, "seconds": time.process_time() - began})
    return pd.DataFrame(records[1:])


def page(ours: pd.DataFrame, pybads: pd.DataFrame, scaling: pd.DataFrame) -> list[str | Claim]:
    own, peer = (each.groupby(["budget", "problem"]).error for each in (ours, pybads))
    ratios = (own.mean() / peer.mean()).unstack(0).loc[list(PROBLEMS), list(BUDGETS)]
    speed = (ours.seconds.sum() / ours.calls.sum()) / (pybads.seconds.sum() / pybads.calls.sum())
    kinds = ours.problem.map({name: problem.kind for name, problem in PROBLEMS.items()})
    blocks = [
        "# Under noise, with few calls: `noisy=True` against PyBADS",
        *claims(ratios, speed),
        f"""
        `python -m studies.noisy_few_calls`. A figure is the mean true error at the answer, with its
        standard error, over {RUNS} seeds for `noisy=True` and {PEER_RUNS} for PyBADS. With so few,
        a single ratio can be off by a factor of two.

        [The {len(PROBLEMS)} problems](../studies/noisy_problems.py) are bowls, curved valleys and
        narrow peaks with normal noise, two quantum circuits measured with {SHOTS} shots, and four
        simulations. No setting was searched on them. They are not wholly unseen, though: failures
        on the valleys and the simulations led to the quartic trend and to the rules at bounds.

        Both get the same start, bounds and budget, and spend part of it on measuring the answer.
        PyBADS is also told the noise at the minimum. Its plausible box is the middle 80% of the
        bounds. The simulations have no upper bounds, so it gets {FAR} times the start, and a
        plausible box up to twice the start. The inventory's minimum lies outside that box.
        """,
    ]
    for budget in BUDGETS:
        columns = {"N": pd.Series({name: len(each.start) for name, each in PROBLEMS.items()})}
        for name, errors in {"noisy=True": own, "PyBADS": peer}.items():
            columns[name] = errors.agg(lambda runs: f"{runs.mean():.3g} ± {runs.sem():.2g}")[budget]
        table = pd.DataFrame(columns | {"ratio": ratios[budget]}).loc[list(PROBLEMS)]
        blocks += [f"## {budget} calls", markdown(table.reset_index(names="problem"))]
    return [
        *blocks,
        "## The verdict",
        "The same runs, with [these columns](noisy_honesty.md). The error is from the least value.",
        verdict_table(ours.assign(problems=kinds), ["problems"]),
        "## Time",
        f"""
        Without the objective's, our time per call is {speed:.2f} of PyBADS's on these runs. On
        {machine("numpy", "pybads")}, one run of the running sums takes:
        """,
        markdown(scaling, {"seconds": ".1f"}),
    ]


def claims(ratios: pd.DataFrame, speed: float) -> list[Claim]:
    means, behind = ratios.agg(geometric_mean), int((ratios > 2).sum().sum())
    worst = f"{behind} of {ratios.size}; at worst {ratios.max().max():.1f} times"
    return [
        *(
            Claim(
                f"True error over PyBADS's at {name} calls",
                f"{mean:.2f}",
                "at most 0.6",
                mean <= 0.6,
            )
            for name, mean in means.items()
        ),
        Claim("Cases with over twice PyBADS's error", worst, "none", not behind),
        Claim("Time per call over PyBADS's", f"{speed:.2f}", "below 1", speed < 1),
    ]


if __name__ == "__main__":
    solvers = {"ours": RUNS, "pybads": PEER_RUNS}
    parts = {name: partial(measure, name, runs) for name, runs in solvers.items()}
    run_study("noisy_few_calls", parts | {"scaling": scaling}, page)
