"""Neddermeijer's screening microsimulation: standard and tuned factors, on synthetic counts."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import optimize

import metasimplex as ms
from studies.index import Claim
from studies.reporting import markdown, run_study, with_margin
from studies.simulators import screening as model

SEEDS, BUDGET, SIZE = 60, 250, 50_000  # as for the paper's benchmark with one run per point
TWIN_SIZE = 2 * 10**7
UNPAIRED = {"noisy": True, "common_random_numbers": False, "max_evals": BUDGET}
PAIRED = UNPAIRED | {"common_random_numbers": True}
SOLVERS = {
    "BM": UNPAIRED | {"method": "BM", "sampling": {"replications": 1}},
    "SS-IS": UNPAIRED | {"method": "SS-IS", "sampling": {"growth": 1.25}},
    "nelder-mead, standard": UNPAIRED | {"method": "nelder-mead", "factors": "standard"},
    "nelder-mead, tuned": UNPAIRED | {"method": "nelder-mead"},
    "auto, standard": UNPAIRED | {"factors": "standard"},
    "auto, tuned": UNPAIRED,
    "auto, tuned, paired": PAIRED,
    "auto, tuned, five times the runs": UNPAIRED | {"max_evals": 5 * BUDGET},
    "residuals": UNPAIRED | {"residuals": True},
    "residuals, paired": PAIRED | {"residuals": True},
    "residuals, five times the runs": UNPAIRED | {"residuals": True, "max_evals": 5 * BUDGET},
}
PRINTED = {"BM": 0.70, "SS-IS": 0.04}  # the final errors of Table V


def twin() -> pd.DataFrame:
    counts, optimum = model.synthetic_counts(), np.array(model.PRINTED_OPTIMUM)
    exact = model.analytic_rates(optimum, counts)
    simulated = model.simulated_rates(optimum, counts, np.random.default_rng(0), TWIN_SIZE)
    errors = (simulated - exact) / np.sqrt(exact / TWIN_SIZE)
    return pd.DataFrame({"relative": simulated / exact - 1, "errors": errors})


def counted_misfit(
    counts: np.ndarray, sizes: list[int], usual_size: int, as_residuals: bool
) -> Callable:
    def misfit(x, rng, size=usual_size):
        sizes.append(size)
        rates = model.simulated_rates(x, counts, rng, size)
        return (model.pearson_residuals if as_residuals else model.chi_square)(rates, counts)

    return misfit


def one_seed(seed: int) -> list[dict]:
    counts, records = model.synthetic_counts(seed), []
    least = optimize.minimize(
        model.analytic_misfit,
        model.PRINTED_OPTIMUM,
        (counts,),
        "COBYQA",
        bounds=model.BOUNDS,
        options={"scale": True},
    ).fun
    for solver, options in SOLVERS.items():
        sizes = []
        misfit = counted_misfit(
            counts, sizes, SIZE * BUDGET // options["max_evals"], "residuals" in options
        )
        result = ms.minimize(
            misfit, model.START, bounds=model.BOUNDS, step=model.STEP, seed=seed, **options
        )
        error = model.analytic_misfit(result.x, counts) - least
        records.append({"solver": solver, "error": error, "millions": sum(sizes) / 1e6})
    return records


def runs() -> pd.DataFrame:
    seeds = Parallel(-1)(delayed(one_seed)(seed) for seed in range(SEEDS))
    return pd.DataFrame([record for records in seeds for record in records])


def page(twin: pd.DataFrame, runs: pd.DataFrame) -> list[str | Claim]:
    errors = runs.groupby("solver", sort=False).error
    table = pd.DataFrame(
        {
            "mean error": errors.agg(with_margin, decimals=3),
            "median": errors.median(),
            "below 0.5": errors.agg(lambda error: (error < 0.5).sum()),
            "millions simulated": runs.groupby("solver").millions.mean(),
            "paper's mean": pd.Series(PRINTED),
        },
        index=pd.Index(SOLVERS, name="solver"),
    )
    return [
        "# Neddermeijer's screening model",
        *claims(errors.median()),
        f"""
        `python -m studies.screening`. [The simulator](../studies/simulators/screening.py) follows
        the tumours of {SIZE} women through four yearly screens. Three rates are fitted to 18 counts
        by chi-square. **The counts are synthetic**: the paper does not print those of the HIP
        trial, so each seed draws its own from the model at the printed optimum, with an attendance
        of our choosing. `python studies/simulators/screening.py counts.csv` fits real ones, and the
        head of that file describes the columns.
        """,
        f"""
        The model has formulas too. With {TWIN_SIZE // 10**6} million women, the simulation's 18
        rates are within {twin.relative.abs().max():.1%} of them, or {twin.errors.abs().max():.1f}
        standard errors. A run's error is the formulas' chi-square at its answer, less their least.
        """,
        f"""
        {SEEDS} seeds, from the paper's start, steps and bounds, with {BUDGET} runs of the
        simulation each. `SS-IS`, the paper's best, lets the runs grow to 500,000 women, and so
        simulates far more. "Standard" changes only the four factors. "Paired" uses common random
        numbers, the default for an objective with an `rng`. Means have 95% margins. The paper's
        errors are on other counts, so only their order is comparable.
        """,
        markdown(table.reset_index(), {"millions simulated": ".1f", "paper's mean": ".2f"}),
        """
        A simulated count divides each term, so the mean of the simulation's chi-square has its
        minimum a little off the formulas'. That is why the same women in five times the runs do
        worse. With `residuals=True`, the squares of the mean residuals are minimized, which leaves
        out the variance of the simulation. A smaller bias remains, from the root in each residual.
        """,
    ]


def claims(errors: pd.Series) -> list[Claim]:
    listed = "; ".join(
        f"{name} {errors[name]:.2f}"
        for name in ("residuals", "auto, tuned", "auto, standard", "BM")
    )
    return [Claim("Median error on the screening model", listed)]


if __name__ == "__main__":
    run_study("screening", {"twin": twin, "runs": runs}, page)
