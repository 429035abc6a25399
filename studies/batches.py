"""Rounds with `batch`, beside parallel finite differences and CMA-ES."""

import math
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import optimize

import metasimplex as ms
from studies import noisy_problems, problem_sets
from studies.constrained_problems import CURVED
from studies.index import Claim
from studies.optimizers import BUDGET, FALSE_GAP, GAP_LEFT
from studies.reporting import geometric_mean, markdown, run_study, stored
from studies.solvers import Finished, quietly, steps

BATCHES, TARGETS = (1, 2, 8, 32), {2: 1.4, 8: 3, 32: 5}
MOST_DIM, FEASIBLE = 12, 1e-6
NOISY = ("bowl", "running sums", "Powell", "peak, 2", "peak, 5", "spin ring")
NOISY_SEEDS, NOISY_TARGET, NOISY_FATOL = 2, 0.1, 0.5  # the last two in deviations of the noise
SETS = ("Moré-Wild", "BBOB", "residuals", "nonlinear constraints", "noise")
OURS, DIFFERENCES, CMA_ES = "`auto`", "parallel differences", "CMA-ES"


class Case(NamedTuple):
    """A problem as `minimize` takes it, and how a point is judged."""

    objective: Callable
    start: np.ndarray
    options: dict
    is_solved_at: Callable[[np.ndarray], bool]
    is_false_at: Callable[[np.ndarray], bool]
    violation: Callable[[np.ndarray], float] = lambda x: 0.0

    def value(self, x: np.ndarray) -> float:
        value = self.objective(x)
        return float(np.square(value).sum() if np.ndim(value) else value)


def names() -> list[tuple[str, str]]:
    exact = stored("optimizers", "references").query("dim <= @MOST_DIM and set in @SETS")
    return [
        *exact[["set", "problem"]].itertuples(index=False, name=None),
        *(("residuals", name) for name in exact.query("set == 'Moré-Wild'").problem),
        *(("nonlinear constraints", name) for name in CURVED),
        *(("noise", f"{name}/{seed}") for name, seed in product(NOISY, range(NOISY_SEEDS))),
    ]


def case(group: str, name: str) -> Case:
    if group == "noise":
        return _noisy(*name.split("/"))
    if group == "nonlinear constraints":
        return _constrained(name)
    is_fit, group = group == "residuals", group.replace("residuals", "Moré-Wild")
    task = problem_sets.problem(group, name)
    least = stored("optimizers", "references").set_index(["set", "problem"]).minimum[group, name]
    gap = task.objective(task.start) - least

    def is_false_at(x):
        value = task.objective(x) - FALSE_GAP * gap
        return value > least and value > problem_sets.polish(task, x)

    return Case(
        task.residuals if is_fit else task.objective,
        task.start,
        {"residuals": is_fit},
        lambda x: task.objective(x) <= least + GAP_LEFT * gap,
        is_false_at,
    )


def _constrained(name: str) -> Case:
    task = CURVED[name]
    options = {"bounds": task.bounds, "constraints": task.constraints}
    least = task.objective(task.polished(ms.minimize(task.objective, task.start, **options).x))
    margin = GAP_LEFT * (1 + abs(least))
    return Case(
        task.objective,
        task.start,
        options,
        lambda x: task.objective(x) <= least + margin and task.violation(x) <= FEASIBLE,
        lambda x: task.objective(x) > task.objective(task.polished(x)) + margin,
        task.violation,
    )


def _noisy(name: str, seed: str) -> Case:
    task, rng = noisy_problems.PROBLEMS[name], np.random.default_rng([int(seed), 1])
    bounds = optimize.Bounds(*(np.full(len(task.start), float(end)) for end in task.bounds))
    fatol = NOISY_FATOL * task.deviation()
    return Case(
        partial(task.sample, rng=rng),
        np.array(task.start, float),
        {"bounds": bounds, "noisy": True, "fatol": fatol, "seed": int(seed)},
        lambda x: task.error(x) <= NOISY_TARGET * task.deviation(),
        lambda x: task.error(x) > fatol,
    )


def most_rounds(dim: int, batch: int) -> int:
    return math.ceil(BUDGET * (dim + 1) / math.sqrt(batch))


