"""`auto` against SciPy's COBYQA, COBYLA and SLSQP, under linear and nonlinear constraints."""

from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import optimize

import metasimplex as ms
from studies.brea import printed
from studies.constrained_problems import CURVED, HOCK_SCHITTKOWSKI, Problem, brea, random_polytope
from studies.index import Claim
from studies.reporting import geometric_mean, markdown, run_study
from studies.solvers import quietly

EVALUATIONS_PER_VERTEX, POLYTOPES = 300, 40
SOLVED, FEASIBLE, OUTSIDE = 1e-6, 1e-6, 1e-10
PEERS = {"COBYQA": ("maxfev", "initial_tr_radius"), "COBYLA": ("maxiter", "rhobeg")}


def problems() -> dict[tuple[str, str], Problem]:
    cases = printed().query("table != '3.11'")[["problem", "dim"]].drop_duplicates()
    return {
        **{("Brea", f"{name} ({dim})"): brea(name, dim) for name, dim in cases.to_numpy()},
        **{("Table 3.11", name): problem for name, problem in HOCK_SCHITTKOWSKI.items()},
        **{("polytopes", str(seed)): random_polytope(seed) for seed in range(POLYTOPES)},
        **{("nonlinear", name): problem for name, problem in CURVED.items()},
    }


def peer(solver: str, problem: Problem, budget: int) -> dict:
    method, _, with_our_step = solver.partition(",")
    if method == "SLSQP":  # on forward differences, at about N + 1 calls an iteration
        return {"method": method, "tol": 1e-9, "options": {"maxiter": EVALUATIONS_PER_VERTEX}}
    step = 0.5 * np.abs(problem.start).max() if with_our_step and problem.start.any() else 1.0
    return {
        "method": method,
        "tol": 1e-7,
        "options": dict(zip(PEERS[method], (budget, step), strict=True)),
    }


def one_run(solver: str, problem: Problem) -> dict:
    points, budget = [], EVALUATIONS_PER_VERTEX * (len(problem.start) + 1)

    def objective(x):
        points.append(x.copy())
        return problem.objective(x)

    region = {"bounds": problem.bounds, "constraints": problem.constraints}
    with quietly():
        if solver == "auto":
            result = ms.minimize(objective, problem.start, max_evals=budget, **region)
        else:
            result = optimize.minimize(
                objective, problem.start, **peer(solver, problem, budget), **region
            )
        least = problem.objective(problem.polished(result.x))
        good = [
            abs(problem.objective(x) - least) <= SOLVED * (1 + abs(least))
            and problem.violation(x) <= FEASIBLE
            for x in [*points, result.x]
        ]
    return {
        "solved": good[-1],
        "success": bool(result.success),
        "calls": len(points),
        "to_solve": good.index(True) + 1 if good[-1] else 2 * budget,
        "outside": sum(problem.violation(x, linear_only=True) > OUTSIDE for x in points),
        "infeasible": sum(problem.violation(x) > OUTSIDE for x in points),
    }


def measure(*solvers: str) -> pd.DataFrame:
    cases = [(key, solver, problem) for key, problem in problems().items() for solver in solvers]
    results = Parallel(-1)(delayed(one_run)(solver, problem) for _, solver, problem in cases)
    labels = [{"set": key[0], "problem": key[1], "solver": solver} for key, solver, _ in cases]
    return pd.concat([pd.DataFrame(labels), pd.DataFrame(results)], axis=1)


PARTS = {
    "ours": partial(measure, "auto"),
    "peers": partial(measure, "COBYQA", "COBYQA, our step", "COBYLA", "COBYLA, our step"),
    "differencing": partial(measure, "SLSQP"),
}


