"""`auto`'s calls and endings, problem by problem, beside a record of release 3cd34f5.

It uses only the public interface, so that the same file runs in a checkout of that release.
"""

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import metasimplex as ms
from studies import constrained_optimizers, noisy_optimizers, problem_sets
from studies.optimizers import BUDGET, FALSE_GAP, GAP_LEFT
from studies.reporting import stored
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


def constrained() -> pd.DataFrame:
    return constrained_optimizers.measure("auto")


def noisy() -> pd.DataFrame:
    return noisy_optimizers.measure([(each, "noisy=True") for each in noisy_optimizers.PROBLEMS])