def ours(case: Case, batch: int) -> dict:
    budget, rounds, hit = most_rounds(len(case.start), batch) * batch, 0, np.nan
    optimizer = ms.Optimizer(
        case.start, batch=batch, max_evals=budget, history=False, **case.options
    )
    is_noisy = case.options.get("noisy")
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell([case.objective(x) for x in points])
        for first in range(0, len(points), batch):
            rounds += 1
            is_told = first + batch >= len(points)
            seen = [optimizer.result().x] * is_told if is_noisy else points[first : first + batch]
            hit = rounds if np.isnan(hit) and any(map(case.is_solved_at, seen)) else hit
    result = optimizer.result()
    is_false = result.success and case.is_false_at(result.x)
    ending = {"stop": rounds, "calls": result.nfev, "success": int(result.success)}
    return {"target": hit, **ending, "false": int(is_false)}


def differences(case: Case, batch: int) -> dict:
    """Every point comes with its gradient, so a line search wastes no round on one point."""
    dim, options, rounds = len(case.start), case.options, 0
    scale = np.abs(steps(case.start, options.get("bounds"), 1.0))

    def value_and_gradient(x):
        nonlocal rounds
        rounds += math.ceil((dim + 1) / batch)
        if case.is_solved_at(x) or rounds > most_rounds(dim, batch):
            raise Finished
        lengths = 0.1 * scale if options.get("noisy") else 1.5e-8 * np.maximum(1, np.abs(x))
        value = case.value(x)
        return value, (
            np.array([case.value(each) for each in x + np.diag(lengths)]) - value
        ) / lengths

    region = {name: options[name] for name in ("bounds", "constraints") if name in options}
    method = "SLSQP" if "constraints" in region else "L-BFGS-B"
    tight = {"ftol": 1e-15} if method == "SLSQP" else {"ftol": 0, "gtol": 0, "maxfun": 10**6}
    try:
        optimize.minimize(
            value_and_gradient,
            case.start,
            jac=True,
            method=method,
            options=tight | {"maxiter": 10**5},
            **region,
        )
    except Finished:
        return {"target": rounds if rounds <= most_rounds(dim, batch) else np.nan}
    return {"target": np.nan}


