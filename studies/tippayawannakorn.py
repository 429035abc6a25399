"""Tables 1 and 2 of Tippayawannakorn and Pichitlamken (2013), beside our runs."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import metasimplex as ms
from studies.index import Claim
from studies.noisy_functions import TIPPAYAWANNAKORN
from studies.reporting import DATA, markdown, run_study

RUNS, BUDGET = 20, 102_300  # which leaves the search the paper's 100,000
KEY = ["noise", "method", "function"]
STEPS = ("5%", "1e-4")
COMMON_RUNS = 3


def printed() -> pd.DataFrame:
    return pd.read_csv(DATA / "tippayawannakorn_2013.csv")


def one_run(noise: float, method: str, function: int, step: str, seed, common: bool) -> list[float]:
    error, start = TIPPAYAWANNAKORN[function - 1][:2]
    rng, start = np.random.default_rng(seed), np.array(start, float)
    optimizer = ms.Optimizer(
        start,
        # The paper's NM is NMSM with no memory.
        **{"method": "NMSM", "sampling": {"radius": 0}} if method == "NM" else {"method": method},
        step=np.where(start, 0.05 * start, 0.00025) if step == "5%" else 1e-4,
        max_evals=BUDGET,
        common_random_numbers=common,
        history=False,
    )
    shared = rng.standard_normal(BUDGET * common)
    while not optimizer.done:
        asked = optimizer.ask()
        is_new = np.append(True, (asked[1:] != asked[:-1]).any(axis=1))
        errors = np.array([error(x) for x in asked[is_new]])[is_new.cumsum() - 1]
        draws = (
            shared[np.array(optimizer.streams()) % BUDGET]
            if common
            else rng.standard_normal(len(asked))
        )
        optimizer.tell((1 + errors + noise * draws).tolist())
    result = optimizer.result()
    estimate = result.final_simplex[1][0]
    return [np.log10(result.nfev - result.replications), abs(estimate - 1), error(result.x)]


def one_row(index: int, noise: float, method: str, function: int, step: str, common: bool) -> dict:
    count = COMMON_RUNS if common else RUNS
    means = np.mean(
        [one_run(noise, method, function, step, [index, run], common) for run in range(count)], 0
    )
    setting = {"noise": noise, "method": method, "function": function, "step": step}
    return setting | dict(zip(("effort", "deviation", "error"), means, strict=True))


def runs(common: bool) -> pd.DataFrame:
    cases = product(printed()[KEY].itertuples(), STEPS)
    return pd.DataFrame(Parallel(-1)(delayed(one_row)(*row, step, common) for row, step in cases))


def page(runs: pd.DataFrame, common: pd.DataFrame) -> list[str | Claim]:
    both = runs.merge(printed(), on=KEY, suffixes=("", "_printed"))
    shared = common.merge(printed(), on=KEY, suffixes=("", "_printed"))
    main = both[both.step == STEPS[0]]
    return [
        "# Tippayawannakorn's tables",
        *claims(orderings(main).iloc[0]),
        f"""
        `python -m studies.tippayawannakorn`. Each algorithm of Tippayawannakorn and Pichitlamken
        (2013) runs {RUNS} times on each function and noise level, until the simplex is smaller than
        1e-4 by the paper's equation 5, or for 100,000 outputs. Seeds are the row of [the printed
        tables](../studies/data/tippayawannakorn_2013.csv) and the run.

        The paper cannot be followed to the letter:

        - It defines L with the natural logarithm. Its values would then mean 12 outputs, fewer than
          the first simplex takes, so L is in base 10 here.
        - It defines D by the true value at the answer, but its D grows with the noise and ignores
          how far off the start is. Both are given: D for the search's own estimate, and the true
          error.
        - Its first step, 1e-4, is the size at which a run stops. The runs are made with that, and
          with the 5% step of MATLAB's `fminsearch`, which the paper modified.
        - It uses common random numbers, which would cancel its additive noise. The runs are made
          both with those and with a draw for every call.
        """,
        "## With independent noise",
        """
        With the 5% step, Table 1 agrees in its order and mostly in its size, but our adaptive
        methods with a memory sample more. Table 2 does not agree: our runs end further off, and
        only the lead of the three adaptive methods over most others carries over. With the paper's
        own step, every method stops almost where it starts.

        These are the means over the functions and noise levels:
        """,
        markdown(overview(both), dict.fromkeys(overview(both), ".2f")),
        "The rank correlation of the nine algorithms' means with the printed ones:",
        markdown(orderings(both), {"L": ".2f", "D": ".2f", "true error against D": ".2f"}),
        "## With common random numbers",
        f"""
        Each case has {COMMON_RUNS} runs here. This reading fits the size of Table 2 better, but not
        its order. The noise cancels, so with the 5% step most methods find the minimum, and D is
        only the error of the mean of six shared draws: 0.33 deviations. The paper's D for plain
        Nelder-Mead is about 0.8 deviations on five functions, which is the mean size of one draw.
        So it fits runs in which all replications shared one draw. Neither reading reproduces the
        whole table.
        """,
        markdown(overview(shared), dict.fromkeys(overview(shared), ".2f")),
        markdown(orderings(shared), {"L": ".2f", "D": ".2f", "true error against D": ".2f"}),
        "D of plain Nelder-Mead by function, in noise deviations:",
        markdown(plain_method(main, shared), dict.fromkeys(range(1, 7), ".2f")),
        "## Table 1",
        "L with independent noise and the 5% step, ours / printed, by function.",
        wide(main, lambda row: f"{row.effort:.2f} / {row.effort_printed:.2f}"),
        "## Table 2",
        "D of the same runs, ours / printed, with our true error in brackets.",
        wide(
            main, lambda row: f"{row.deviation:.2f} / {row.deviation_printed:.2f} ({row.error:.2f})"
        ),
    ]


def overview(both: pd.DataFrame) -> pd.DataFrame:
    means = both.groupby(["step", "method"], sort=False).mean()
    columns = {}
    for label, name in (("L", "effort"), ("D", "deviation"), ("true error", "error")):
        if f"{name}_printed" in means:
            columns[f"{label}, printed"] = means.loc[STEPS[0], f"{name}_printed"]
        columns |= {f"{label}, {step}": means.loc[step, name] for step in STEPS}
    return pd.DataFrame(columns).reset_index()


def plain_method(independent: pd.DataFrame, common: pd.DataFrame) -> pd.DataFrame:
    def by_function(rows: pd.DataFrame, column: str) -> pd.Series:
        rows = rows[rows.method == "NM"]
        return (rows[column] / rows.noise).groupby(rows.function).mean()

    readings = {"printed": by_function(independent, "deviation_printed")}
    readings["independent, 5%"] = by_function(independent, "deviation")
    for step in STEPS:
        readings[f"common, {step}"] = by_function(common[common.step == step], "deviation")
    return pd.DataFrame(readings).T.reset_index(names="reading")


def orderings(both: pd.DataFrame) -> pd.DataFrame:
    records = []
    for step, rows in both.groupby("step", sort=False):
        ranks = rows.drop(columns="step").groupby("method").mean().corr("spearman")
        records.append(
            {
                "step": step,
                "L": ranks.effort.effort_printed,
                "D": ranks.deviation.deviation_printed,
                "true error against D": ranks.error.deviation_printed,
            }
        )
    return pd.DataFrame(records)


def wide(rows: pd.DataFrame, cell) -> str:
    cells = rows.assign(cell=rows.apply(cell, axis=1))
    table = cells.pivot_table("cell", ["noise", "method"], "function", "first", sort=False)
    return markdown(table.reset_index(), {"noise": ".2f"})


def claims(correlations: pd.Series) -> list[Claim]:
    figure = f"{correlations.L:.2f} with Table 1, and {correlations.D:.2f} with Table 2"
    return [Claim("Rank correlation with Tippayawannakorn's results", figure)]


if __name__ == "__main__":
    run_study(
        "tippayawannakorn", {"runs": partial(runs, False), "common": partial(runs, True)}, page
    )
