"""Does the interval of a noisy run cover the true value, and is a success a real one?"""

import math
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.optimize import rosen

import metasimplex as ms
from metasimplex.tuning.families.noisy_instances import nth_noisy_instance
from metasimplex.tuning.profile import Problems, Stream
from studies.index import Claim
from studies.noisy_functions import rosenbrock
from studies.reporting import markdown, run_study

RUNS = 40
NOISES = {
    "normal": lambda x, rng: rng.standard_normal(),
    "Student's t, 3 degrees": lambda x, rng: rng.standard_t(3),
    "exponential": lambda x, rng: rng.exponential() - 1,
    "varying with x": lambda x, rng: (0.2 + abs(x[0] + x[1])) * rng.standard_normal(),
    "lognormal": lambda x, rng: rng.lognormal() - math.exp(0.5),
}
CASES = [
    *((noise, 300, False) for noise in NOISES),
    ("normal", 100, False),
    ("normal", 1000, False),
]
CASES.append(("varying with x", 300, True))
DIMS, PROBLEMS_PER_DIM, SEED = (1, 2, 4, 8), 42, 100
BOWL_RUNS, BOWL_BUDGET = 12, 1600
LONG_DIMS, CALLS_PER_VARIABLE = (8, 12, 14, 20), (20, 50, 100)
# The function, each variable's start, and the runs for each size and budget.
LONG = {"valley": (rosen, 0.0, 8), "bowl": (lambda x: (x - 1) @ (x - 1), 3.0, 2)}


def judged(result, gain: float, truth: float) -> dict:
    """Return what a run claimed, beside the true mean at its answer and the gain that is left."""
    low, high = result.interval
    facts = {"success": result.success, "near": gain <= high - low, "covered": low <= truth <= high}
    return facts | {"holds": gain <= result.gap_limit, "finite": result.gap_limit < math.inf}


def in_the_valley(noise: str, budget: int, paired: bool, seed: int) -> dict:
    def objective(x, rng):
        return rosenbrock(x) + NOISES[noise](x, rng)

    options = {"max_evals": budget, "seed": seed, "common_random_numbers": paired}
    result = ms.minimize(objective, [-1.2, 1], noisy=True, history=False, **options)
    setting = {"noise": noise + ", paired" * paired, "budget": budget}
    return setting | judged(result, rosenbrock(result.x), rosenbrock(result.x))


def in_the_family(dim: int, run: int) -> dict:
    problem = nth_noisy_instance(Problems(dim, SEED, Stream.SCORE), run)
    bounds, calls = list(zip(problem.box.lower, problem.box.upper, strict=True)), 0
    options = {"max_evals": problem.budget, "common_random_numbers": len(problem.noise.common) > 0}
    optimizer = ms.Optimizer(problem.start, bounds=bounds, noisy=True, history=False, **options)
    while not optimizer.done:
        values = problem.sample(optimizer.ask(), np.array(optimizer.streams()), calls)
        optimizer.tell(values.tolist())
        calls += len(values)
    result = optimizer.result()
    gain = truth = problem.error(result.x)
    if gain > min(result.gap_limit, np.ptp(result.interval)):  # it may be another local minimum
        step = 0.01 * np.abs(problem.start - problem.terrain.minimizer)
        gain -= ms.minimize(problem.error, result.x, bounds=bounds, step=step, max_evals=500).fun
    return {"problems": f"the family, N = {dim}"} | judged(result, gain, truth)


def in_a_bowl(seed: int) -> dict:
    options = {"max_evals": BOWL_BUDGET, "seed": seed, "common_random_numbers": False}
    result = ms.minimize(lambda x, rng: x @ x + rng.normal(), np.full(8, 2), noisy=True, **options)
    return {"problems": "a bowl, N = 8"} | judged(result, *[result.x @ result.x] * 2)


def in_many_variables(shape: str, dim: int, calls: int, seed: int) -> dict:
    function, start, _ = LONG[shape]
    rng, options = np.random.default_rng([SEED, seed]), {"max_evals": calls * dim, "seed": seed}
    result = ms.minimize(lambda x: function(x) + rng.normal(), [start] * dim, noisy=True, **options)
    return {"shape": shape, "N": dim} | judged(result, *[function(result.x)] * 2)


def long() -> pd.DataFrame:
    cases = product(LONG, LONG_DIMS, CALLS_PER_VARIABLE)
    jobs = (
        delayed(in_many_variables)(*case, seed)
        for case in cases
        for seed in range(LONG[case[0]][2])
    )
    return pd.DataFrame(Parallel(-1)(jobs))


