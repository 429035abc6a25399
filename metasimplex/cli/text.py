"""Tables and recommendations as plain text."""

import json
from dataclasses import asdict

from metasimplex.tables.factors import FACTOR_NAMES
from metasimplex.tables.recommend import Recommendation, choose_table, recommend
from metasimplex.tables.summary import cells
from metasimplex.tables.table import Table


def print_recommendation(dim: int, profile: str | None, table: str | None, as_json: bool) -> None:
    chosen = choose_table(profile, table)
    found = recommend(dim, table=chosen)
    print(json.dumps(asdict(found), indent=2) if as_json else _describe(found, chosen))


def layout(table: Table) -> str:
    """Return the main columns of a table as aligned text, with its notes."""
    records = [cells(row, table.baseline) for row in table.rows]
    columns = [[name, *(record[name] for record in records)] for name in records[0]]
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    lines = ["  ".join(line) for line in zip(*padded, strict=True)]
    notes = [f"N = {row.dim}: {row.note}" for row in table.rows if row.note]
    title = f"{table.profile} table, {table.search.get('method')} search, seed {table.seed}"
    legend = f"vs: {table.saves} saved on fresh problems, with the 95% margin."
    return "\n".join([title, *lines, legend, *notes])


def _describe(found: Recommendation, table: Table) -> str:
    numbers = {name: getattr(found, name) for name in FACTOR_NAMES} | found.controls
    lines = [f"N = {found.dim}, {found.profile} profile, {found.source}"]
    lines += [f"  {name:<12} {value:.6g}" for name, value in numbers.items()]
    if found.interval:
        low, high = found.interval
        method = "auto" if found.profile in ("noisy", "model", "fits") else "The plain method"
        lines.append(
            f"Saves {found.gain:.1%} of the {table.baseline} factors' {table.saves} "
            f"(95% interval {low:.1%} to {high:.1%}).\n"
            f"{method} missed {found.failure_rate:.1%} of this profile's problems."
        )
    return "\n".join([*lines, found.note]).rstrip()
