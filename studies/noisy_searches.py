"""Koshel's search against Optuna's on the noisy profile, and the shipped rows on new problems."""

from itertools import product

import pandas as pd

import metasimplex as ms
from metasimplex.families.family import Candidate, Problems, Stream
from metasimplex.families.noisy import Noisy
from metasimplex.tuning import koshel, optuna_search, statistics
from metasimplex.tuning.execution import Plan, execute, together
from metasimplex.tuning.race import Race
from metasimplex.tuning.score import measure
from metasimplex.tuning.settings import search_settings
from studies.index import Claim
from studies.reporting import markdown, run_study

DIM, BUDGET, RUNS, SEEDS = 5, 64, 24, range(2)
FRESH_RUNS, FRESH_SEED = 150, 100
BETWEEN = (4, 6, 10, 20)
SEARCHES = {"Koshel": ("koshel", None), "TPE": ("optuna", "tpe"), "CMA-ES": ("optuna", "cmaes")}


def best_candidate(name: str, seed: int) -> Plan[Candidate]:
    """Run the search alone. `tune` would fall back on the untuned settings, and hide a poor one."""
    family, problems = Noisy(), Problems(DIM, seed, Stream.SEARCH)
    settings = search_settings(family, *SEARCHES[name], 2, BUDGET, None, RUNS, False)
    (standard,) = yield from measure(family, [family.standard()], problems, RUNS)
    search = koshel.search if name == "Koshel" else optuna_search.search
    result = yield from search(Race(family, problems, standard), settings, lambda amount: None)
    return min(result.trials, key=lambda trial: (not trial.complete, trial.loss)).candidate


def winners() -> pd.DataFrame:
    cases, family = list(product(SEARCHES, SEEDS)), Noisy()
    found = execute(together([best_candidate(*case) for case in cases]), -1, False)
    fresh = Problems(DIM, FRESH_SEED, Stream.SCORE)
    plan = measure(family, [family.standard(), *found], fresh, FRESH_RUNS)
    standard, *outcomes = execute(plan, -1, False)
    records = [
        (*case, *statistics.figure_of_merit(family, own, standard))
        for case, own in zip(cases, outcomes, strict=True)
    ]
    return pd.DataFrame(records, columns=["search", "seed", "fom", "low", "high"])


def between() -> pd.DataFrame:
    options = {"runs": FRESH_RUNS, "seed": FRESH_SEED, "n_jobs": -1}
    scores = {dim: ms.score("noisy", dim, "noisy", **options) for dim in BETWEEN}
    records = [(dim, score.fom, *score.fom_interval) for dim, score in scores.items()]
    return pd.DataFrame(records, columns=["N", "fom", "low", "high"])


def page(winners: pd.DataFrame, between: pd.DataFrame) -> list[str | Claim]:
    foms = winners.pivot(index="search", columns="seed", values="fom").add_prefix("seed ")
    rows = ms.Table.load("noisy").to_frame().rename(columns={"dim": "N"})
    shown = rows.loc[:, "N":"stride"].join(rows[["fom", "fom_low", "fom_high"]])
    return [
        "# The noisy table",
        *claims(rows),
        """
        `python -m studies.noisy_searches`. The FOM is the true error at a fixed budget, as a
        multiple of that with the standard factors and untuned controls, on [the noisy
        family](../docs/tuning.md#the-noisy-profile). It averages `auto` and the simplex alone; [the
        ablation](noisy_optimizers.md#what-each-part-adds) takes them apart.
        """,
        "## The shipped rows",
        """
        Each with its 95% interval, on problems that the search did not see. A FOM of 1 marks a row
        whose best candidate was not clearly better, and which keeps the untuned settings.
        """,
        markdown(shown, dict.fromkeys(shown.columns[1:], ".3g")),
        f"Between the rows, on {FRESH_RUNS} problems each (seed {FRESH_SEED}):",
        markdown(between),
        "## Koshel's search against Optuna's",
        f"""
        Each search tunes N = {DIM} with {BUDGET} candidates and the same {RUNS} problems. Its best
        candidate is scored on {FRESH_RUNS} others (seed {FRESH_SEED}), with a 95% margin of about
        {((winners.high - winners.low) / 2).max():.2f}.
        """,
        markdown(foms.assign(mean=foms.mean(axis=1)).reset_index()),
    ]


def claims(rows: pd.DataFrame) -> list[Claim]:
    gains = rows.gain_over_standard
    saved = f"{gains.min():.0%} to {gains.max():.0%}"
    return [Claim("True error that the `noisy` rows save, on their own family", saved)]


if __name__ == "__main__":
    run_study("noisy_searches", {"winners": winners, "between": between}, page)
