"""Does the interval of a noisy run cover the true value, and is a success a real one?"""

import math

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import metasimplex as ms
from metasimplex.families.family import Problems, Stream
from metasimplex.families.noisy_instances import nth_noisy_instance
from studies.index import Claim
from studies.noisy_functions import rosenbrock
from studies.reporting import markdown, run_study

RUNS = 1000
NOISES = {
    "normal": lambda x, rng: rng.standard_normal(),
    "Student's t, 3 degrees": lambda x, rng: rng.standard_t(3),
    "exponential": lambda x, rng: rng.exponential() - 1,
    "varying with x": lambda x, rng: (0.2 + abs(x[0] + x[1])) * rng.standard_normal(),
    "lognormal": lambda x, rng: rng.lognormal() - math.exp(0.5),
}
CASES = [(noise, budget, False) for noise in NOISES for budget in (300, 1000)]
CASES.append(("varying with x", 300, True))
DIMS, PROBLEMS_PER_DIM, SEED = (1, 2, 4, 8, 16), 200, 100


def one_case(noise: str, budget: int, paired: bool) -> dict:
    def objective(x, rng):
        return rosenbrock(x) + NOISES[noise](x, rng)

    records = []
    for seed in range(RUNS):
        options = {"max_evals": budget, "seed": seed, "common_random_numbers": paired}
        result = ms.minimize(objective, [-1.2, 1], noisy=True, history=False, **options)
        truth, (low, high) = rosenbrock(result.x), result.interval
        claims = result.success, result.success and truth > high - low
        records.append((low <= truth <= high, result.fun - truth, result.standard_error, *claims))
    covered, bias, error = np.mean(records, axis=0)[:3]
    successes, premature = np.sum(records, axis=0)[3:].astype(int)
    setting = {"noise": noise, "budget": budget, "paired": "yes" if paired else "no"}
    figures = {"covered": covered, "bias": bias, "standard error": error}
    return setting | figures | {"successes": successes, "over 1 width": premature}


def coverage() -> pd.DataFrame:
    return pd.DataFrame(Parallel(-1)(delayed(one_case)(*case) for case in CASES))


def one_verdict(dim: int, run: int) -> tuple[bool, float]:
    """Return whether a run claimed success, and what could be gained nearby, in interval widths."""
    problem = nth_noisy_instance(Problems(dim, SEED, Stream.SCORE), run)
    bounds, calls = list(zip(problem.box.lower, problem.box.upper, strict=True)), 0
    options = {"max_evals": problem.budget, "common_random_numbers": len(problem.noise.common) > 0}
    optimizer = ms.Optimizer(problem.start, bounds=bounds, noisy=True, history=False, **options)
    while not optimizer.done:
        values = problem.sample(optimizer.ask(), np.array(optimizer.streams()), calls)
        optimizer.tell(values.tolist())
        calls += len(values)
    result = optimizer.result()
    gain, width = problem.error(result.x), result.interval[1] - result.interval[0]
    if result.success and gain > width:  # it may be another local minimum
        step = 0.01 * np.abs(problem.start - problem.terrain.minimizer)
        gain -= ms.minimize(problem.error, result.x, bounds=bounds, step=step, max_evals=2000).fun
    return result.success, gain / width


def verdicts() -> pd.DataFrame:
    records = []
    for dim in DIMS:
        runs = Parallel(-1)(delayed(one_verdict)(dim, run) for run in range(PROBLEMS_PER_DIM))
        claimed, gains = map(np.array, zip(*runs, strict=True))
        counts = {
            "successes": claimed.sum(),
            "over 1 width": (gains[claimed] > 1).sum(),
            "over 3 widths": (gains[claimed] > 3).sum(),
            "no success, yet within 1 width": (gains[~claimed] <= 1).sum(),
        }
        records.append({"N": dim} | counts)
    return pd.DataFrame(records)


def page(coverage: pd.DataFrame, verdicts: pd.DataFrame) -> list[str | Claim]:
    outside = coverage[~coverage.covered.between(0.93, 0.97)]
    names = ", ".join(f"{row.noise} at {row.budget}" for row in outside.itertuples()) or "none"
    return [
        "# Under noise: the interval and the verdict",
        *claims(coverage, verdicts),
        "`python -m studies.noisy_honesty`.",
        "## The 95% interval",
        f"""
        Each row is {RUNS} runs of `noisy=True` on Rosenbrock's function, with seeds from 0. It
        gives the share whose interval holds the true value at the answer, which has a standard
        error of 0.7%, the mean of `fun` less that value, and the mean `standard_error`. Rows
        outside 93% to 97%: {names}. The last two columns count the successes, and those of them
        that are more than the interval's width above the minimum. Few runs get to the end of this
        curved valley, so **most of its successes are premature**. A straight line leaves its floor
        both ways, so it looks like a bowl. Only a centre that still moves gives it away.
        """,
        markdown(coverage, {"covered": ".1%"}),
        "## Success",
        f"""
        {PROBLEMS_PER_DIM} problems of [the noisy family](../docs/tuning.md#the-noisy-profile) for
        each N, from a seed ({SEED}) that nothing was tuned on. After each success, a search without
        noise goes on from the answer. The columns count how often it gains more than the width of
        the run's interval.
        """,
        markdown(verdicts),
    ]


def claims(coverage: pd.DataFrame, verdicts: pd.DataFrame) -> list[Claim]:
    cases = {"the noisy family": (verdicts, PROBLEMS_PER_DIM), "a curved valley": (coverage, RUNS)}
    return [
        Claim(
            "Coverage of the 95% interval",
            f"{coverage.covered.min():.1%} to {coverage.covered.max():.1%}",
            "93% to 97%",
            coverage.covered.between(0.93, 0.97).all(),
        ),
        *(
            Claim(
                f"Premature successes on {name}",
                f"{runs['over 1 width'].sum()} of {runs.successes.sum()}, "
                f"in {each * len(runs)} runs",
            )
            for name, (runs, each) in cases.items()
        ),
    ]


if __name__ == "__main__":
    run_study("noisy_honesty", {"coverage": coverage, "verdicts": verdicts}, page)
