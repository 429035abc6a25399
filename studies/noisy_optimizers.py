"""`noisy=True` against DN-IR, CMA-ES and Py-BOBYQA, on test functions and on simulations."""

import math
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from studies import noisy_solvers
from studies.index import Claim
from studies.noisy_functions import NEDDERMEIJER, REPLICATION_SIZE, VARIANCE_TIMES_SIZE
from studies.noisy_solvers import OURS, Job
from studies.reporting import embed, geometric_mean, markdown, new_figure, run_study
from studies.simulations import SIMULATIONS
from studies.solvers import quietly

RUNS, PEER_RUNS = 20, 10  # the peers have nine set-ups between them, and are slow
SWEEP_RUNS = 3
FUNCTION_BUDGET, SIMULATION_BUDGET = 5000, 1000
BUDGETS = (300, 1000, 3000, 10_000, 30_000)
DEVIATION = math.sqrt(VARIANCE_TIMES_SIZE / REPLICATION_SIZE)
PAIRED = ", paired"
PROBLEMS = (*NEDDERMEIJER, *SIMULATIONS, *(name + PAIRED for name in SIMULATIONS))


def job_of(problem: str, seed: int, budget: int | None = None) -> Job:
    if problem in NEDDERMEIJER:
        error, start, limit, step = NEDDERMEIJER[problem]
        ones = np.ones(len(start))

        def sample(x, rng):
            return error(x) + DEVIATION * rng.standard_normal()

        box = -limit * ones, limit * ones
        return Job(sample, start * ones, *box, step * ones, budget or FUNCTION_BUDGET, False, seed)
    model = SIMULATIONS[problem.removesuffix(PAIRED)]
    ones, paired = np.ones(len(model.start)), problem.endswith(PAIRED)
    box = model.lowest * ones, np.inf * ones
    return Job(model, model.start * ones, *box, None, budget or SIMULATION_BUDGET, paired, seed)


def true_error(problem: str, x: np.ndarray) -> float:
    if problem in NEDDERMEIJER:
        return NEDDERMEIJER[problem].error(x)
    model = SIMULATIONS[problem.removesuffix(PAIRED)]
    return model.mean(x) - model.least


def summary(problem: str, name: str, budget: int | None = None, runs: int = 0) -> dict:
    runs = runs or (RUNS if name in OURS else PEER_RUNS)
    jobs = [job_of(problem, seed, budget) for seed in range(runs)]
    solver = (OURS | noisy_solvers.peers(jobs[0].budget))[name]
    with quietly():
        errors = pd.Series([true_error(problem, solver(job)) for job in jobs])
    setting = {"problem": problem, "solver": name, "budget": jobs[0].budget}
    return setting | {"mean": errors.mean(), "error": errors.sem(), "median": errors.median()}


def measure(cases) -> pd.DataFrame:
    # Workers import this module by name, so that each keeps its simulations' true values.
    from studies.noisy_optimizers import summary

    return pd.DataFrame(Parallel(-1, batch_size=1)(delayed(summary)(*case) for case in cases))


def peer_cases() -> list[tuple[str, str]]:
    return [
        (each, name) for each in PROBLEMS for name in noisy_solvers.peers(job_of(each, 0).budget)
    ]


PARTS = {
    "ours": partial(measure, list(product(PROBLEMS, ["noisy=True", "simplex alone"]))),
    "published": partial(measure, list(product(PROBLEMS, ["DN-IR"]))),
    "peers": partial(measure, peer_cases()),
    "budgets": partial(measure, list(product(NEDDERMEIJER, ["noisy=True"], BUDGETS, [SWEEP_RUNS]))),
    "published_budgets": partial(measure, list(product(NEDDERMEIJER, ["DN-IR"], BUDGETS))),
}


