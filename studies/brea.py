"""Brea's (2004) tables, beside our LCNM with his settings and beside `auto`."""

from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import metasimplex as ms
from studies.constrained_problems import brea
from studies.index import Claim
from studies.reporting import DATA, geometric_mean, markdown, run_study
from studies.solvers import quietly

BUDGET, SOLVED = 20_000, 1e-6
METHODS = {
    "LCNM": {"method": "lcnm"},
    "LCNM-G": {"method": "lcnm", "variant": {"intersection": False}},
    "LCNM-R": {"method": "lcnm", "variant": {"reduction": False}},
    "LCNM-RG": {"method": "lcnm", "variant": {"intersection": False, "reduction": False}},
    "LCNM+PC": {"method": "lcnm-pc"},
}
OPTIONS = {
    "LCNM": {},
    "non-saving": {"variant": {"saving": False}},
    "dynamic expansion": {"variant": {"dynamic": "expansion"}},
    "dynamic expansion and contraction": {"variant": {"dynamic": "both"}},
    "hyperplane, from the centroid": {"variant": {"direction": "hyperplane"}},
    "hyperplane, from the best": {"variant": {"direction": "hyperplane", "origin": "best"}},
    "edges, from the centroid": {"variant": {"direction": "edges"}},
    "LCNM with the general table": {"factors": None},
    "LCNM+PC with the general table": {"factors": None, "method": "lcnm-pc"},
    "Complex with the general table": {"factors": None, "method": "complex"},
}
# Table 7.1
NOISY = [
    (number, 2 if number % 10 in (5, 6) else 4) for number in (1, 2, *range(5, 13), *range(15, 21))
]
DEVIATIONS, NOISY_RUNS, NOISY_BUDGET = (0.1, 1, 10), 10, 1000


def printed() -> pd.DataFrame:
    return pd.read_csv(DATA / "brea_2004.csv", dtype={"table": str, "problem": str})


def as_published(problem, reflection: float, share: float) -> dict:
    """Return his factors, and the step of equation 3.38."""
    step = share * np.abs(problem.start).max() or 1.0
    return {"factors": ms.Factors(reflection=reflection), "step": step}


def one_run(name: str, dim: int, options: dict) -> dict:
    """A published method is counted up to its last move, and `auto` with all its checks."""
    problem, last = brea(name, dim), {}
    with quietly():
        result = ms.minimize(
            problem.objective,
            problem.start,
            bounds=problem.bounds,
            constraints=problem.constraints,
            max_evals=BUDGET,
            callback=lambda intermediate_result: last.update(intermediate_result),
            **options,
        )
        end = last if "method" in options else result
        minimum = problem.polished(end["x"])
    gap = (end["fun"] - problem.objective(minimum)) / (1 + abs(end["fun"]))
    return {"ours": end["nfev"], "gap": gap, "fun": end["fun"], "success": result.success}


def in_parallel(cases: list[tuple[dict, tuple]], run=one_run) -> pd.DataFrame:
    results = Parallel(-1)(delayed(run)(*arguments) for _, arguments in cases)
    return pd.DataFrame([label | result for (label, _), result in zip(cases, results, strict=True)])


def published() -> pd.DataFrame:
    cases = []
    for row in printed().fillna({"reflection": 0.95}).itertuples():
        settings = as_published(brea(row.problem, row.dim), row.reflection, row.step)
        cases.append(({"row": row.Index}, (row.problem, row.dim, METHODS[row.method] | settings)))
    return in_parallel(cases)


def auto() -> pd.DataFrame:
    problems = printed()[["problem", "dim"]].drop_duplicates().to_dict("records")
    return in_parallel([(each, (*each.values(), {})) for each in problems])


def options() -> pd.DataFrame:
    cases = []
    for (name, own), number in product(OPTIONS.items(), range(1, 21)):
        settings = {"method": "lcnm"} | as_published(brea(f"TP{number}", 4), 0.95, 1) | own
        cases.append(({"option": name, "problem": f"TP{number}"}, (f"TP{number}", 4, settings)))
    return in_parallel(cases)


def noisy_runs(number: int, dim: int, deviation: float, method: str) -> dict:
    problem, records = brea(f"TP{number}", dim), []
    settings = {} if method == "auto" else as_published(problem, 0.95, 0.5)
    for seed in range(NOISY_RUNS):
        with quietly():
            result = ms.minimize(
                lambda x, rng: problem.objective(x) + deviation * rng.standard_normal(),
                np.full(dim, 20.0),
                method=method,
                constraints=problem.constraints,
                noisy=True,
                common_random_numbers=False,
                max_evals=NOISY_BUDGET,
                seed=seed,
                **settings,
            )
            minimum = problem.polished(result.x)
        error = problem.objective(result.x) - problem.objective(minimum)
        records.append(
            [result.nfev - result.replications, np.linalg.norm(result.x - minimum), error]
        )
    evaluations, distances, errors = np.transpose(records)
    measure = np.median(evaluations + 100 * distances)
    return {"evaluations": evaluations.mean(), "measure": measure, "error": np.median(errors)}


def noise() -> pd.DataFrame:
    cases = product(NOISY, DEVIATIONS, ("lcnm", "lcnm-pc", "auto"))
    labelled = [
        (
            {"problem": problem[0], "deviation": deviation, "method": method},
            (*problem, deviation, method),
        )
        for problem, deviation, method in cases
    ]
    return in_parallel(labelled, noisy_runs)


