"""The factors to use for a dimension."""

import math
import os
import reprlib
from bisect import bisect_left
from dataclasses import dataclass, field, replace
from typing import Literal

from metasimplex.core.arguments import choice, suggestion, whole_number
from metasimplex.files.access import PathLike
from metasimplex.tables import interpolation
from metasimplex.tables.batches import for_batch
from metasimplex.tables.factors import STANDARD, Factors, gao_han
from metasimplex.tables.fields import MAX_DIM
from metasimplex.tables.prior import PRIOR_PROFILE
from metasimplex.tables.row import Row
from metasimplex.tables.setting import Settings
from metasimplex.tables.table import (
    DEFAULT_PROFILE,
    SHIPPED_PROFILES,
    WITHOUT_FACTORS,
    Table,
    saves_of,
)
from metasimplex.tables.words import about_gain, listed_settings

FactorSource = Factors | Table | PathLike | None
FACTORS_BY_NAME = ("standard", "gao-han", *SHIPPED_PROFILES)
WHOSE_FACTORS = (
    "These factors are for metasimplex, and follow SciPy's convention. Other libraries mean other\n"
    "things by them: for those, use --solver NAME or solver=, as `metasimplex solvers` lists."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Recommendation(Factors):
    """Factors with their evidence. The figures are None unless `source` is "measured"."""

    dim: int
    profile: str
    source: Literal["measured", "interpolated", "extrapolated"]
    note: str
    controls: dict[str, float]
    gain: float | None = None  # share of the standard factors' evaluations or error saved
    interval: tuple[float, float] | None = None  # 95% interval of the gain
    fom: float | None = None
    failure_rate: float | None = None
    speed_up: float | None = None  # of `auto`, in rounds, if a batch size was given
    settings: Settings = field(init=False)  # all that its profile tunes

    def __post_init__(self) -> None:
        super().__post_init__()
        factors = {} if self.profile in WITHOUT_FACTORS else self.as_dict()
        object.__setattr__(self, "settings", factors | self.controls)

    def __str__(self) -> str:
        return self.describe("standard", saves_of(self.profile))

    def describe(self, baseline: str, saves: str) -> str:
        source = f", {self.source}" * (self.profile != PRIOR_PROFILE)
        lines = [f"N = {self.dim}, {self.profile} profile{source}"]
        lines += listed_settings({**self.as_dict(), **self.controls}, {})
        is_auto = self.profile in WITHOUT_FACTORS
        if self.interval and self.gain is not None:
            method, kind = ("auto", "settings") if is_auto else ("The plain method", "factors")
            lines += [
                about_gain(self.gain, self.interval, f"the {baseline} {kind}' {saves}"),
                f"{method} missed {self.failure_rate:.1%} of this profile's problems.",
            ]
        return "\n".join([*lines, *filter(None, [self.note]), *[WHOSE_FACTORS] * (not is_auto)])


def recommend_factors(
    dim: int,
    profile: str | None = None,
    table: Table | PathLike | None = None,
    batch: int | None = None,
) -> Recommendation:
    """Return the row of one of this package's own tables, or what its rules give without one."""
    dim = whole_number("the dimension", dim, 1, MAX_DIM)
    if (chosen := choose_table(profile, table)).solver:
        raise ValueError(
            f"the table holds settings for {chosen.solver['name']}, and no factors; "
            "ms.recommend(N, table=...) gives them"
        )
    size = 1 if batch is None else whole_number("batch", batch, 1, MAX_DIM)
    nearest = min(chosen.rows, key=lambda row: abs(math.log(row.batch / size))).batch
    found = _from_rows([row for row in chosen.rows if row.batch == nearest], chosen, dim)
    if batch is None:
        return found
    is_own = chosen.profile == "batch"
    controls, speed_up = for_batch(chosen if is_own else Table.load("batch"), dim, size)
    return replace(found, controls=controls if is_own else found.controls, speed_up=speed_up)


def _from_rows(rows: list[Row], chosen: Table, dim: int) -> Recommendation:
    index = bisect_left(rows, dim, key=lambda row: row.dim)
    nearest = rows[min(index, len(rows) - 1)]
    if nearest.dim == dim:
        return _measured(nearest, chosen.profile)
    source: Literal["interpolated", "extrapolated"]
    if 0 < index < len(rows):
        factors, controls = interpolation.between(rows[index - 1], nearest, dim)
        source, origin = "interpolated", f"rows for N = {rows[index - 1].dim} and {nearest.dim}"
    else:
        factors, controls = interpolation.beyond(nearest, dim), dict(nearest.controls)
        source, origin = "extrapolated", f"row for N = {nearest.dim}"
    note = f"Not measured: {source} from the {origin}."
    return Recommendation(
        *factors.as_tuple(),
        dim=dim,
        profile=chosen.profile,
        source=source,
        note=note,
        controls=controls,
    )


def resolve_factors(source: FactorSource, dim: int, batch: int = 1) -> Factors:
    """Return the factors that a `factors=` argument stands for."""
    if isinstance(source, Factors):
        return source
    if isinstance(source, str):
        name = factors_named(source)
        if name in ("standard", "gao-han"):
            return STANDARD if name == "standard" else gao_han(dim)
        if name is None and not _looks_like_path(source):
            raise ValueError(
                f"unknown factors {source!r}{suggestion(source, FACTORS_BY_NAME)}; "
                f"choose from {', '.join(FACTORS_BY_NAME)}, or give the path of a table"
            )
    elif not isinstance(source, Table | os.PathLike | None):
        raise TypeError(
            f"factors must be Factors, a name, a table or its path, not {reprlib.repr(source)}"
        )
    return recommend_factors(dim, table=source, batch=batch if batch > 1 else None)


def factors_named(text: str) -> str | None:
    """Return the text as one of the names that `factors=` knows, if it is one."""
    name = text.lower().replace("_", "-")
    return name if name in FACTORS_BY_NAME else None


def controls_of(factors: Factors) -> dict[str, float]:
    """Return the settings that were tuned together with these factors, if any."""
    return factors.controls if isinstance(factors, Recommendation) else {}


def _looks_like_path(text: str) -> bool:
    return os.path.exists(text) or any(mark in text for mark in "./\\")


def choose_table(profile: str | None, table: Table | PathLike | None) -> Table:
    if table is None:
        name = DEFAULT_PROFILE if profile is None else profile
        return Table.load(choice("profile", name, SHIPPED_PROFILES))
    chosen = table if isinstance(table, Table) else Table.load(table)
    if profile is not None and profile.lower() != chosen.profile.lower():
        raise ValueError(f"the table holds the profile {chosen.profile!r}, not {profile!r}")
    return chosen


def _measured(row: Row, profile: str) -> Recommendation:
    found = Recommendation(
        *row.factors.as_tuple(),
        dim=row.dim,
        profile=profile,
        source="measured",
        note=row.note,
        controls=dict(row.controls),
    )
    if profile == PRIOR_PROFILE:  # nothing was run to make it
        return found
    gain = row.gain_over_standard
    return replace(
        found,
        gain=gain.value,
        interval=(gain.low, gain.high),
        fom=row.fom.value,
        failure_rate=row.failure_rate,
    )
