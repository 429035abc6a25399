"""The advice for other libraries on problems that nothing was tuned on, and the tuner's peers."""

import runpy
import time
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import optuna
import pandas as pd
from scipy.optimize import differential_evolution

import metasimplex as ms
from metasimplex.tables.factors import gao_han
from metasimplex.tables.libraries import CALLS_PER_VERTEX, LIBRARIES
from metasimplex.tuning.families import for_any_solver
from metasimplex.tuning.families.held_out import HELD_OUT
from metasimplex.tuning.families.shapes import SHAPES
from metasimplex.tuning.foreign import foreign_profile, read_solver
from metasimplex.tuning.meter import Meter
from metasimplex.tuning.profile import Problems, Stream
from metasimplex.tuning.statistics import geometric_estimate
from studies import tuners
from studies.index import Claim
from studies.reporting import embed, geometric_mean, machine, markdown, new_figure, run_study

EXAMPLES = Path(__file__).parents[1] / "examples" / "tuning"
SEED, DIMS, PROBLEMS = 100, (2, 5, 9, 14), 30
UNSEEN = partial(for_any_solver.smooth, range(len(SHAPES), len(SHAPES) + HELD_OUT.index("cone")))
# Where a library has a limit on calls by default. Commons Math has none, and pymoo a million.
OWN_LIMITS = {"r-optim": lambda dim: 500, "scipy": lambda dim: 200 * dim}
TARGETS = {
    "r-optim": {2: 1.0, 5: 0.9, 9: 0.3, 14: 0.3},
    "commons-math": {2: 1.0, 5: 1.0, 9: 0.85, 14: 0.55},
}
RUNS, SEEDS, JUDGED = 400, range(5), 63
TUNERS = {
    "ours, Optuna": partial(tuners.ours, "optuna"),
    "ours, Koshel": partial(tuners.ours, "koshel"),
    "irace": tuners.irace,
    "plain Optuna": partial(tuners.plain_optuna, optuna.samplers.TPESampler),
    "random": partial(tuners.plain_optuna, optuna.samplers.RandomSampler),
}
SLOW_CALL = 1e-3


def entrants(name: str, dim: int) -> dict[str, dict]:
    found = {"defaults": {}, "advice": ms.recommend(dim, solver=name).settings}
    if name == "commons-math":
        found["Gao-Han"] = dict(zip(LIBRARIES[name].meanings, gao_han(dim).as_tuple(), strict=True))
    return found


def advice_for(name: str) -> pd.DataFrame:
    """Run each problem to the target with no stop, and again under the library's own stop."""
    tunable, records = read_solver(name, None, None), []
    racing, stopping = (foreign_profile(tunable, None, cost, None) for cost in ("target", "stop"))
    racing = replace(racing, family=UNSEEN)
    with tunable.solver.running():
        for dim, run in product(DIMS, range(PROBLEMS)):
            problems = Problems(dim, SEED, Stream.SCORE)
            for entrant, settings in entrants(name, dim).items():
                (outcome,) = racing.run(settings, problems, range(run, run + 1))
                limit = CALLS_PER_VERTEX * (dim + 1)
                limit = OWN_LIMITS[name](dim) if name in OWN_LIMITS and not settings else limit
                meter = Meter(problem := replace(UNSEEN(problems, run), budget=limit), 2 * limit)
                chosen = racing.space(dim).defaults | settings
                answer = tunable.solver.solve(
                    meter, chosen, np.random.default_rng(0), stopping.cost
                )
                records.append(
                    {"N": dim, "problem": run, "entrant": entrant}
                    | {
                        "cost": outcome["evaluations"] / (dim + 1),
                        "solved": not outcome["shortfall"],
                    }
                    | {"to_stop": answer.spent / (dim + 1), "left": answer.value / problem.gap}
                )
    return pd.DataFrame(records)


def evolve(fun, x0, bounds, rng, mutation, dither, **settings):
    ends = mutation * (1 - dither), mutation * (1 + dither)
    differential_evolution(
        fun, bounds, mutation=ends, x0=x0, rng=rng, tol=0, polish=False, **settings
    )


