"""One dimension's tuned factors, with the evidence for them."""

from dataclasses import MISSING, dataclass, fields
from typing import NamedTuple

from metasimplex.tables.factors import FACTOR_NAMES, Factors
from metasimplex.tables.prior import Prior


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
    # A file has the rest only where they differ from these defaults.
    batch: int = 1  # the batch size that the row is for
    speed_up: Estimate | None = None  # the serial run's calls over the rounds of this one
    prior: Prior | None = None
    gain_with_prior: Estimate | None = None  # over the defaults without it
    calls: int | None = None  # of the user's objectives, which the tuning has cost
    repaid_after: int | None = None  # solves

    def flat(self) -> dict[str, object]:
        """Return the row as one plain value per column."""
        columns: dict[str, object] = {}
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if name == "prior" or (name in OPTIONAL and value == OPTIONAL[name]):
                continue
            if isinstance(value, Factors):
                columns.update(zip(FACTOR_NAMES, value.as_tuple(), strict=True))
            elif isinstance(value, Estimate):
                columns.update(zip((name, f"{name}_low", f"{name}_high"), value, strict=True))
            elif isinstance(value, dict):
                columns.update(value)
            else:
                columns[name] = value
        return columns


OPTIONAL = {field.name: field.default for field in fields(Row) if field.default is not MISSING}