def page(ours: pd.DataFrame, peers: pd.DataFrame, differencing: pd.DataFrame) -> list[str | Claim]:
    runs = pd.concat([ours, peers, differencing], ignore_index=True).assign(
        false=lambda runs: runs.success & ~runs.solved
    )
    blocks = [
        "# Under constraints: `auto` against COBYQA, COBYLA and SLSQP",
        *claims(runs),
        f"""
        `python -m studies.constrained_optimizers`. The sets are [Brea's problems](brea.md), the
        Hock-Schittkowski problems of his Table 3.11, {POLYTOPES} random polytopes with equalities
        (seeds from 0), and {len(CURVED)} Hock-Schittkowski problems with nonlinear constraints.
        HS340 is given lower bounds of 0. No constant was tuned on them, but all except these
        polytopes were run while the method was written, and two of the nonlinear ones led to fixes.

        Each solver runs to its own stop, or for {EVALUATIONS_PER_VERTEX} (N + 1) calls. COBYQA
        and COBYLA have `tol=1e-7`, and run with their own first step and with half the start's
        largest entry. SLSQP has `tol=1e-9`, which is on f, and its differences count as calls.
        L-BFGS-B takes no such constraints.
        A problem is solved if the answer is feasible to {FEASIBLE:g}, and SLSQP, started there,
        gains less than {SOLVED:g} of 1 + |f|. "Calls" and "to solve" are geometric means: the first
        up to the stop, and the second up to the first such point, with twice the budget for a miss.
        "Outside" is the share of all calls that break a bound or a linear constraint, and
        "infeasible" any constraint.
        """,
    ]
    for name, part in runs.groupby("set", sort=False):
        blocks += [f"## {name.capitalize()} ({part.problem.nunique()})", summary(part), wins(part)]
    return blocks


def summary(runs: pd.DataFrame) -> str:
    groups = runs.groupby("solver", sort=False)
    means = groups[["calls", "to_solve"]].agg(geometric_mean)
    columns = {
        "solved": groups.solved.sum(),
        "false successes": groups["false"].sum(),
        "calls": means.calls,
        "to solve": means.to_solve,
        "outside": groups.outside.sum() / groups.calls.sum(),
        "infeasible": groups.infeasible.sum() / groups.calls.sum(),
    }
    formats = {"calls": ".0f", "to solve": ".0f", "outside": ".0%", "infeasible": ".0%"}
    return markdown(pd.DataFrame(columns).reset_index(), formats)


def wins(runs: pd.DataFrame) -> str:
    counts = runs.pivot(index="problem", columns="solver", values="to_solve")
    ahead = counts.drop(columns="auto").lt(counts.auto, axis=0).sum()
    listed = "; ".join(f"{solver}, {count}" for solver, count in ahead.items())
    return f"\nProblems that a peer solves sooner than `auto`: {listed}."


def claims(runs: pd.DataFrame) -> list[Claim]:
    totals = runs.groupby("solver")[["solved", "outside"]].sum()
    solved, count = totals.solved, (runs.solver == "auto").sum()
    calls = runs.calls.groupby(runs.solver).agg(geometric_mean)
    ratio = calls.auto / calls.drop(["auto", "SLSQP"]).min()
    return [
        Claim(
            f"Constrained problems solved, of {count}",
            f"{solved.auto}; COBYQA {solved.COBYQA}",
            "as many as COBYQA",
            solved.auto >= solved.drop("auto").max(),
        ),
        Claim(
            "Calls on those, over the best of COBYQA and COBYLA",
            f"{ratio:.2f}",
            "at most 1",
            ratio <= 1,
        ),
        Claim(
            "The same over SLSQP's, with its problems solved",
            f"{calls.auto / calls.SLSQP:.2f} ({solved.SLSQP})",
        ),
        Claim(
            "Calls outside bounds or linear constraints",
            f"{totals.outside.auto}; COBYQA {totals.outside.COBYQA}",
            "none",
            not totals.outside.auto,
        ),
    ]


if __name__ == "__main__":
    run_study("constrained_optimizers", PARTS, page)
