"""A table's main columns as text, for the terminal and for reports."""

from metasimplex.tables.factors import FACTOR_NAMES
from metasimplex.tables.prior import Prior
from metasimplex.tables.row import Estimate, Row
from metasimplex.tables.table import WITHOUT_FACTORS, Table


def cells(row: Row, table: Table) -> dict[str, str]:
    texts = {"N": str(row.dim)}
    texts |= {"batch": str(row.batch)} if row.speed_up else {}
    texts |= {name: f"{getattr(row.factors, name):.4f}" for name in FACTOR_NAMES}
    texts |= {name: f"{value:.3g}" for name, value in row.controls.items()}
    texts |= {
        "FOM": f"{row.fom.value:.3f}",
        f"vs {table.baseline}": _percent(row.gain_over_standard),
    }
    if table.profile not in WITHOUT_FACTORS:
        texts["vs Gao-Han"] = _percent(row.gain_over_gao_han)
    texts["failed"] = f"{row.failure_rate:.1%}"
    for name, percent in (("False %", row.false_percent), ("Slow %", row.slow_percent)):
        texts[name] = "-" if percent is None else f"{percent:.0f}"
    return texts | ({"speed-up": f"{row.speed_up.value:.2f}"} if row.speed_up else {})


def notes(table: Table) -> list[str]:
    """Return what the rows say in words: their own notes, their priors and what they cost."""
    lines = []
    for row in table.rows:
        label = f"N = {row.dim}" + f", batch = {row.batch}" * (row.speed_up is not None)
        if parts := [row.note] * bool(row.note) + _about_the_cost(row, table.saves):
            lines.append(f"{label}: {' '.join(parts)}")
    return lines


def _about_the_cost(row: Row, saves: str) -> list[str]:
    parts = []
    if row.prior and (gain := row.gain_with_prior):
        parts.append(
            f"As prior=, with what {row.prior.runs} runs showed, it saves {gain.value:.1%} of the "
            f"{saves} on the problems held back (95% interval {gain.low:.1%} to {gain.high:.1%})."
        )
    if row.calls is not None:
        repaid = f", which about {row.repaid_after} solves repay" if row.repaid_after else ""
        parts.append(f"The tuning cost {row.calls} calls{repaid}.")
    return parts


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
