"""Tables and recommendations as plain text."""

import json
from dataclasses import asdict

from metasimplex.tables.factors import FACTOR_NAMES
from metasimplex.tables.recommend import Recommendation, recommend
from metasimplex.tables.row import Estimate, Row
from metasimplex.tables.table import Table


def print_recommendation(dim: int, profile: str | None, table: str | None, as_json: bool) -> None:
    found = recommend(dim, profile, table)
    print(
        json.dumps(asdict(found), indent=2)
        if as_json
        else _describe(found, Table.load(table).baseline if table else "standard")
    )


def layout(table: Table) -> str:
    """Return the main columns of a table as aligned text, with its notes."""
    records = [_cells(row, table.baseline) for row in table.rows]
    columns = [[name, *(record[name] for record in records)] for name in records[0]]
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    lines = ["  ".join(line) for line in zip(*padded, strict=True)]
    notes = [f"N = {row.dim}: {row.note}" for row in table.rows if row.note]
    title = f"{table.profile} table, {table.search.get('method')} search, seed {table.seed}"
    legend = f"vs: {_measure(table.profile)} saved on fresh problems, with the 95% margin."
    return "\n".join([title, *lines, legend, *notes])


def _measure(profile: str) -> str:
    return "true error" if profile == "noisy" else "evaluations"


def _cells(row: Row, baseline: str) -> dict[str, str]:
    cells = {"N": str(row.dim)}
    cells |= {name: f"{getattr(row.factors, name):.4f}" for name in FACTOR_NAMES}
    cells |= {name: f"{value:.3g}" for name, value in row.controls.items()}
    cells |= {
        "FOM": f"{row.fom.value:.3f}",
        f"vs {baseline}": _percent(row.gain_over_standard),
        "vs Gao-Han": _percent(row.gain_over_gao_han),
        "failed": f"{row.failure_rate:.1%}",
    }
    for name, percent in (("False %", row.false_percent), ("Slow %", row.slow_percent)):
        cells[name] = "-" if percent is None else f"{percent:.0f}"
    return cells


def _percent(estimate: Estimate) -> str:
    return f"{estimate.value:.1%} +-{100 * (estimate.high - estimate.low) / 2:.1f}"


def _describe(found: Recommendation, baseline: str) -> str:
    numbers = {name: getattr(found, name) for name in FACTOR_NAMES} | found.controls
    lines = [f"N = {found.dim}, {found.profile} profile, {found.source}"]
    lines += [f"  {name:<12} {value:.6g}" for name, value in numbers.items()]
    if found.interval:
        low, high = found.interval
        method = "auto" if found.profile in ("noisy", "model") else "The plain method"
        lines.append(
            f"Saves {found.gain:.1%} of the {baseline} factors' {_measure(found.profile)} "
            f"(95% interval {low:.1%} to {high:.1%}).\n"
            f"{method} missed {found.failure_rate:.1%} of this profile's problems."
        )
    return "\n".join([*lines, found.note]).rstrip()
