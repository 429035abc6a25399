"""The index of the reports: each claim, with its figure and its command."""

from typing import NamedTuple

import pandas as pd

# In the order of the index. Timings in the last ones need a machine that is otherwise idle.
STUDIES = (
    "solver_advice",
    "tuning_trust",
    "optimizers",
    "scalable",
    "endings",
    "constrained_optimizers",
    "safety_net",
    "fits",
    "error_bars",
    "noisy_few_calls",
    "noisy_optimizers",
    "noisy_honesty",
    "batches",
    "priors",
    "shipped_tables",
    "model_settings",
    "own_problems",
    "searches",
    "noisy_searches",
    "koshel_tables",
    "neddermeijer",
    "tippayawannakorn",
    "brea",
    "concentrator",
    "screening",
    "orchard",
    "ngspice",
    "reading",
    "many_variables",
    "parallel",
    "service",
    "speed",
)
OPENING = """\
# Reports

Each claim links to the page with its method and seeds. The command beside it measures that page
again, into `data/`, and rewrites the page and this index. `make reports` runs them all, in about
two and a half hours on two cores. To measure one part, or none and just rewrite the page, use
`python -m studies.NAME --only [PART]`. [The tables](../docs/tuning.md#the-shipped-tables) have
commands of their own. Machines round differently, so on yours a mean may move by a few percent, and
a count by a run or two.

| claim | figure | target | command |
| --- | --- | --- | --- |
"""


class Claim(NamedTuple):
    """A study's page gives these among its blocks."""

    claim: str
    figure: str
    target: str = ""
    is_met: bool = True


def with_claims(known: pd.DataFrame, study: str, claims: list[Claim]) -> pd.DataFrame:
    own = pd.DataFrame(claims).assign(study=study)
    both = pd.concat([known[known.study != study], own])
    return both.sort_values("study", key=lambda names: names.map(STUDIES.index), kind="stable")


def index_page(claims: pd.DataFrame) -> str:
    return OPENING + "".join(
        f"| [{row.claim}]({row.study}.md) | {row.figure} | "
        f"{row.target}{'' if row.is_met else ': **missed**'} | `make report-{row.study}` |\n"
        for row in claims.itertuples()
    )