def cma_es(case: Case, batch: int) -> dict:
    """Points are ranked by their violation first. Under noise, the mean is the answer."""
    from cmaes import CMA

    bounds, size = case.options.get("bounds") or optimize.Bounds(), max(batch, 4)
    scale = np.abs(steps(case.start, case.options.get("bounds"), 0.5))
    search = CMA(np.zeros(len(scale)), 1.0, seed=0, population_size=size)
    for rounds in range(size // batch, most_rounds(len(scale), batch) + 1, size // batch):
        places = np.array([search.ask() for _ in range(size)])
        free = case.start + scale * places
        points = np.clip(free, bounds.lb, bounds.ub)
        violations = np.square((free - points) / scale).sum(axis=1)
        violations += [*map(case.violation, points)]
        order = np.lexsort(([*map(case.value, points)], violations * (violations > FEASIBLE)))
        search.tell(list(zip(places[order], range(size), strict=True)))
        answer = case.start + scale * search.mean if case.options.get("noisy") else points[order[0]]
        if case.is_solved_at(answer):
            return {"target": rounds}
    return {"target": np.nan}


SOLVERS = {OURS: ours, DIFFERENCES: differences, CMA_ES: cma_es}


def one_run(solver: str, batch: int, group: str, name: str) -> dict:
    with quietly():
        own = case(group, name)
        outcome = SOLVERS[solver](own, batch)
    return {
        "solver": solver,
        "batch": batch,
        "set": group,
        "problem": name,
        "dim": len(own.start),
    } | outcome


def measure(solvers: list[str], batches: tuple[int, ...]) -> pd.DataFrame:
    runs = product(solvers, batches, names())
    return pd.DataFrame(Parallel(-1)(delayed(one_run)(*run, *name) for *run, name in runs))


def page(ours: pd.DataFrame, peers: pd.DataFrame) -> list[str | Claim]:
    runs = pd.concat([ours, peers], ignore_index=True)
    runs["cost"] = runs.target.fillna(2 * runs.dim.combine(runs.batch, most_rounds))
    totals = runs.groupby(["set", "solver", "batch"]).agg(
        cost=("cost", geometric_mean),
        solved=("target", "count"),
        stop=("stop", geometric_mean),
        calls=("calls", geometric_mean),
        successes=("success", "sum"),
        false=("false", "sum"),
    )
    sizes = ours[ours.batch == 1].set.value_counts()
    return [
        "# Rounds with `batch`",
        *claims(totals),
        f"""
        `python -m studies.batches`, with seed 0. A round is up to B calls at once. The figures are
        geometric means of rounds, with the problems solved in brackets. Nothing was tuned on these
        sets, though Moré-Wild was run once while the method was written.
        [Wall times](parallel.md) have a page of their own.

        - The problems and targets are those of [the main comparison](optimizers.md), up to
          {MOST_DIM} variables, and the nonlinear ones
          [under constraints](constrained_optimizers.md).
          The residuals are Moré-Wild's, and the peers see only their sum.
        - Under noise, {len(NOISY)} of [these problems](noisy_few_calls.md) run with {NOISY_SEEDS}
          seeds. The target is an answer within {NOISY_TARGET:g} deviations of the noise from the
          minimum, and `fatol` is {NOISY_FATOL:g} of them.
        - Every solver has {BUDGET} (N + 1) / √B rounds, and a miss costs twice that.
        - "Parallel differences" is L-BFGS-B, or SLSQP under constraints. It gets each point and its
          gradient at once. Under noise its differences are a tenth of each variable.
        - CMA-ES has a population of B, or 4 in two rounds at B = 2. It ranks by violation first.
        """,
        *(
            block
            for group in SETS
            for block in (
                f"## {group[0].upper()}{group[1:]} ({sizes[group]})",
                table(totals.loc[group]),
            )
        ),
    ]


def table(totals: pd.DataFrame) -> str:
    def to_target(solver: str) -> pd.Series:
        return totals.loc[solver].apply(lambda row: f"{row.cost:.1f} ({row.solved:.0f})", axis=1)

    own = totals.loc[OURS]
    columns = {f"{OURS} to the target": to_target(OURS), "speed-up": own.cost[1] / own.cost}
    columns |= {peer: to_target(peer) for peer in (DIFFERENCES, CMA_ES)}
    columns |= {f"{OURS} to the stop": own.stop, "its calls": own.calls}
    frame = pd.DataFrame(columns | {"successes": own.successes, "false": own["false"]})
    formats = dict.fromkeys(frame, ".0f") | {"speed-up": ".1f", f"{OURS} to the stop": ".1f"}
    return markdown(frame.rename_axis("B").reset_index(), formats)


def claims(totals: pd.DataFrame) -> list[Claim]:
    main = totals.loc[list(SETS[:2])]
    own, peers = main.xs(OURS, level="solver"), main.drop(OURS, level="solver")
    gains = (own.cost.xs(1, level="batch") / own.cost.unstack().T).T
    behind = (own.cost / peers.cost.groupby(["set", "batch"]).min()).dropna()
    lost = (own.solved.xs(1, level="batch") - own.solved.unstack().T).max().max()
    false = int(totals.xs(OURS, level="solver").drop(1, level="batch")["false"].sum())
    return [
        *(
            Claim(
                f"Speed-up to the target at B = {batch}, on Moré-Wild and BBOB",
                " and ".join(f"{each:.1f}" for each in gains[batch][list(SETS[:2])]),
                f"at least {least}",
                gains[batch].min() >= least,
            )
            for batch, least in TARGETS.items()
        ),
        Claim(
            "Rounds over the better peer's there",
            f"{behind.min():.2f} to {behind.max():.2f}",
            "below 1",
            behind.max() < 1,
        ),
        Claim(
            "Fewer solved than by the serial run there", f"at most {lost:.0f}", "none", lost <= 0
        ),
        Claim("False successes with a batch, on all five sets", f"{false}", "none", not false),
    ]


if __name__ == "__main__":
    parts = {
        "ours": partial(measure, [OURS], BATCHES),
        "peers": partial(measure, [DIFFERENCES, CMA_ES], BATCHES[1:]),
    }
    run_study("batches", parts, page)
