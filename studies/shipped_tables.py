"""The shipped tables, measured again: on new problems, between their rows, on other families."""

import dataclasses

import numpy as np
import pandas as pd

import metasimplex as ms
from metasimplex.report.koshel import koshel_printed
from metasimplex.tables.factors import STANDARD, gao_han
from metasimplex.tuning import statistics
from metasimplex.tuning.execution import execute
from metasimplex.tuning.families.general import General
from metasimplex.tuning.families.held_out import HELD_OUT
from metasimplex.tuning.families.shapes import SHAPES
from metasimplex.tuning.measuring import measure
from metasimplex.tuning.profile import Problems, Stream
from studies.index import Claim
from studies.reporting import embed, geometric_mean, markdown, new_figure, run_study

SEED, BATCH = 1, 8
LEFT_OUT = (3, 7, 11, 15, 19, 28, 50, 80)
WITHOUT_A_ROW = (22, 31, 45, 70, 130)
# The table, the row's N, the problems, and what a gain is a share of.
RESCORED = (
    ("parabolic", 10, 2000, "the standard factors' calls, on Koshel's wells"),
    ("general", 10, 1200, "the standard factors' calls, for the plain simplex"),
    ("model", 8, 240, "the untuned calls to the stop"),
    ("model", 40, 10, "the untuned calls to the stop"),
    ("fits", 7, 140, "the untuned calls to the stop"),
    ("batch", 16, 60, f"the untuned rounds to the stop, on {BATCH} workers"),
    ("trust", 6, 120, "the untuned calls to the stop, with a prior"),
    ("noisy", 6, 100, "the untuned error of `auto`"),
    ("noisy-simplex", 5, 300, "the untuned error of the simplex"),
)
HELD_OUT_DIMS = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 25, 30, 40, 50, 70, 100)


def parabolic_runs(dim: int) -> int:
    return max(16, min(2000, round(4e5 / dim**2.3)))


def between_rows() -> pd.DataFrame:
    table, records = ms.Table.load("parabolic"), []

    def record(case: str, source: ms.Table, dim: int) -> None:
        found = ms.recommend(dim, table=source)
        rule = ms.score(found, dim, runs=parabolic_runs(dim), seed=SEED, n_jobs=-1)
        records.append(
            {
                "case": case,
                "N": dim,
                "rule": found.source,
                "FOM": rule.fom,
                "failed": rule.failure_rate,
            }
        )
        if ms.recommend(dim, table=table).source == "measured":
            row = ms.score(table, dim, runs=parabolic_runs(dim), seed=SEED, n_jobs=-1)
            records[-1]["FOM of the row"] = row.fom

    def keeping(rows) -> ms.Table:
        return dataclasses.replace(table, rows=tuple(rows))

    for dim in LEFT_OUT:
        record("row left out", keeping(row for row in table.rows if row.dim != dim), dim)
    for dim in (20, 40, 60):
        record("rows past 15 left out", keeping(row for row in table.rows if row.dim <= 15), dim)
    for dim in WITHOUT_A_ROW:
        record("no row", table, dim)
    return pd.DataFrame(records)


def held_out() -> pd.DataFrame:
    family, records = General(range(len(SHAPES), len(SHAPES) + len(HELD_OUT))), []
    for dim in HELD_OUT_DIMS:
        tuned = ms.recommend(dim, "general")
        entrants = {
            "table": tuned.settings,
            "standard": STANDARD.as_dict() | tuned.controls,
            "Gao-Han": gao_han(dim).as_dict() | tuned.controls,
            "untuned step": tuned.as_dict(),
        }
        runs = len(HELD_OUT) * max(20, min(500, round(4e4 / dim**1.7)))
        plan = measure(family, list(entrants.values()), Problems(dim, SEED, Stream.SCORE), runs)
        outcomes = dict(zip(entrants, execute(plan, -1, family.preference), strict=True))
        for name, rival in outcomes.items():
            gain = statistics.gain(family, outcomes["table"], rival)
            missed = statistics.failure_rate(rival)
            records.append(
                {"dim": dim, "runs": runs, "rival": name, **gain._asdict(), "missed": missed}
            )
    return pd.DataFrame(records)


def rescored() -> pd.DataFrame:
    records = []
    for profile, dim, runs, _ in RESCORED:
        batch = BATCH if profile == "batch" else None
        stored = ms.recommend(dim, table=profile, batch=batch)
        record = {"table": profile, "N": dim, "stored": stored.gain}
        if stored.gain:  # a row that kept the untuned settings would only meet itself
            found = ms.score(stored, dim, profile, runs, SEED, n_jobs=-1, batch=batch)
            low, high = found.gain_interval
            record |= {"runs": runs, "saved": found.gain, "low": low, "high": high}
        records.append(record)
    return pd.DataFrame(records)


