"""Koshel's search against Optuna's on the noisy profile, and the shipped rows on new problems."""

from itertools import product

import pandas as pd

import metasimplex as ms
from studies.reporting import markdown, run_study
from studies.searches import SEARCHES

DIM, BUDGET, RUNS, SEEDS = 3, 80, 18, range(3)
FRESH_RUNS, FRESH_SEED = 240, 100
BETWEEN = (4, 6, 10, 20)


def fresh(factors, dim: int, runs: int) -> dict:
    score = ms.score(factors, dim, "noisy", runs=runs, seed=FRESH_SEED, n_jobs=-1)
    return {"fom": score.fom, "low": score.fom_interval[0], "high": score.fom_interval[1]}


def winners() -> pd.DataFrame:
    records = []
    for name, seed in product(("Koshel", "TPE", "CMA-ES"), SEEDS):
        options = {"budget": BUDGET, "runs": RUNS, "contractions": 2, **SEARCHES[name]}
        table = ms.tune("noisy", DIM, seed=seed, **options)
        records.append({"search": name, "seed": seed} | fresh(table, DIM, FRESH_RUNS))
    return pd.DataFrame(records)


def between() -> pd.DataFrame:
    return pd.DataFrame([{"N": dim} | fresh("noisy", dim, FRESH_RUNS // 2) for dim in BETWEEN])


def page(winners: pd.DataFrame, between: pd.DataFrame) -> list[str]:
    foms = winners.pivot(index="search", columns="seed", values="fom").add_prefix("seed ")
    rows = ms.Table.load("noisy").to_frame().rename(columns={"dim": "N"})
    shown = rows.loc[:, "N":"stride"].join(rows[["fom", "fom_low", "fom_high"]])
    return [
        "# The noisy table",
        """
        `python -m studies.noisy_searches`. The FOM is the true error at a fixed budget, as a
        multiple of that with the standard factors and untuned controls, on [the noisy
        family](../docs/tuning.md#the-noisy-profile). It averages `auto` and the simplex alone; [the
        ablation](noisy_optimizers.md#what-each-part-adds) takes them apart.
        """,
        "## The shipped rows",
        "Each with its 95% interval, on problems that the search did not see:",
        markdown(shown, dict.fromkeys(shown.columns[1:], ".3g")),
        f"Between the rows, on {FRESH_RUNS // 2} problems each (seed {FRESH_SEED}):",
        markdown(between),
        "## Koshel's search against Optuna's",
        f"""
        Each search tunes N = {DIM} with {BUDGET} candidates and the same {RUNS} problems. Its row
        is scored on {FRESH_RUNS} others (seed {FRESH_SEED}), with a 95% margin of about
        {((winners.high - winners.low) / 2).max():.2f}. A row that kept the untuned settings scores
        1.
        """,
        markdown(foms.assign(mean=foms.mean(axis=1)).reset_index()),
    ]


if __name__ == "__main__":
    run_study("noisy_searches", {"winners": winners, "between": between}, page)