def page(
    published: pd.DataFrame, auto: pd.DataFrame, options: pd.DataFrame, noise: pd.DataFrame
) -> list[str | Claim]:
    rows = printed().join(published).merge(auto, on=["problem", "dim"], suffixes=("", "_auto"))
    plain = rows[rows.method == "LCNM"]
    ratios = (rows.ours / rows.evaluations).dropna()
    blocks = [
        "# Brea's tables",
        *claims(auto, plain),
        f"""
        `python -m studies.brea`. Each cell is our count of evaluations / [the printed
        one](../studies/data/brea_2004.csv), with Brea's (2004) factors, first step and tolerances,
        and without the check that follows our LCNM. `auto` has its defaults, and its count includes
        its checks. A star marks an answer that SLSQP, started there, improves by more than
        {SOLVED:g} of 1 + |f|. That test replaces the printed optima, some of which are wrong:
        problem 19, for one, has a feasible point with f = 44.4, not 122.

        `auto` reaches a local minimum by that test on {(auto.gap <= SOLVED).sum()} of the
        {len(auto)} problems, and reports success on {auto.success.sum()}. Over the {len(plain)}
        printed LCNM runs it takes {plain.ours_auto.sum():,} evaluations against
        {plain.evaluations.sum():,.0f}, and fewer in {(plain.ours_auto < plain.evaluations).sum()}
        of them.

        Our LCNM takes {geometric_mean(ratios):.2f} of the printed counts as a geometric
        mean, and is within a factor of two in {ratios.between(0.5, 2).mean():.0%} of the cells.
        Single runs do not agree, since a cut step makes the path sensitive to rounding. It misses a
        local minimum in {(rows.gap > SOLVED).sum()} of {len(rows)} runs. Three readings differ from
        the pseudocode. A further stage follows whenever the simplex ends on a face, as section
        3.6.2 says. Step 14's assignment is taken the other way round. And the size test becomes
        absolute below 1e-6 first steps, where Brea's runs go on to 1e-160 at a minimum of 0.
        """,
    ]
    for table, part in rows.groupby("table", sort=False):
        title = (
            "Test problems 1 to 20 (appendix D, reflection 0.95, step 1)"
            if table == "D"
            else f"Table {table}"
        )
        blocks += [f"## {title}", side_by_side(part)]
    return [*blocks, *about_options(options), *about_noise(noise)]


def side_by_side(rows: pd.DataFrame) -> str:
    def starred(count: int, gap: float) -> str:
        return f"{count}" + "\\*" * (gap > SOLVED)

    theirs = rows.evaluations.map("{:.0f}".format).replace("nan", "no end")
    cells = rows.assign(
        cell=list(map("{} / {}".format, map(starred, rows.ours, rows.gap), theirs)),
        auto=list(map(starred, rows.ours_auto, rows.gap_auto)),
    )
    table = cells.pivot_table(
        "cell", ["problem", "dim", "auto"], "method", "first", sort=False
    ).reset_index()
    return markdown(
        table[["problem", "dim", *rows.method.unique(), "auto"]].rename(columns={"dim": "N"})
    )


def about_options(options: pd.DataFrame) -> list[str]:
    groups = options.assign(solved=options.gap <= SOLVED).groupby("option", sort=False)
    columns = {
        "solved": groups.solved.sum(),
        "evaluations": groups.ours.agg(geometric_mean),
    }
    return [
        "## Chapter 6's options, and the tuned factors",
        "Problems 1 to 20 in four variables: those solved, and the geometric mean of the counts.",
        markdown(pd.DataFrame(columns).reset_index(), {"evaluations": ".0f"}),
    ]


def about_noise(noise: pd.DataFrame) -> list[str]:
    measures = noise.pivot(index=["problem", "deviation"], columns="method", values="measure")
    wins = (
        (measures["lcnm-pc"] < measures.lcnm).groupby(lambda key: key[0] > 10).agg(["sum", "size"])
    )
    groups = noise.assign(cone=np.where(noise.problem > 10, "sharp", "obtuse")).groupby(
        ["cone", "deviation", "method"]
    )
    cells = groups.error.median().map("{:.3g}".format) + groups.evaluations.mean().map(
        " ({:.0f})".format
    )
    return [
        "## Under noise",
        f"""
        As in chapter 7: the {len(NOISY)} problems of Table 7.1, from 20 in every variable, with
        normal noise and one evaluation per point. There are {NOISY_RUNS} runs of each, with at most
        {NOISY_BUDGET} calls. By the median of Brea's measure, evaluations plus 100 times the
        distance to the minimum, LCNM+PC beats LCNM in {wins["sum"][False]} of {wins["size"][False]}
        cases in the obtuse cone and in {wins["sum"][True]} of {wins["size"][True]} in the sharp
        one. He finds it ahead in three quarters of the sharp cases. The table has the median true
        error above the nearest local minimum, and the mean evaluations of the search.
        """,
        markdown(cells.unstack().reset_index(), {"deviation": "g"}),
    ]


def claims(auto: pd.DataFrame, plain: pd.DataFrame) -> list[Claim]:
    solved, ours, his = auto.gap <= SOLVED, plain.ours_auto.sum(), plain.evaluations.sum()
    return [
        Claim("Brea's problems solved", f"{solved.sum()} of {len(solved)}", "all", solved.all()),
        Claim("Evaluations on those", f"{ours:,}; LCNM printed {his:,.0f}", "fewer", ours < his),
    ]


if __name__ == "__main__":
    run_study(
        "brea", {"published": published, "auto": auto, "options": options, "noise": noise}, page
    )