def page(
    between_rows: pd.DataFrame, held_out: pd.DataFrame, rescored: pd.DataFrame
) -> list[str | Claim]:
    rivals = held_out[held_out.rival.isin(["standard", "Gao-Han"])]
    better = rivals.loc[rivals.groupby("dim").value.idxmin()].set_index("dim")
    overall = 1 - geometric_mean(1 - better.value)
    losing = ", ".join(map(str, better.index[better.high < 0])) or "none"
    return [
        "# The shipped tables",
        *claims(overall, losing),
        f"`python -m studies.shipped_tables`, seed {SEED}. `make tables` makes the tables.",
        "## What each table saves",
        """
        A tuned row of each, on new problems of its own profile, with a 95% interval. "Stored" is
        the row's own validation, on yet other problems. A row is not tuned if its search found no
        clear gain, and then saves nothing.
        """,
        savings_table(rescored),
        embed(figure(), "shipped_tables", "The shipped factors against N"),
        "## `general`, on families that it was not tuned on",
        f"""
        The plain method on random instances of {", ".join(HELD_OUT)}. All three sets of factors
        get the tuned first step, so the gain is the factors' alone. Misses are charged as in
        [tuning](../docs/tuning.md#the-general-profile). Against the better of the
        standard and Gao-Han factors at each N, **the table saves {overall:.1%} of the evaluations**
        (geometric mean over N). Dimensions where it loses by more than the 95% interval: {losing}.
        """,
        held_out_table(held_out, better),
        "## `parabolic`, beside the paper",
        """
        Each figure is from the row's validation on fresh problems. The paper's FOM is the lower
        of his two tables, leaving out the rows that do not converge.
        [Failed and stopped early](../docs/tuning.md#the-parabolic-profile) are different tests.
        """,
        parabolic_table(),
        "## Between and past the rows of `parabolic`",
        "The rule's factors, beside the row that was left out, on the same problems:",
        markdown(between_rows, {"failed": ".1%"}),
    ]


def savings_table(rescored: pd.DataFrame) -> str:
    saved = [
        f"{row.saved:.0%} ({row.low:.0%} to {row.high:.0%})" if row.stored else "nothing"
        for row in rescored.itertuples()
    ]
    frame = rescored[["table", "N"]].assign(saves=saved, of=[each[-1] for each in RESCORED])
    rows = [ms.Table.load(name).rows for name in rescored.table]
    tuned = [f"{sum(row.tuned for row in own)} of {len(own)}" for own in rows]
    frame = frame.assign(problems=rescored.runs, stored=rescored.stored, **{"tuned rows": tuned})
    return markdown(frame, {"problems": ".0f", "stored": ".0%"})


def held_out_table(held_out: pd.DataFrame, better: pd.DataFrame) -> str:
    by_rival = held_out.set_index(["rival", "dim"])
    frame = pd.DataFrame(
        {
            "runs": better.runs,
            "better rival": better.rival,
            "saved": better.value,
            "95% interval": better.apply(lambda row: f"{row.low:.1%} to {row.high:.1%}", axis=1),
            "table missed": by_rival.loc["table"].missed,
            "rival missed": better.missed,
            "saved by the tuned step": by_rival.loc["untuned step"].value,
        }
    )
    return markdown(frame.rename_axis("N").reset_index(), dict.fromkeys(frame.columns[1:], ".1%"))


def parabolic_table() -> str:
    rows = ms.Table.load("parabolic").to_frame().set_index("dim")
    printed = koshel_printed().query("converges").groupby("dim").fom.min()
    shares = {
        "gain_over_standard": "saved vs standard",
        "gain_over_gao_han": "saved vs Gao-Han",
        "failure_rate": "failed",
        "early_stop_rate": "stopped early",
        "standard_failure_rate": "standard failed",
        "gao_han_failure_rate": "Gao-Han failed",
    }
    frame = pd.DataFrame({"runs": rows.runs, "FOM": rows.fom, "paper's FOM": printed})
    frame = frame.join(rows[list(shares)].rename(columns=shares))
    return markdown(frame.rename_axis("N").reset_index(), dict.fromkeys(shares.values(), ".1%"))


def figure():
    picture, dims = new_figure(11, 3.2), np.arange(1, 201)
    panels = picture.subplots(1, 4)
    for axes, name in zip(
        panels, ["reflection", "expansion", "contraction", "shrink"], strict=True
    ):
        for index, profile in enumerate(["general", "parabolic"]):
            rule = [getattr(ms.recommend(dim, profile), name) for dim in dims]
            axes.plot(dims, rule, color=f"C{index}", label=profile)
            rows = ms.Table.load(profile).to_frame()
            axes.plot(rows.dim, rows[name], ".", color=f"C{index}")
        axes.plot(
            dims[1:], [getattr(gao_han(dim), name) for dim in dims[1:]], "k--", label="Gao-Han"
        )
        axes.axhline(getattr(STANDARD, name), color="grey", linestyle=":", label="standard")
        axes.set(xscale="log", xlabel="N", title=name)
    picture.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return picture


def claims(saved: float, losing: str) -> list[Claim]:
    rows = ms.Table.load("parabolic").to_frame().set_index("dim")
    excess = (rows.fom - koshel_printed().query("converges").groupby("dim").fom.min()).max()
    highest, failed, early = (
        rows.fom.loc[15:].max(),
        *rows[["failure_rate", "early_stop_rate"]].max(),
    )
    return [
        Claim(
            "Evaluations that the `general` factors save, on held-out families",
            f"{saved:.0%}",
            "5%, and no loss at any N",
            saved >= 0.05 and losing == "none",
        ),
        Claim("`parabolic` FOM above Koshel's", f"{excess:.3f}", "at most 0.02", excess <= 0.02),
        Claim("`parabolic` FOM from N = 15", f"{highest:.2f}", "at most 0.6", highest <= 0.6),
        Claim(
            "Its runs that fail, in the worst row", f"{failed:.1%}", "at most 1%", failed <= 0.01
        ),
        Claim("Those that Koshel's stop ends early", f"{early:.1%}"),
    ]


if __name__ == "__main__":
    parts = {"between_rows": between_rows, "held_out": held_out, "rescored": rescored}
    run_study("shipped_tables", parts, page)