def contests() -> dict:
    space = {
        "mutation": {"start": 0.75, "min": 0.2, "max": 1.2},
        "dither": {"start": 0.3333, "min": 0.01, "max": 0.6},
        "recombination": {"start": 0.7, "min": 0.1, "max": 1},
        "popsize": {"start": 15, "min": 3, "max": 30, "increment": 1, "log": True},
    }
    return {
        "R's optim, N = 4": (read_solver("r-optim", None, None), "smooth", 4),
        "Commons Math, N = 6": (read_solver("commons-math", None, None), "smooth", 6),
        "differential evolution, N = 2": (read_solver(evolve, space, None), "bounded", 2),
    }


def searches() -> pd.DataFrame:
    records = []
    for solver, (tunable, family, dim) in contests().items():
        profile = foreign_profile(tunable, family, None, None)
        sizes = profile.sizes(dim, None)._replace(validation=0)
        profile = replace(profile, sizing=lambda *_, sizes=sizes: sizes)
        with tunable.solver.running():
            default = tuners.cost_of(profile, {}, dim, SEED, JUDGED)
            for (tuner, search), seed in product(TUNERS.items(), SEEDS):
                winner, runs = search(profile, Problems(dim, seed, Stream.SEARCH), RUNS)
                share = tuners.cost_of(profile, winner, dim, SEED, JUDGED) / default
                records.append(
                    {"solver": solver, "tuner": tuner, "seed": seed, "runs": runs, "share": share}
                )
                print(records[-1], flush=True)
    return pd.DataFrame(records)


def overhead() -> pd.DataFrame:
    """The whole time of a tuning on one core, over the time inside an objective of 1 ms."""
    inside, records = [], []

    def slow(x, problem):
        started = time.perf_counter()
        value = problem.fun(x)
        while (spent := time.perf_counter() - started) < SLOW_CALL:
            pass
        inside.append(spent)
        return value

    made = (UNSEEN(Problems(5, SEED, Stream.SCORE), run) for run in range(20))
    problems = [(slow, each.start, (each,)) for each in made]
    ms.minimize(*problems[0])  # which loads the compiled code
    for name in ("r-optim", "scipy"):
        inside.clear()
        started = time.perf_counter()
        ms.tune(solver=name, problems=problems, budget=17, n_jobs=1, progress=False)
        share = (time.perf_counter() - started) / sum(inside) - 1
        records.append(
            {"solver": name, "calls": len(inside), "added": share, "machine": machine("optuna")}
        )
    return pd.DataFrame(records)


def examples() -> pd.DataFrame:
    records = []
    for name in ("differential_evolution", "cma_under_noise"):
        table = runpy.run_path(str(EXAMPLES / f"{name}.py"))["tuned"](n_jobs=1)
        (row,) = table.rows
        settings = ", ".join(f"`{key}` {value}" for key, value in row.settings.items())
        about = {"example": name, "settings": settings, "saves": table.saves, "runs": row.runs}
        records.append(about | row.gain_over_standard._asdict())
    return pd.DataFrame(records)


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    records = []
    for (library, dim, entrant), own in runs.groupby(["library", "N", "entrant"], sort=False):
        default = runs.query("library == @library and N == @dim and entrant == 'defaults'")
        share = geometric_estimate(own.cost.to_numpy() / default.cost.to_numpy())
        records.append(
            {"library": library, "N": dim, "entrant": entrant, "cost": geometric_mean(own.cost)}
            | {"solved": own.solved.sum(), "more": own.solved.sum() - default.solved.sum()}
            | share._asdict()
            | {"to_stop": geometric_mean(own.to_stop), "left": own.left.median()}
        )
    return pd.DataFrame(records)


def to_the_target(rows: pd.DataFrame) -> pd.DataFrame:
    cells = [
        f"{row.cost:.0f} ({row.solved})"
        + f", **{row.value:.2f}** ({row.low:.2f} to {row.high:.2f})" * (row.entrant != "defaults")
        for row in rows.itertuples()
    ]
    return by_dimension(rows.assign(cell=cells))


