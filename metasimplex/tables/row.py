"""One dimension's tuned factors, with the evidence for them."""

from dataclasses import MISSING, dataclass, fields
from typing import NamedTuple

from metasimplex.tables.factors import Factors
from metasimplex.tables.prior import Prior
from metasimplex.tables.setting import Settings


class Estimate(NamedTuple):
    """A measured value with its 95% interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Row:
    """The factors for one dimension. Every figure was measured on fresh problems."""

    dim: int
    factors: Factors  # the standard ones in a row for another solver, whose file has none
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
    solver_settings: Settings | None = None  # of another solver, by its own names
    defaults: Settings | None = None  # that the gains are measured against
    pooled: tuple[int, ...] | None = None  # the dimensions whose problems it rests on
    comparisons: dict[str, Estimate] | None = None  # further gains, named as in COMPARISONS
    expected_calls: int | None = None  # of the whole tuning, as forecast before its search
    promising: bool | None = None  # the verdict of a pilot

    @property
    def settings(self) -> Settings:
        """The values that this row recommends, by name."""
        if self.solver_settings is not None:
            return dict(self.solver_settings)
        both: Settings = {**self.factors.as_dict(), **self.controls}
        return {name: both[name] for name in both if name in (self.defaults or both)}

    def stored(self) -> dict[str, object]:
        """Return the fields that a file has."""
        left_out = OF_FACTORS if self.solver_settings is not None else ()
        return {
            name: value
            for name, value in vars(self).items()
            if name not in left_out and OPTIONAL.get(name, self) != value
        }

    def flat(self) -> dict[str, object]:
        """Return the row as one plain value per column."""
        columns: dict[str, object] = {}
        stored = self.stored()
        for name, value in (stored | (self.comparisons or {})).items():
            if isinstance(value, Factors):
                columns.update(value.as_dict())
            elif isinstance(value, Estimate):
                columns.update(zip((name, f"{name}_low", f"{name}_high"), value, strict=True))
            elif name in ("controls", "solver_settings") and isinstance(value, dict):
                columns.update({"setting_" * _is_taken(key) + key: value[key] for key in value})
            elif name == "pooled":
                columns[name] = " ".join(map(str, self.pooled or ()))
            elif name not in ("prior", "defaults", "comparisons"):
                columns[name] = value
        return columns


def _is_taken(name: str) -> bool:
    """A solver's setting may be named like another column."""
    stem = name.removesuffix("_low").removesuffix("_high")
    return stem in (*COMPARISONS, *(field.name for field in fields(Row)))


OPTIONAL = {field.name: field.default for field in fields(Row) if field.default is not MISSING}
OF_VERSION_3 = ("batch", "speed_up", "prior", "gain_with_prior", "calls", "repaid_after")
OF_FACTORS = ("factors", "controls", "gain_over_gao_han", "gao_han_failure_rate")
COMPARISONS = ("whole_solves", "prior_over_mean_answer", "prior_with_auto", "pilot")
