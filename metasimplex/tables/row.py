"""One dimension's tuned factors, with the evidence for them."""

from dataclasses import dataclass, fields
from typing import NamedTuple

from metasimplex.tables.factors import FACTOR_NAMES, Factors


class Estimate(NamedTuple):
    """A measured value with its 95% interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Row:
    """The factors for one dimension. Every figure was measured on fresh problems."""

    dim: int
    factors: Factors
    controls: dict[str, float]  # whatever else the profile tunes, by name
    tuned: bool  # False where the search did not beat the standard factors
    note: str
    runs: int
    fom: Estimate
    gain_over_standard: Estimate
    gain_over_gao_han: Estimate
    failure_rate: float
    early_stop_rate: float
    standard_failure_rate: float
    gao_han_failure_rate: float
    false_percent: float | None  # these two describe the starts of Koshel's search
    slow_percent: float | None

    def flat(self) -> dict[str, object]:
        """Return the row as one plain value per column."""
        columns: dict[str, object] = {}
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if isinstance(value, Factors):
                columns.update(zip(FACTOR_NAMES, value.as_tuple(), strict=True))
            elif isinstance(value, Estimate):
                columns.update(zip((name, f"{name}_low", f"{name}_high"), value, strict=True))
            elif isinstance(value, dict):
                columns.update(value)
            else:
                columns[name] = value
        return columns
