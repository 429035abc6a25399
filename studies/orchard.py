"""A pest model of Kazmierczak's size: standard and tuned factors on 3000 doses."""

import contextlib

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import optimize

import metasimplex as ms
from studies.index import Claim
from studies.reporting import markdown, run_study, with_margin
from studies.simulators import orchard as model

SEEDS, BUDGET = 10, 12_000
FRESH_SEEDS = range(1000, 1050)
MARKS = (3103, 6000)  # the first is the paper's simplex, and its 102 iterations at one call each
SOLVERS = {
    f"{method}, {name}": {"method": method, "factors": factors}
    for method in ("complex", "auto")
    for name, factors in (("standard", "standard"), ("tuned", "general"))
}
PEERS = ("Powell", "L-BFGS-B")


class Spent(Exception):
    pass


class Tally:
    """The surplus of a schedule after rounding, with the best so far, up to the budget."""

    def __init__(self, seed: int) -> None:
        self.weather, self.bests, self.best = model.draw_weather(seed), [-np.inf], None

    def __call__(self, schedule: np.ndarray, rounds: bool = True) -> float:
        if len(self.bests) > BUDGET:
            raise Spent
        allowed = model.INCREMENT * np.round(schedule / model.INCREMENT)
        value = model.surplus(allowed, self.weather)
        if value > self.bests[-1]:
            self.best = allowed
        self.bests.append(max(value, self.bests[-1]))
        return value if rounds else model.surplus(schedule, self.weather)


def one_run(solver: str, seed: int) -> dict:
    tally, start = Tally(seed), model.calendar()
    if solver in SOLVERS:
        options = {"increments": model.INCREMENT, "maximize": True, "history": False}
        ms.minimize(
            tally, start, bounds=model.BOUNDS, max_evals=BUDGET, **options, **SOLVERS[solver]
        )
    else:
        run_peer(solver, tally, start)
    marks = {f"after {mark}": tally.bests[: mark + 1][-1] for mark in (*MARKS, BUDGET)}
    fresh = np.mean([model.surplus(tally.best, model.draw_weather(each)) for each in FRESH_SEEDS])
    return {"solver": solver, "seed": seed, "start": tally.bests[1], **marks, "new weather": fresh}


def run_peer(method: str, tally: Tally, start: np.ndarray) -> None:
    bounds = [model.BOUNDS] * len(start)
    options = {"xtol": model.INCREMENT, "maxfev": BUDGET} if method == "Powell" else {}
    with contextlib.suppress(Spent):
        optimize.minimize(
            lambda x: -tally(x, rounds=False), start, method=method, bounds=bounds, options=options
        )


def runs() -> pd.DataFrame:
    jobs = (delayed(one_run)(name, seed) for name in (*SOLVERS, *PEERS) for seed in range(SEEDS))
    return pd.DataFrame(Parallel(-1)(jobs))


def gain_of_tuning(runs: pd.DataFrame, method: str) -> str:
    ends = runs.pivot(index="seed", columns="solver", values=f"after {BUDGET}")
    return with_margin(ends[f"{method}, tuned"] - ends[f"{method}, standard"], 0)


def page(runs: pd.DataFrame) -> list[str | Claim]:
    means = runs.drop(columns=["seed", "start"]).groupby("solver", sort=False)
    return [
        "# An orchard of Kazmierczak's size",
        *claims(means[f"after {BUDGET}"].mean()),
        """
        `python -m studies.orchard`. [The simulator](../studies/simulators/orchard.py) is **our own
        model, with invented numbers**, since the paper does not print its own. It has the same
        shape: 6 chemicals in 20 steps of 25 years, in increments up to 125% of the label's rate,
        against pests that evolve resistance. No figure here says anything about real orchards.
        """,
        f"""
        Each of {SEEDS} seeds draws 25 years of weather. The table has the best discounted surplus
        after so many evaluations (higher is better), from a spraying calendar that is worth
        {runs.start.mean():.0f}. The last column scores the answer on {len(FRESH_SEEDS)} other
        weathers. Means have 95% margins. `complex` starts from the middle of the bounds, as the
        paper does. SciPy's Powell and L-BFGS-B know no increments: they search the unrounded model,
        and are credited with the best rounding of any point that they try.
        """,
        markdown(means.agg(with_margin, decimals=0).reset_index()),
        f"""
        On the same weather, the tuned factors change the surplus by
        {gain_of_tuning(runs, "complex")} for `complex`, and by {gain_of_tuning(runs, "auto")} for
        `auto`. They are extrapolated from
        N = 100. No run has converged: the first simplex alone takes 3001 evaluations.
        """,
    ]


def claims(surplus: pd.Series) -> list[Claim]:
    names = "complex, tuned", "complex, standard", "auto, tuned", max(PEERS, key=surplus.get)
    listed = "; ".join(f"{name} {surplus[name]:.0f}" for name in names)
    return [Claim("Surplus of the orchard, with 3000 variables", listed)]


if __name__ == "__main__":
    run_study("orchard", {"runs": runs}, page)
