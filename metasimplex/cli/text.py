"""Tables and recommendations as plain text."""

import json
from dataclasses import asdict

from metasimplex.tables.factors import FACTOR_NAMES
from metasimplex.tables.prior import PRIOR_PROFILE
from metasimplex.tables.recommend import Recommendation, choose_table, recommend
from metasimplex.tables.summary import cells, notes, prior_cells, prior_parts
from metasimplex.tables.table import WITHOUT_FACTORS, Table

USUAL_BATCHES = (2, 4, 8, 16, 32)


def print_recommendation(
    dim: int, profile: str | None, table: str | None, as_json: bool, batch: int | None = None
) -> None:
    chosen = choose_table(profile, table)
    found = recommend(dim, table=chosen, batch=batch)
    if as_json:
        print(json.dumps(asdict(found), indent=2))
        return
    sizes = USUAL_BATCHES if batch is None else [batch]
    gains = (f"{recommend(dim, table=chosen, batch=size).speed_up:.1f} at {size}" for size in sizes)
    print(_describe(found, chosen))
    print(f"Speed-up of auto by batch size, on smooth problems: {', '.join(gains)}.")


def layout(table: Table) -> str:
    """Return the main columns of a table as aligned text, with its notes."""
    if table.profile == PRIOR_PROFILE and (prior := table.rows[0].prior):
        return "\n".join(
            ["prior table", *_aligned(prior_cells(prior)), prior_parts(prior), *notes(table)]
        )
    lines = _aligned([cells(row, table) for row in table.rows])
    title = f"{table.profile} table, {table.search.get('method')} search, seed {table.seed}"
    legend = f"vs: {table.saves} saved on fresh problems, with the 95% margin."
    return "\n".join([title, *lines, legend, *notes(table)])


def _aligned(records: list[dict[str, str]]) -> list[str]:
    columns = [[name, *(record.get(name, "-") for record in records)] for name in records[0]]
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    return ["  ".join(line) for line in zip(*padded, strict=True)]


def _describe(found: Recommendation, table: Table) -> str:
    numbers = {name: getattr(found, name) for name in FACTOR_NAMES} | found.controls
    lines = [
        f"N = {found.dim}, {found.profile} profile"
        + f", {found.source}" * (found.profile != PRIOR_PROFILE)
    ]
    lines += [f"  {name:<12} {value:.6g}" for name, value in numbers.items()]
    if found.interval:
        low, high = found.interval
        is_auto = found.profile in WITHOUT_FACTORS
        method, numbers_of = ("auto", "settings") if is_auto else ("The plain method", "factors")
        lines.append(
            f"Saves {found.gain:.1%} of the {table.baseline} {numbers_of}' {table.saves} "
            f"(95% interval {low:.1%} to {high:.1%}).\n"
            f"{method} missed {found.failure_rate:.1%} of this profile's problems."
        )
    return "\n".join([*lines, found.note]).rstrip()
