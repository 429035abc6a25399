"""Tables IV and VI of Neddermeijer et al. (2000), beside the same runs of our methods."""

import math

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import metasimplex as ms
from studies.index import Claim
from studies.noisy_functions import NEDDERMEIJER, REPLICATION_SIZE, VARIANCE_TIMES_SIZE
from studies.reporting import DATA, embed, markdown, new_figure, run_study

RUNS, POINTS, TOLERANCE, LEVEL = 20, 250, 0.5, 0.05
KEY = ["function", "method", "parameters", "size"]
PARAMETERS = {"SS": ["size_tolerance"], "LC": ["level", "window"], "DN": ["level"]}


def printed() -> pd.DataFrame:
    return pd.read_csv(DATA / "neddermeijer_2000.csv", dtype={"parameters": str, "test": str})


def one_run(function: str, method: str, parameters, size: int, seed) -> tuple[float, float]:
    """Return the final error, and the individuals simulated until it was first below 0.5."""
    error, start, limit, step = NEDDERMEIJER[function]
    numbers = [float(word) for word in parameters.split()] if isinstance(parameters, str) else []
    sampling = dict(zip([*PARAMETERS.get(method[:2], []), "growth"], numbers, strict=False))
    rng, path, points, effort = np.random.default_rng(seed), [], 0, 0
    optimizer = ms.Optimizer(
        start,
        method=method,
        sampling=sampling,
        bounds=(-limit, limit),
        step=step,
        max_evals=10**6,
        history=False,
        callback=lambda x: path.append((error(x), effort)),
    )
    while points < POINTS and not optimizer.done:
        asked, now = optimizer.ask(), optimizer.size or size
        is_new = np.append(True, (asked[1:] != asked[:-1]).any(axis=1))
        errors = np.array([error(x) for x in asked[is_new]])[is_new.cumsum() - 1]
        points, effort = points + is_new.sum(), effort + now * len(asked)
        optimizer.tell(rng.normal(errors, math.sqrt(VARIANCE_TIMES_SIZE / now)).tolist())
    final = path[-1][0]
    return final, next(
        spent for at, spent in path if at < TOLERANCE
    ) if final < TOLERANCE else np.nan


def one_function(function: str) -> pd.DataFrame:
    rows = printed().query("function == @function")[KEY]
    runs = np.array(
        [[one_run(*row[1:], [row.Index, run]) for run in range(RUNS)] for row in rows.itertuples()]
    )
    errors, efforts = pd.DataFrame(runs[..., 0], rows.index), pd.DataFrame(runs[..., 1], rows.index)
    in_table_iv = errors[(rows.method != "BM") | (rows["size"] == REPLICATION_SIZE)]
    return rows.assign(
        mean=errors.mean(axis=1),
        deviation=errors.std(axis=1),
        test=against_first(in_table_iv),
        effort=efforts.mean(axis=1) / 1e5,
        reached=efforts.count(axis=1),
        kruskal_wallis=stats.kruskal(*in_table_iv.to_numpy()).pvalue,
    )


def against_first(errors: pd.DataFrame) -> pd.Series:
    """Compare mean ranks with the benchmark's, as Dunn does, with Bonferroni's correction."""
    ranks = stats.rankdata(errors).reshape(errors.shape).mean(axis=1)
    spread = math.sqrt(errors.size * (errors.size + 1) / 6 / RUNS)
    critical = spread * stats.norm.isf(LEVEL / 2 / (len(errors) - 1))
    leads = ranks[0] - ranks
    return pd.Series(
        np.where(leads > critical, "+", np.where(leads < -critical, "-", "0")), errors.index
    )[1:]


def runs() -> pd.DataFrame:
    return pd.concat(Parallel(-1)(delayed(one_function)(name) for name in NEDDERMEIJER))


