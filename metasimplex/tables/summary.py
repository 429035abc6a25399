"""A table's main columns as text, for the terminal and for reports."""

from metasimplex.tables.factors import FACTOR_NAMES
from metasimplex.tables.row import Estimate, Row


def cells(row: Row, baseline: str) -> dict[str, str]:
    texts = {"N": str(row.dim)}
    texts |= {name: f"{getattr(row.factors, name):.4f}" for name in FACTOR_NAMES}
    texts |= {name: f"{value:.3g}" for name, value in row.controls.items()}
    texts |= {
        "FOM": f"{row.fom.value:.3f}",
        f"vs {baseline}": _percent(row.gain_over_standard),
        "vs Gao-Han": _percent(row.gain_over_gao_han),
        "failed": f"{row.failure_rate:.1%}",
    }
    for name, percent in (("False %", row.false_percent), ("Slow %", row.slow_percent)):
        texts[name] = "-" if percent is None else f"{percent:.0f}"
    return texts


def _percent(estimate: Estimate) -> str:
    return f"{estimate.value:.1%} +-{100 * (estimate.high - estimate.low) / 2:.1f}"
