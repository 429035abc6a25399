"""Koshel's Tables 1 and 2 beside ours: his factors re-scored, and his protocol run again."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

import metasimplex as ms
from metasimplex.report.koshel import koshel_printed
from studies.index import Claim
from studies.reporting import embed, markdown, new_figure, run_study

SEED = 0
RUNS = 5000
PAPER_DIMS = (2, 3, 5, 8, 12)  # the full protocol costs ten times the default search
FACTORS = ["reflection", "expansion", "contraction", "shrink"]


def rescored() -> pd.DataFrame:
    records = []
    for row in koshel_printed().to_dict("records"):
        factors = ms.Factors(*(row[name] for name in FACTORS))
        score = ms.score(factors, row["dim"], runs=RUNS, seed=SEED, n_jobs=-1)
        figures = {
            name: getattr(score, name) for name in ("fom", "early_stop_rate", "failure_rate")
        }
        records.append({"table": row["table"], "dim": row["dim"], **figures})
    return pd.DataFrame(records)


def retuned(dims: Sequence[int] = range(2, 16), paper: bool = False) -> pd.DataFrame:
    columns = ["dim", *FACTORS, "tuned", "fom", "failure_rate", "false_percent", "slow_percent"]
    return pd.concat(
        ms.tune("parabolic", dims, "koshel", SEED, contractions=form, paper=paper)
        .to_frame()[columns]
        .assign(table=form)
        for form in (1, 2)
    )


def page(rescored: pd.DataFrame, retuned: pd.DataFrame, paper: pd.DataFrame) -> list[str | Claim]:
    printed, rescored, retuned, paper = (
        frame.set_index(["table", "dim"]) for frame in (koshel_printed(), rescored, retuned, paper)
    )
    failing = rescored.failure_rate > 0.5
    names = ", ".join(f"N = {dim} of Table {table}" for table, dim in rescored.index[failing])
    blocks = [
        "# Koshel's tables, beside ours",
        *claims(rescored.fom - printed.fom, failing),
        f"""
        `python -m studies.koshel_tables`, seed {SEED}. The protocol is in
        [the tuning page](../docs/tuning.md). The paper gives no tolerance; ours was chosen to
        fit these tables, so agreement here is a fit and not an independent check.

        **{failing.sum()} printed rows do not converge: {names}.** With a reflection near 0.75 the
        simplex collapses on the slope of the well, and equation 5 rewards the early stop. They
        are never recommended. The other printed rows score within
        {(rescored.fom - printed.fom)[~failing].abs().max():.3f} of their printed FOM.
        """,
        embed(figure(printed, retuned, failing), "koshel_tables", "Factors and FOM against N"),
    ]
    for table, form in ((1, "one contraction factor"), (2, "two contraction factors")):
        blocks += [
            f"## Table {table}: {form}",
            f"His factors, re-scored on {RUNS} paired runs:",
            printed_table(printed.loc[table], rescored.loc[table]),
            f"""
            Tuned again with `metasimplex tune --contractions {table}`, and scored on
            fresh problems. His values are in brackets.
            """,
            retuned_table(printed.loc[table], retuned.loc[table]),
            "Some of those again with `--paper`, which runs 25 starts on the FOM alone:",
            retuned_table(printed.loc[table], paper.loc[table]),
        ]
    return [
        *blocks,
        """
        ## Reading the columns

        - The shrink of Table 2 is arbitrary, in the paper and here: a simplex on a strictly
          convex well never shrinks, so the score cannot see that factor.
        - False % counts the starts that end on factors which fail. The default search punishes
          failure as it goes, and has four starts. On the FOM alone, far more starts end false
          than the paper reports, and the winner is the best sound candidate met on the way.
        - The paper's penalty of 1 + mean value grows with its start region, which it does not
          give. That may be why it met fewer false starts, and prints a higher FOM for the three
          rows that do not converge.
        """,
    ]


def printed_table(printed: pd.DataFrame, rescored: pd.DataFrame) -> str:
    frame = printed[FACTORS].assign(
        **{
            "printed FOM": printed.fom,
            "our FOM": rescored.fom,
            "stopped early": rescored.early_stop_rate,
            "failed": rescored.failure_rate,
            "": rescored.failure_rate.map(lambda rate: "**does not converge**" * (rate > 0.5)),
        }
    )
    return markdown(frame.rename_axis("N").reset_index(), {"stopped early": ".1%", "failed": ".1%"})


def retuned_table(printed: pd.DataFrame, retuned: pd.DataFrame) -> str:
    printed = printed.loc[retuned.index]

    def beside(column: str, style: str) -> pd.Series:
        return retuned[column].combine(printed[column], lambda a, b: f"{a:{style}} ({b:{style}})")

    frame = pd.DataFrame({name: beside(name, ".3f") for name in FACTORS})
    frame["FOM"], frame["failed"] = beside("fom", ".3f"), retuned.failure_rate
    frame["False %"], frame["Slow %"] = (
        beside("false_percent", ".0f"),
        beside("slow_percent", ".0f"),
    )
    frame[""] = retuned.tuned.map({True: "", False: "keeps the standard factors"})
    return markdown(frame.rename_axis("N").reset_index(), {"failed": ".1%"})


def figure(printed: pd.DataFrame, retuned: pd.DataFrame, failing: pd.Series):
    picture = new_figure(11, 3.2)
    panels = picture.subplots(1, 4)
    for axes, column in zip(panels, [*FACTORS[:3], "fom"], strict=True):
        for table, colour in ((1, "C0"), (2, "C1")):
            axes.plot(retuned.loc[table][column], color=colour, label=f"ours, Table {table}")
            his = printed.loc[table][column]
            axes.plot(his, "o", color=colour, fillstyle="none", label=f"Koshel, Table {table}")
        bad = printed[failing].reset_index()
        axes.plot(bad.dim, bad[column], "x", color="red", label="does not converge")
        axes.set(xlabel="N", title="FOM" if column == "fom" else column, xticks=range(2, 16, 3))
    picture.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return picture


def claims(differences: pd.Series, failing: pd.Series) -> list[Claim]:
    figure = f"within {differences[~failing].abs().max():.3f}; {failing.sum()} rows do not converge"
    return [Claim("Koshel's printed FOMs, scored again", figure)]


if __name__ == "__main__":
    parts = {
        "rescored": rescored,
        "retuned": retuned,
        "paper": partial(retuned, PAPER_DIMS, paper=True),
    }
    run_study("koshel_tables", parts, page)