def page(
    ours: pd.DataFrame,
    published: pd.DataFrame,
    peers: pd.DataFrame,
    budgets: pd.DataFrame,
    published_budgets: pd.DataFrame,
) -> list[str | Claim]:
    peers[["solver", "set-up"]] = peers.solver.str.split(" ", n=1, expand=True)
    best = peers.loc[peers.groupby(["problem", "solver"])["mean"].idxmin()]
    both = pd.concat([ours, published, best])
    compared = ["noisy=True", "DN-IR", "CMA-ES", "Py-BOBYQA"]
    means = both.pivot(index="problem", columns="solver", values="mean").loc[list(PROBLEMS)]
    return [
        "# Under noise: `noisy=True` against its peers",
        *claims(means),
        f"""
        `python -m studies.noisy_optimizers`. A figure is the mean true error at the answer over
        seeds 0 to {RUNS - 1} (to {PEER_RUNS - 1} for CMA-ES and Py-BOBYQA), with its standard
        error. None of these problems is in the family that the noisy table and the search's
        constants were tuned on. They are not wholly unseen,
        though: failures on them led to the search's rules at bounds and under pairing, and to the
        poles and plateaus in that family. [Another study](noisy_few_calls.md) has smaller budgets.

        All get the same budget, bounds and start. `noisy=True` spends part of its budget on
        measuring its answer, and the others search with all of theirs. Each peer runs in several
        set-ups, and the best for each problem is shown: CMA-ES (the `cmaes` package) by population
        x replications, answering with its mean, and Py-BOBYQA with `objfun_has_noise` by
        replications per point. DN-IR has level 0.05 and growth 1.5.
        """,
        "## Neddermeijer's functions",
        f"""
        {FUNCTION_BUDGET} replications, each with independent normal noise of variance 5. The
        bounds, starts and steps are those of the paper's Table III.
        {verdict(means.loc[list(NEDDERMEIJER)])}
        """,
        table(both, NEDDERMEIJER, compared),
        embed(
            figure(pd.concat([budgets, published_budgets])),
            "noisy_budgets",
            "True error against the budget",
        ),
        f"In this figure, `noisy=True` has {SWEEP_RUNS} seeds.",
        "## Simulations",
        f"""
        {SIMULATION_BUDGET} replications of [four models](../studies/simulations.py): three queues
        in tandem (3 variables), an (s, S) inventory policy (2), a project network (8) and a
        clinic's appointments (6). Each has lower bounds only, a poor start and no given step. True
        values come from 20,000 further replications. "Paired" runs give every solver common random
        numbers. {verdict(means.drop(list(NEDDERMEIJER)))}
        """,
        table(both, PROBLEMS[len(NEDDERMEIJER) :], compared),
        "## What the surrogate adds",
        """
        The mean true error as a multiple of that of `noisy=True`, with the geometric mean in the
        last row. "Simplex alone" is `method="nelder-mead"`.
        """,
        ablation(means),
    ]


def verdict(means: pd.DataFrame) -> str:
    own, count = means["noisy=True"], len(means)
    wins = {peer: int((own < means[peer]).sum()) for peer in ("CMA-ES", "Py-BOBYQA")}
    return (
        f"`noisy=True` has at most {(own / means['DN-IR']).max():.2f} of the error of DN-IR. It is "
        f"ahead of CMA-ES on {wins['CMA-ES']} of {count}, and of Py-BOBYQA on {wins['Py-BOBYQA']}."
    )


def table(results: pd.DataFrame, problems, solvers: list[str]) -> str:
    def cell(row: pd.Series) -> str:
        setup = "" if pd.isna(row["set-up"]) else f" ({row['set-up']})"
        return f"{row['mean']:.3g} ± {row.error:.2g}{setup}"

    cells = results.assign(cell=results.apply(cell, axis=1))
    wide = cells.pivot(index="problem", columns="solver", values="cell")
    return markdown(wide.loc[list(problems), solvers].reset_index())


def ablation(means: pd.DataFrame) -> str:
    ratios = means[list(OURS)[1:]].div(means["noisy=True"], axis=0)
    ratios.loc["all"] = ratios.agg(geometric_mean)
    return markdown(ratios.reset_index(), dict.fromkeys(ratios, ".2f"))


def figure(budgets: pd.DataFrame):
    picture = new_figure(11, 2.8)
    panels = picture.subplots(1, len(NEDDERMEIJER), sharey=True)
    for axes, problem in zip(panels, NEDDERMEIJER, strict=True):
        for solver, runs in budgets[budgets.problem == problem].groupby("solver"):
            axes.errorbar(runs.budget, runs["mean"], runs.error, marker=".", label=solver)
        axes.set(xscale="log", yscale="log", xlabel="replications", title=problem)
    panels[0].set_ylabel("mean true error")
    panels[0].legend()
    return picture


def claims(means: pd.DataFrame) -> list[Claim]:
    ratios, functions = means.rdiv(means["noisy=True"], axis=0), list(NEDDERMEIJER)
    worst = ratios.loc[functions, "DN-IR"].max()
    return [
        Claim(
            "True error under noise over DN-IR's, on the worst of five functions",
            f"{worst:.2f}",
            "at most 0.5",
            worst <= 0.5,
        ),
        *(
            Claim(
                f"Noisy cases with less error than {peer}",
                f"{(ratios[peer] < 1).sum()} of {len(ratios)}",
                "4 of the 5 functions",
                (ratios.loc[functions, peer] < 1).sum() >= 4,
            )
            for peer in ("CMA-ES", "Py-BOBYQA")
        ),
    ]


if __name__ == "__main__":
    run_study("noisy_optimizers", PARTS, page)
