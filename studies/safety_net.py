"""`auto`'s calls and endings, problem by problem, beside a record of release 3cd34f5.

The record was made by `exact` and `constrained_optimizers.measure`, on that release's package.
"""

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import metasimplex as ms
from studies import problem_sets
from studies.index import Claim
from studies.optimizers import BUDGET, FALSE_GAP, GAP_LEFT, geometric
from studies.reporting import markdown, run_study, stored
from studies.solvers import quietly

MOST_DIM_TO_THE_STOP = 12  # larger problems get the budget of the comparison, to save time


def exact_run(group: str, name: str, minimum: float, **options) -> dict:
    task, values = problem_sets.problem(group, name), []
    vertices, gap = len(task.start) + 1, task.objective(task.start) - minimum

    def objective(x: np.ndarray) -> float:
        values.append(task.objective(x))
        return values[-1]

    budget = None if len(task.start) <= MOST_DIM_TO_THE_STOP else BUDGET * vertices
    with quietly():
        result = ms.minimize(objective, task.start, bounds=task.bounds, max_evals=budget, **options)
        is_short = result.success and result.fun - minimum > FALSE_GAP * gap
        is_false = is_short and result.fun - problem_sets.polish(task, result.x) > FALSE_GAP * gap
    hits = np.flatnonzero(np.array(values[: BUDGET * vertices]) <= minimum + GAP_LEFT * gap)
    return {
        "set": group,
        "problem": name,
        "dim": len(task.start),
        "to_target": hits[0] + 1 if len(hits) else np.nan,
        "calls": result.nfev,
        "reason": result.reason,
        "false": int(is_false),
    }


def exact() -> pd.DataFrame:
    tasks = stored("optimizers", "references")[["set", "problem", "minimum"]].to_numpy()
    return pd.DataFrame(Parallel(-1)(delayed(exact_run)(*task) for task in tasks))


def totals(runs: pd.DataFrame) -> pd.DataFrame:
    vertices, is_small = runs.dim + 1, runs.dim <= MOST_DIM_TO_THE_STOP
    target = (runs.to_target / vertices).groupby(runs.set, sort=False)
    small = runs.assign(cost=runs.calls / vertices)[is_small].groupby("set", sort=False)
    columns = {
        "to the target": target.agg(geometric),
        "solved": target.count(),
        "to the stop": small.cost.agg(geometric),
        "successes": small.reason.agg(lambda reasons: (reasons == "converged").sum()),
        "false": small["false"].sum(),
    }
    return pd.DataFrame(columns)


def page(exact: pd.DataFrame) -> list[str | Claim]:
    now, then = totals(exact), totals(stored("safety_net", "release_exact"))
    cells = now.round(1).astype(str) + " (" + then.round(1).astype(str) + ")"
    ratios = now["to the target"] / then["to the target"]
    own, record = (
        stored("constrained_optimizers", "ours"),
        stored("safety_net", "release_constrained"),
    )
    ratio = geometric(own.calls) / geometric(record.calls)
    return [
        "# `auto` beside the first release",
        Claim(
            "Calls to the target over the first release's, on five sets",
            f"{ratios.min():.2f} to {ratios.max():.2f}",
            "at most 1",
            ratios.max() <= 1,
        ),
        Claim(
            "Calls to the stop under constraints, over the first release's",
            f"{ratio:.2f}, with {own.solved.sum()} of {len(own)} solved",
            "at most 0.8, with all solved",
            ratio <= 0.8 and own.solved.all(),
        ),
        f"""
        `python -m studies.safety_net`. The problems and the costs are those of [the comparison with
        peers](optimizers.md). The figures of release 3cd34f5 are in brackets. The last three
        columns cover the problems of up to {MOST_DIM_TO_THE_STOP} variables.
        """,
        markdown(cells.reset_index()),
        f"""
        On [the constrained sets](constrained_optimizers.md), the geometric mean of the calls to the
        stop is {geometric(own.calls):.1f} ({geometric(record.calls):.1f}).
        """,
    ]


if __name__ == "__main__":
    run_study("safety_net", {"exact": exact}, page)