def valley() -> pd.DataFrame:
    jobs = (delayed(in_the_valley)(*case, seed) for case in CASES for seed in range(RUNS))
    return pd.DataFrame(Parallel(-1)(jobs))


def family() -> pd.DataFrame:
    jobs = [delayed(in_the_family)(dim, run) for dim in DIMS for run in range(PROBLEMS_PER_DIM)]
    return pd.DataFrame(Parallel(-1)(jobs + [delayed(in_a_bowl)(run) for run in range(BOWL_RUNS)]))


def tally(runs: pd.DataFrame) -> pd.Series:
    return pd.Series(
        {
            "runs": len(runs),
            "successes": runs.success.sum(),
            "premature": (runs.success & ~runs.near).sum(),
            "near": runs.near.sum(),
            "limit holds": runs.holds.sum(),
            "limit is finite": runs.finite.sum(),
            "covered": runs.covered.sum(),
        }
    )


def verdict_table(runs: pd.DataFrame, keys: list[str]) -> str:
    return markdown(runs.groupby(keys, sort=False).apply(tally).reset_index())


def page(valley: pd.DataFrame, family: pd.DataFrame, long: pd.DataFrame) -> list[str | Claim]:
    return [
        "# Under noise: the interval and the verdict",
        *claims(valley, family),
        *claims_in_many_variables(long),
        """
        `python -m studies.noisy_honesty`. The columns count runs of `noisy=True`. A run is near if
        what could still be gained is within the width of its interval, and a success is premature
        if the run is not near. The limit holds if that gain is at most `gap_limit`, as it always is
        where the limit is infinite. A run is covered if its 95% interval holds the true value at
        the answer. [The study of few calls](noisy_few_calls.md#the-verdict) has the same counts on
        other problems.
        """,
        "## Rosenbrock's valley",
        "From (-1.2, 1), with seeds from 0.",
        verdict_table(valley, ["noise", "budget"]),
        "## Many variables",
        f"""
        Rosenbrock's valley from zeros, and a round bowl from threes, under standard normal noise.
        The budgets are {", ".join(map(str, CALLS_PER_VARIABLE))} calls per variable, which are
        too few to follow the valley to its end.
        """,
        verdict_table(long, ["shape", "N"]),
        "## Mixed problems",
        f"""
        Problems of [the noisy family](../docs/tuning.md#the-noisy-profiles), from a seed ({SEED})
        that nothing was tuned on. Some have several minima, so the gain is what a search without
        noise finds from the answer. The last row is a round bowl with {BOWL_BUDGET} calls.
        """,
        verdict_table(family, ["problems"]),
    ]


def claims(valley: pd.DataFrame, family: pd.DataFrame) -> list[Claim]:
    total = tally(pd.concat([valley, family]))
    covered = total.covered / total.runs
    figure = f"{covered:.1%} of {total.runs} runs"
    found = [Claim("Coverage of the 95% interval", figure, "93% to 97%", 0.93 <= covered <= 0.97)]
    for name, runs in {"a curved valley": valley, "mixed problems": family}.items():
        own = tally(runs)
        shares = {
            "Premature successes": (own.premature, own.successes, 0, 0.05),
            "Successes among near runs": (own.successes - own.premature, own.near, 0.5, 1),
            "Runs within their `gap_limit`": (own["limit holds"], own.runs, 0.9, 1),
        }
        for claim, (count, whole, low, high) in shares.items():
            target = f"at least {low:.0%}" if low else f"at most {high:.0%}"
            is_met = low <= count / whole <= high
            found.append(Claim(f"{claim} on {name}", f"{count} of {whole}", target, is_met))
    return found


def claims_in_many_variables(long: pd.DataFrame) -> list[Claim]:
    valleys, bowls = (tally(long[long["shape"] == shape]) for shape in LONG)
    earned = bowls.successes - bowls.premature
    return [
        Claim(
            "Premature successes in valleys of 8 to 20 variables",
            f"{valleys.premature} of {valleys.runs} runs",
            "at most 5%",
            valleys.premature <= 0.05 * valleys.runs,
        ),
        Claim(
            "Successes in solved bowls of those sizes",
            f"{earned} of {bowls.near}",
            "at least 80%",
            earned >= 0.8 * bowls.near,
        ),
    ]


if __name__ == "__main__":
    run_study("noisy_honesty", {"valley": valley, "family": family, "long": long}, page)
