"""15 to 60 variables: `auto` beside quasi-Newton methods on finite differences."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import optimize

from studies.index import Claim
from studies.optimizers import BUDGET, FALSE_GAP, GAP_LEFT, MISS, geometric
from studies.reporting import markdown, run_study
from studies.scalable_problems import PROBLEMS
from studies.solvers import DIFFERENCING, Counted, ours, quietly, with_differences

DIMS = (15, 30, 60)


def least_from(residuals, start: np.ndarray) -> float:
    tight = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15, "max_nfev": 1000}
    return 2 * optimize.least_squares(residuals, start, **tight).cost


def one_run(solver: str, name: str, dim: int) -> dict:
    """A peer runs twice: with its tolerances off for the target, and as it comes for the stop."""
    residuals, start, budget = PROBLEMS[name][0], PROBLEMS[name][1](dim), BUDGET * (dim + 1)
    to_stop, to_target = (Counted(lambda x: np.square(residuals(x)).sum(), budget) for _ in "ab")
    result = None
    with quietly():
        solve = ours if solver == "auto" else partial(with_differences, solver, is_tight=False)
        result = solve(to_stop, start, None, budget)
    with quietly():
        if solver != "auto":
            with_differences(solver, to_target, start, None, budget)
    least = least_from(residuals, start)
    gap, success = to_stop.values[0] - least, bool(result and result.success)
    calls = (to_stop if solver == "auto" else to_target).calls_to(least + GAP_LEFT * gap)
    is_false = success and result.fun - least_from(residuals, result.x) > FALSE_GAP * gap
    figures = {"target": calls / (dim + 1), "stop": len(to_stop.values) / (dim + 1)}
    return {
        "solver": solver,
        "problem": name,
        "dim": dim,
        **figures,
        "success": success,
        "false": is_false,
    }


def measure(*solvers: str) -> pd.DataFrame:
    cases = product(solvers, PROBLEMS, DIMS)
    return pd.DataFrame(Parallel(-1)(delayed(one_run)(*case) for case in cases))


def page(ours: pd.DataFrame, peers: pd.DataFrame) -> list[str | Claim]:
    runs = pd.concat([ours, peers])
    totals = (
        runs.groupby(["dim", "solver"], sort=False)
        .agg(
            **{
                "to the target": ("target", geometric),
                "solved": ("target", "count"),
                "to the stop": ("stop", geometric),
            },
            successes=("success", "sum"),
            false=("false", "sum"),
        )
        .sort_index(level="dim", sort_remaining=False)
    )
    cells = runs.assign(
        cell=[f"{row.target:.0f}, {row.stop:.0f}".replace("nan", "-") for row in runs.itertuples()]
    )
    detail = cells[cells.dim == DIMS[1]].pivot(index="problem", columns="solver", values="cell")
    return [
        "# 15 to 60 variables, beside finite differences",
        *claims(totals, ours),
        f"""
        `python -m studies.scalable`. There are {len(PROBLEMS)} [smooth
        problems](../studies/scalable_problems.py) at each size, and nothing was tuned on them. A
        cost is the geometric mean of calls / (N + 1), with every call for a difference counted.

        The target is to close all but {GAP_LEFT:g} of the gap, within {BUDGET} (N + 1) calls.
        A miss costs {MISS}, and the peers have their tolerances off. To the stop, every solver has
        its defaults. A success is false if `least_squares`, started there, closes more than
        {FALSE_GAP:g} of the gap.
        """,
        markdown(
            totals.reset_index().rename(columns={"dim": "N"}),
            {"to the target": ".1f", "to the stop": ".1f"},
        ),
        f"Each problem at N = {DIMS[1]}, to the target and to the stop:",
        markdown(detail.loc[list(PROBLEMS), ["auto", *DIFFERENCING]].reset_index()),
    ]


def claims(totals: pd.DataFrame, ours: pd.DataFrame) -> list[Claim]:
    def ratio(what: str, ratios: pd.Series, most: float) -> Claim:
        figure = ", ".join(f"{each:.2f}" for each in ratios)
        return Claim(
            f"{what}, at N = 15, 30 and 60", figure, f"at most {most}", max(ratios) <= most
        )

    target, stop = (totals[column].unstack() for column in ("to the target", "to the stop"))
    peers = list(DIFFERENCING)
    better = target[peers].idxmin(axis=1)
    its_stop = pd.Series({dim: stop.loc[dim, peer] for dim, peer in better.items()})
    solved = ours.dropna(subset="target")
    figure = f"{solved.success.sum()} of {len(solved)}, and {ours['false'].sum()} false"
    is_met = solved.success.mean() >= 0.9 and not ours["false"].any()
    return [
        ratio(
            "Calls to the target over the better peer's", target.auto / target[peers].min(axis=1), 1
        ),
        ratio("Calls to the stop over that peer's", stop.auto / its_stop, 1.25),
        ratio(
            "The same, over the peer that stops first", stop.auto / stop[peers].min(axis=1), 1.25
        ),
        Claim("Successes on those that are solved", figure, "nine in ten", is_met),
    ]


if __name__ == "__main__":
    run_study(
        "scalable",
        {"ours": partial(measure, "auto"), "peers": partial(measure, *DIFFERENCING)},
        page,
    )
