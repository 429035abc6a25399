"""The shipped rows of the two noisy tables, and which settings of `auto` matter."""

import math

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import metasimplex as ms
from metasimplex.tuning.profile import Problems, Stream
from metasimplex.tuning.profiles import NOISY, NOISY_CONTROLS
from studies.index import Claim
from studies.reporting import markdown, run_study

DIM, PAIRS, SEED = 6, 126, 100
TABLES = {"noisy": "`auto`", "noisy-simplex": "the simplex"}


def one_pair(run: int) -> dict:
    """Solve a problem with each setting at a random end of its range, and then at the other."""
    rng = np.random.default_rng([SEED, run])
    signs = {name: int(rng.choice([-1, 1])) for name in NOISY_CONTROLS}

    def error(side: int) -> float:
        ends = {
            name: control.high if signs[name] == side else control.low
            for name, control in NOISY_CONTROLS.items()
        }
        return NOISY.run(ends, Problems(DIM, SEED, Stream.SCORE), range(run, run + 1))["cost"][0]

    return signs | {"log ratio": math.log(error(1) / error(-1))}


def foldover() -> pd.DataFrame:
    return pd.DataFrame(Parallel(-1)(delayed(one_pair)(run) for run in range(PAIRS)))


def main_effects(pairs: pd.DataFrame) -> pd.DataFrame:
    """Return the error at each setting's high end over that at its low end, by least squares."""
    signs, ratios = pairs.drop(columns="log ratio"), pairs["log ratio"]
    logs, (squares,), *_ = np.linalg.lstsq(signs, ratios)
    variances = np.linalg.inv(signs.T @ signs).diagonal() * squares / np.subtract(*signs.shape)
    ranges = pd.DataFrame([NOISY_CONTROLS[name] for name in signs], signs.columns)
    effects = ranges.assign(ratio=np.exp(logs), z=logs / np.sqrt(variances))
    return effects.sort_values("z", key=abs, ascending=False).reset_index(names="setting")


def page(foldover: pd.DataFrame) -> list[str | Claim]:
    tables = {name: ms.Table.load(name) for name in TABLES}
    columns = ["dim", "tuned", "runs", "fom", "fom_low", "fom_high"]
    rows = pd.concat({name: table.to_frame()[columns] for name, table in tables.items()})
    rows = rows.droplevel(1).reset_index(names="table").rename(columns={"dim": "N"})
    notes = [
        f"- `{name}`, N = {row.dim}: {row.note}"
        for name, table in tables.items()
        for row in table.rows
        if row.note
    ]
    effects = main_effects(foldover)
    clear = ", ".join(f"`{name}`" for name in effects.setting[effects.z.abs() > 2]) or "none"
    return [
        "# The noisy tables",
        *(claim(name, table) for name, table in tables.items()),
        """
        `python -m studies.noisy_searches`. The FOM is the true error at a fixed budget, as a
        multiple of that with the untuned settings, on [the noisy
        family](../docs/tuning.md#the-noisy-profiles).
        """,
        "## The shipped rows",
        f"""
        Each with its 95% interval, on problems that the search did not see. The searches were
        short: {tables["noisy"].search["budget"]} candidates for `auto`, and
        {tables["noisy-simplex"].search["budget"]} for the simplex. The untuned settings of `auto`
        are no first guess. They are round numbers from screening experiments like the one below.
        """,
        markdown(rows),
        *["\n".join(notes)] * bool(notes),
        "## Which settings of `auto` matter",
        f"""
        Each of {PAIRS} problems of 2 to {DIM} variables (seed {SEED}) is solved twice: with every
        setting at a random end of its range, and with every setting at the other end. A regression
        gives the error at the high end over that at the low end, and z is that effect in standard
        errors. Past 2 are: {clear}. Of {len(effects)} settings, one or two would be by chance. A
        setting whose best value is in the middle of its range shows no effect here.
        """,
        markdown(
            effects, dict.fromkeys(["low", "untuned", "high"], "g") | {"ratio": ".2f", "z": ".1f"}
        ),
    ]


def claim(name: str, table: ms.Table) -> Claim:
    gains = ", ".join(f"{row.gain_over_standard.value:.0%} at N = {row.dim}" for row in table.rows)
    return Claim(f"True error of {TABLES[name]} that the `{name}` table saves", gains)


if __name__ == "__main__":
    run_study("noisy_searches", {"foldover": foldover}, page)
