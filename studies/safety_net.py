"""`auto`'s calls and endings, beside a record of the same problems in release 3cd34f5.

It measures nothing itself, and reads what `optimizers` and `constrained_optimizers` have stored.
"""

import pandas as pd

from studies.index import Claim
from studies.optimizers import geometric
from studies.reporting import markdown, run_study, stored

MOST_DIM_TO_THE_STOP = 12
KEYS = ["set", "problem"]


def current() -> pd.DataFrame:
    """Return today's runs in the columns of the record."""
    dims, costs, endings = (
        stored("optimizers", part) for part in ("references", "auto", "endings")
    )
    runs = dims.merge(costs, on=KEYS).merge(endings, "left", on=KEYS)
    return runs.assign(to_target=runs.auto, calls=runs.cost * (runs.dim + 1))


def record() -> pd.DataFrame:
    runs = stored("safety_net", "release_exact")
    return runs.assign(success=runs.reason == "converged")


def totals(runs: pd.DataFrame) -> pd.DataFrame:
    vertices, is_small = runs.dim + 1, runs.dim <= MOST_DIM_TO_THE_STOP
    target = (runs.to_target / vertices).groupby(runs.set, sort=False)
    small = runs.assign(cost=runs.calls / vertices)[is_small].groupby("set", sort=False)
    columns = {
        "to the target": target.agg(geometric),
        "solved": target.count(),
        "to the stop": small.cost.agg(geometric),
        "successes": small.success.sum().astype(int),
        "false": small["false"].sum().astype(int),
    }
    return pd.DataFrame(columns)


def page() -> list[str | Claim]:
    now, then = totals(current()), totals(record())
    cells = now.round(1).astype(str) + " (" + then.round(1).astype(str) + ")"
    ratios = now["to the target"] / then["to the target"]
    own, earlier = (
        stored("constrained_optimizers", "ours"),
        stored("safety_net", "release_constrained"),
    )
    ratio = geometric(own.calls) / geometric(earlier.calls)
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
        stop is {geometric(own.calls):.1f} ({geometric(earlier.calls):.1f}).
        """,
    ]


if __name__ == "__main__":
    run_study("safety_net", {}, page)