def page(runs: pd.DataFrame) -> list[str | Claim]:
    both = runs.merge(printed(), on=KEY, suffixes=("", "_printed"), validate="1:1")
    both["name"] = both.method + (
        " (" + both.parameters.astype(str).str.replace(" ", ", ") + ")"
    ).where(both.parameters.notna(), "")
    margin = 3 * np.hypot(both.deviation, both.deviation_printed) / math.sqrt(RUNS)
    both["agrees"] = (both["mean"] - both.mean_printed).abs() <= margin
    both["action"] = both.method.str[-2:].replace({"BM": "none"})
    tested = both[both.test.notna()]
    return [
        "# Neddermeijer's tables",
        *claims(both.agrees),
        f"""
        `python -m studies.neddermeijer`. Each algorithm of Neddermeijer et al. (2000) runs {RUNS}
        times on each test function, for {POINTS} point evaluations, with the paper's Tables II and
        III. A top-up of one vertex counts as a point. Every call draws independent noise. Seeds are
        the row of [the printed tables](../studies/data/neddermeijer_2000.csv) and the run.

        Two means agree if they differ by at most three standard errors. The test is the paper's:
        where Kruskal and Wallis find a difference between the algorithms (here p <
        {both.kruskal_wallis.max():.0e} on every function), mean ranks are compared with those of BM
        at 5%, and + is better. The paper does not give its critical value; this is Dunn's,
        corrected for {tested.name.nunique()} comparisons.
        """,
        "## Agreement",
        markdown(agreement(both), {"ours / printed": ".2f"}),
        embed(figure(both), "neddermeijer", "Our mean errors against the printed ones"),
        f"""
        The means agree with the paper's, apart from many of the restart rows, and so does its
        conclusion: a larger size or more replications help, and restarts mostly harm. The paper
        leaves open whether a restart evaluates its first vertex again (here it does), and whether a
        criterion forgets its past after an action (here it does not). Those rows depend on both.

        The marks are the same in {(tested.test == tested.test_printed).sum()} of {len(tested)}
        cases, and opposite in {(tested.test + tested.test_printed).isin(["+-", "-+"]).sum()}. Most
        others are significant only in the paper, which suggests a lower critical value there: it
        marks {(tested.test_printed != "0").sum()} differences, and we {(tested.test != "0").sum()}.
        """,
        "## Table IV",
        "Mean final error and mark, ours / printed. A star marks means that do not agree.",
        wide(both[both.test.notna() | (both["size"] == REPLICATION_SIZE)], "name", error_cell),
        f"""
        Runs that end below {TOLERANCE}, and in brackets the individuals simulated until they first
        got there, in units of 100,000; ours / printed.
        """,
        wide(both[both.test.notna() | (both["size"] == REPLICATION_SIZE)], "name", effort_cell),
        "## Table VI",
        "BM with larger simulations. [The microsimulation](screening.md) has its own page.",
        wide(
            both[both.method == "BM"], "size", lambda row: f"{error_cell(row)}; {effort_cell(row)}"
        ),
    ]


def agreement(both: pd.DataFrame) -> pd.DataFrame:
    groups = both.assign(log=np.log(both["mean"] / both.mean_printed)).groupby("action", sort=False)
    columns = {"means": groups.size(), "agree": groups.agrees.sum()}
    return pd.DataFrame(columns | {"ours / printed": np.exp(groups.log.mean())}).reset_index()


def error_cell(row: pd.Series) -> str:
    marks = ["" if pd.isna(mark) else f" {mark}" for mark in (row.test, row.test_printed)]
    star = "" if row.agrees else " \\*"
    return f"{row['mean']:.2f}{marks[0]} / {row.mean_printed:.2f}{marks[1]}{star}"


def effort_cell(row: pd.Series) -> str:
    pairs = (row.reached, row.effort), (row.reached_printed, row.effort_printed)
    return " / ".join(f"{count} ({effort:.0f})" if count else "0" for count, effort in pairs)


def wide(rows: pd.DataFrame, index: str, cell) -> str:
    cells = rows.assign(cell=rows.apply(cell, axis=1)).pivot(
        index=index, columns="function", values="cell"
    )
    return markdown(cells.loc[rows[index].unique(), list(NEDDERMEIJER)].reset_index())


def figure(both: pd.DataFrame):
    picture = new_figure(5.5, 4.5)
    axes = picture.subplots()
    for action, rows in both.groupby("action", sort=False):
        axes.loglog(rows.mean_printed, rows["mean"], ".", label=action)
    axes.axline((1, 1), (10, 10), color="grey", linewidth=0.7)
    axes.set(xlabel="printed mean error", ylabel="our mean error")
    axes.legend(title="action")
    return picture


def claims(agrees: pd.Series) -> list[Claim]:
    return [Claim("Neddermeijer's means that reproduce", f"{agrees.sum()} of {len(agrees)}")]


if __name__ == "__main__":
    run_study("neddermeijer", {"runs": runs}, page)