def under_the_stop(rows: pd.DataFrame) -> pd.DataFrame:
    cells = [f"{row.to_stop:.0f}, {row.left:.0e}" for row in rows.itertuples()]
    return by_dimension(rows.assign(cell=cells))


def by_dimension(rows: pd.DataFrame) -> pd.DataFrame:
    wide = rows.pivot_table("cell", ["library", "entrant"], "N", "first", sort=False)
    return (
        wide.rename(columns="N = {}".format).reset_index().rename(columns={"entrant": "settings"})
    )


def ranking(searches: pd.DataFrame) -> pd.DataFrame:
    logs = searches.assign(log=np.log(searches.share)).groupby(["tuner", "solver"], sort=False).log
    means, errors = logs.mean().unstack(sort=False), logs.sem().unstack(sort=False)
    errors["all three"] = np.sqrt(np.square(errors).sum(axis=1)) / means.shape[1]
    means["all three"] = means.mean(axis=1)
    return pd.concat({"share": np.exp(means), "error": np.exp(means) * errors}, axis=1)


def figure(rows: pd.DataFrame):
    picture = new_figure(10, 2.9)
    for axes, name in zip(picture.subplots(1, len(LIBRARIES), sharey=True), LIBRARIES, strict=True):
        frame, own = (
            ms.Table.load(name).to_frame(),
            rows.query("library == @name and entrant == 'advice'"),
        )
        band = 100 * frame.gain_over_standard_low, 100 * frame.gain_over_standard_high
        axes.fill_between(frame.dim, *band, alpha=0.25, label="the table's own validation")
        errors = 100 * (own.high - own.value), 100 * (own.value - own.low)
        axes.errorbar(
            own.N,
            100 * (1 - own.value),
            errors,
            fmt="ko",
            ms=4,
            capsize=3,
            label="unseen landscapes",
        )
        axes.axhline(0, color="grey", linewidth=0.8)
        axes.set(title=name, xlabel="variables", xticks=[2, 5, 10, 15, 20])
    picture.axes[0].set_ylabel("calls saved, %")
    picture.legend(
        *picture.axes[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=2,
        frameon=False,
    )
    return picture


def page(searches, overhead, examples, **libraries) -> list[str | Claim]:
    rows = summary(pd.concat(libraries, names=["library"]).reset_index(level=0))
    ranks = ranking(searches)
    shown = ranks["share"].map("{:.3f}".format) + ranks["error"].map(" ± {:.3f}".format)
    winners = "; ".join(f"{tuner} ({solver})" for solver, tuner in ranks["share"].idxmin().items())
    versions = ", ".join(f"{name} {ms.Table.load(name).solver['version']}" for name in LIBRARIES)
    best = rows.query("entrant == 'advice' and N == 9").set_index("library").value
    return [
        "# Tuning other people's solvers",
        *claims(rows, ranks, overhead),
        f"""
        With 9 variables, the advice takes {best["r-optim"]:.2f} of the calls of R's defaults,
        {best["commons-math"]:.2f} of Commons Math's, {best["pymoo"]:.2f} of pymoo's and
        {best["scipy"]:.2f} of SciPy's. `python -m studies.solver_advice` measures this page.
        """,
        embed(figure(rows), "solver_advice", "What the advice saves in each library, by dimension"),
        "## To the target",
        f"""
        Each N has {PROBLEMS} problems (seed {SEED}), from five smooth landscapes that no table was
        tuned on: {", ".join(HELD_OUT[:5])}. They are rotated, stretched and shifted as the tuning
        problems are. Each runs in the real library ({versions}), with its own stop turned off.
        The rows for N = 9 are interpolated, as are those of pymoo and SciPy for N = 14.

        The cost is the calls per N + 1 to close all but 1e-6 of the gap, as a geometric mean. A
        miss at 300 costs 600. In brackets are the problems solved, and in bold the share of the
        defaults' cost, with its 95% interval. pymoo's defaults are already Gao and Han's
        factors. In Commons Math those do as well as the advice at N = 9 and 14.
        """,
        markdown(to_the_target(rows)),
        "## Under the library's own stop",
        f"""
        This is what a pasted call gets: the calls per N + 1, and the median share of the gap that
        is left. The defaults have the library's own limit, which is 500 calls in R and 200 N in
        SciPy. They often stop at it with much of the gap left, so fewer calls are no win there.
        All other runs have the pasted call's limit, {CALLS_PER_VERTEX} (N + 1).
        """,
        markdown(under_the_stop(rows)),
        "## Our searches beside other tuners",
        f"""
        Each tuner gets at most {RUNS} runs of the solver, the same ranges, the defaults as its
        first candidate, the same sequence of problems and the same cost. Ours count their play-off
        among those runs, and make {searches[searches.tuner.str.startswith("ours")].runs.mean():.0f}
        on average. irace 3.5 has its default settings. Plain Optuna (TPE) and random search score
        each candidate on {tuners.PROBLEMS_PER_TRIAL} problems. Each winner is then judged on
        {JUDGED} new problems. These are its costs as a share of the defaults', as a geometric mean
        over {len(SEEDS)} seeds with its standard error. Lower is better.
        """,
        markdown(shown.reset_index()),
        f"""
        The lowest in each column: {winners}. A difference of under two standard errors may be
        chance, and our lead over plain Optuna is that small.
        """,
        "## The tuner's own time",
        f"""
        A whole tuning on 20 problems of 5 variables, on one core, with an objective of
        {1000 * SLOW_CALL:g} ms. The added time includes the reference solves' own work, the
        solver's, and for R the pipe. Measured on {overhead.machine.iloc[0]}.
        """,
        markdown(overhead.drop(columns="machine"), {"added": ".0%"}),
        "## Not only simplexes",
        "The two programs in [examples/tuning](../examples/tuning), with 3 variables:",
        markdown(
            examples[["example", "settings"]].assign(
                saves=[
                    f"{row.value:.0%} ({row.low:.0%} to {row.high:.0%}) of the {row.saves}"
                    if row.value
                    else "nothing that is clear, so it keeps the defaults"
                    for row in examples.itertuples()
                ]
            )
        ),
    ]


def claims(rows: pd.DataFrame, ranks: pd.DataFrame, overhead: pd.DataFrame) -> list[Claim]:
    found = []
    for name, own in rows.query("entrant == 'advice'").groupby("library", sort=False):
        most = TARGETS.get(name, {})
        is_met = all(row.value <= most[row.N] and row.more >= 0 for row in own.itertuples() if most)
        target = f"at most {', '.join(map(str, most.values()))}, with as many solved" * bool(most)
        shares = ", ".join(f"{each:.2f}" for each in own.value)
        found.append(
            Claim(
                f"Advice for `{name}`: share of its calls at N = 2, 5, 9, 14",
                shares,
                target,
                is_met,
            )
        )
    share, error = ranks["share"], ranks["error"]
    margins = 2 * np.sqrt(error**2 + error.iloc[0] ** 2)
    is_level = bool(((share + margins) >= share.iloc[0]).all(axis=None))
    overall = "; ".join(f"{tuner} {each:.3f}" for tuner, each in share["all three"].items())
    is_ahead = share["all three"].idxmin() == share.index[0]
    added = " and ".join(f"{row.added:.0%} ({row.solver})" for row in overhead.itertuples())
    return [
        *found,
        Claim(
            "Cost of each tuner's winner, at equal runs",
            overall,
            "level on each, ahead overall",
            is_level and is_ahead,
        ),
        Claim(
            "Time that the tuner adds to calls of 1 ms",
            added,
            "at most 20%",
            overhead.added.max() <= 0.2,
        ),
    ]


if __name__ == "__main__":
    parts = {name: partial(advice_for, name) for name in LIBRARIES}
    run_study(
        "solver_advice",
        parts | {"searches": searches, "overhead": overhead, "examples": examples},
        page,
    )
