"""Koshel's search against Optuna's samplers, at equal budgets, judged on fresh problems."""

import time
from itertools import product

import pandas as pd

import metasimplex as ms
from studies.index import Claim
from studies.reporting import embed, markdown, new_figure, run_study

DIMS = (2, 7, 12)
BUDGETS = (40, 100, 400)
SEEDS = range(6)
RUNS = 300
FRESH_RUNS, FRESH_SEED = 5000, 100
SEARCHES = {
    "Koshel": {"search": "koshel"},
    "TPE": {"search": "optuna", "sampler": "tpe"},
    "CMA-ES": {"search": "optuna", "sampler": "cmaes"},
    "random": {"search": "optuna", "sampler": "random"},
}


def winners() -> pd.DataFrame:
    records = []
    for (name, options), budget, seed in product(SEARCHES.items(), BUDGETS, SEEDS):
        started = time.process_time()
        table = ms.tune("parabolic", DIMS, seed=seed, budget=budget, runs=RUNS, **options)
        seconds = time.process_time() - started
        for dim in DIMS:
            score = ms.score(table, dim, runs=FRESH_RUNS, seed=FRESH_SEED, n_jobs=-1)
            setting = {"search": name, "budget": budget, "seed": seed, "dim": dim}
            figures = {"fom": score.fom, "failure_rate": score.failure_rate, "seconds": seconds}
            records.append(setting | figures)
    return pd.DataFrame(records)


def page(winners: pd.DataFrame) -> list[str | Claim]:
    cells = winners.groupby(["dim", "budget", "search"]).fom.agg(
        lambda fom: f"{fom.mean():.3f} ({fom.max():.3f})"
    )
    foms = cells.unstack()[list(SEARCHES)].rename_axis(["N", "budget"]).reset_index()
    winners["excess"] = winners.fom - winners.groupby("dim").fom.transform("min")
    summary = winners.groupby(["budget", "search"])[["excess", "seconds"]].mean().unstack()
    return [
        "# Koshel's search against Optuna's",
        *claims(summary.excess.loc[BUDGETS[-1]]),
        f"""
        `python -m studies.searches`. Each search gets the same budget of candidates, the same
        ranges and, for each of the seeds {SEEDS[0]} to {SEEDS[-1]}, the same {RUNS} parabolic
        problems. Its row is then scored on {FRESH_RUNS} problems that no search saw (seed
        {FRESH_SEED}). A row that kept the standard factors scores 1. Koshel's search makes one
        start per 100 candidates, and a start that converges leaves the rest of its share. The
        highest failure rate of any row is {winners.failure_rate.max():.1%}.
        """,
        embed(figure(winners), "searches", "FOM of the winner against the budget"),
        "Mean FOM over the seeds, with the worst seed in brackets:",
        markdown(foms),
        "Mean distance from the best FOM found for each N:",
        markdown(summary.excess[list(SEARCHES)].reset_index(), dict.fromkeys(SEARCHES, ".4f")),
        "Processor seconds per table, validation included:",
        markdown(summary.seconds[list(SEARCHES)].reset_index(), dict.fromkeys(SEARCHES, ".1f")),
    ]


def figure(winners: pd.DataFrame):
    picture = new_figure(10, 3.2)
    panels = picture.subplots(1, len(DIMS))
    for axes, dim in zip(panels, DIMS, strict=True):
        for index, name in enumerate(SEARCHES):
            runs = winners.query("dim == @dim and search == @name")
            axes.plot(runs.groupby("budget").fom.mean(), color=f"C{index}", label=name)
            shifted = runs.budget * 1.03 ** (index - 1.5)
            axes.plot(shifted, runs.fom, ".", color=f"C{index}", alpha=0.5)
        axes.set(xscale="log", xlabel="candidates", ylabel="FOM", title=f"N = {dim}")
        axes.set_xticks(BUDGETS, labels=map(str, BUDGETS))
        axes.minorticks_off()
    panels[0].legend()
    return picture


def claims(excess: pd.Series) -> list[Claim]:
    listed = "; ".join(f"{name} {excess[name]:.3f}" for name in SEARCHES)
    return [Claim(f"FOM above the best found, after {BUDGETS[-1]} candidates", listed)]


if __name__ == "__main__":
    run_study("searches", {"winners": winners}, page)
