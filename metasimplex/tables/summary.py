"""A table's main columns as text, for the terminal and for reports."""

from collections.abc import Callable
from textwrap import fill

from metasimplex.tables.explanation import explanation
from metasimplex.tables.prior import PRIOR_PROFILE, Prior
from metasimplex.tables.row import Estimate, Row
from metasimplex.tables.table import WITHOUT_FACTORS, Table
from metasimplex.tables.words import shown

MOST_SHOWN = 6  # guard on the width of a brief table: its settings
WIDTH = 100


def layout(table: Table, is_brief: bool = False, path: str | None = None) -> str:
    """Return the main columns of a table as aligned text, and then what it has found."""
    if table.profile == PRIOR_PROFILE and (prior := table.rows[0].prior):
        lines = ["prior table", *aligned(prior_cells(prior)), prior_parts(prior)]
    else:
        name = table.solver.get("name", table.profile)
        lines = [f"{name} table, {table.search.get('method')} search, seed {table.seed}"]
        lines += aligned([cells(row, table, is_brief) for row in table.rows])
        lines.append(f"vs: {table.saves} saved on fresh problems, with the 95% margin.")
    return "\n".join([*lines, *map(_wrapped, explanation(table, path))])


def aligned(records: list[dict[str, str]], pad: Callable[[str, int], str] = str.rjust) -> list[str]:
    columns = [[name, *(record.get(name, "-") for record in records)] for name in records[0]]
    padded = [[pad(cell, max(map(len, column))) for cell in column] for column in columns]
    return ["  ".join(line).rstrip() for line in zip(*padded, strict=True)]


def _wrapped(paragraph: str) -> str:
    """Code stays on its lines, so that it can be pasted."""
    if paragraph.startswith(("Apply", "Get")):
        return paragraph
    return fill(paragraph, WIDTH, subsequent_indent="  ", break_on_hyphens=False)


def cells(row: Row, table: Table, is_brief: bool = False) -> dict[str, str]:
    """A brief table has Koshel's figures only for his kind of table, and only a few settings."""
    texts = {"N": str(row.dim)} | ({"batch": str(row.batch)} if row.speed_up else {})
    has_factors = not table.solver and table.profile not in WITHOUT_FACTORS
    as_koshel = not is_brief or (has_factors and table.baseline == "standard")
    figures = {"FOM": f"{row.fom.value:.3f}"} if as_koshel else {}
    figures[f"vs {table.baseline}"] = _percent(row.gain_over_standard)
    if has_factors:
        figures["vs Gao-Han"] = _percent(row.gain_over_gao_han)
    figures["failed"] = f"{row.failure_rate:.1%}"
    if as_koshel and not table.solver:
        for name, percent in (("False %", row.false_percent), ("Slow %", row.slow_percent)):
            figures[name] = "-" if percent is None else f"{percent:.0f}"
    figures |= {"speed-up": f"{row.speed_up.value:.2f}"} if row.speed_up else {}
    settings = {
        name: f"{value:.4f}" for name, value in row.factors.as_dict().items() if has_factors
    }
    settings |= {name: f"{value:.3g}" for name, value in row.controls.items()}
    for name, value in (row.solver_settings or {}).items():  # a name may be a figure's too
        settings[name + " " * (name in texts | figures)] = shown(value)
    return texts | ({} if is_brief and len(settings) > MOST_SHOWN else settings) | figures


def prior_cells(prior: Prior) -> list[dict[str, str]]:
    """Return a line for each variable."""
    lines = []
    for each in prior.variables():
        spread, form = each["spread"], ".1%" if each["log"] else ".3g"
        line = {"variable": each["variable"], "centre": f"{each['centre']:.6g}"}
        lines.append(line | {"spread": "-" if spread is None else format(spread, form)})
    return lines


def prior_parts(prior: Prior) -> str:
    """Return a sentence that names what the prior knows."""
    known = {
        "the curvature": prior.hessians,
        "the Jacobian": prior.jacobian,
        f"a resolution of {prior.resolution:.1g}": prior.resolution,
        f"noise of {prior.noise:.3g} a call": prior.noise,
    }
    parts = ["where the answers lie", *(name for name, each in known.items() if each)]
    return f"It holds: {', '.join(parts)}. Give it as prior= or --prior."


def _percent(estimate: Estimate) -> str:
    return f"{estimate.value:.1%} +-{100 * (estimate.high - estimate.low) / 2:.1f}"
