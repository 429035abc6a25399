"""The settings to give another solver, for a dimension."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from typing import Literal, overload

from metasimplex.core.arguments import choice, whole_number
from metasimplex.files.access import PathLike
from metasimplex.tables.fields import MAX_DIM
from metasimplex.tables.libraries import LIBRARIES, code_for
from metasimplex.tables.recommend import Recommendation, choose_table, recommend_factors
from metasimplex.tables.row import Row
from metasimplex.tables.setting import Setting, Settings
from metasimplex.tables.table import Table
from metasimplex.tables.words import about_gain, listed_settings

UNMEASURED = "This advice is unmeasured"


@dataclass(frozen=True)
class Advice:
    """Settings for another solver. The figures are None unless `source` is "measured"."""

    solver: str
    version: str | None  # of the solver, as it was measured
    dim: int
    settings: Settings  # by the solver's own names
    code: str  # the call to paste
    source: Literal["measured", "interpolated", "extrapolated"]
    note: str
    saves: str  # what the gain is a share of
    defaults: Settings | None = None
    gain: float | None = None
    interval: tuple[float, float] | None = None  # 95% interval of the gain
    failure_rate: float | None = None
    default_failure_rate: float | None = None

    def __str__(self) -> str:
        library = LIBRARIES.get(self.solver)
        title = (library.title if library else self.solver) + f" {self.version}" * bool(
            self.version
        )
        lines = [f"N = {self.dim}, {title}, {self.source}"]
        lines += listed_settings(self.settings, library.meanings if library else {})
        if self.interval and self.gain is not None and self.settings != self.defaults:
            lines.append(
                f"{about_gain(self.gain, self.interval, f'''the defaults' {self.saves}''')}\n"
                f"It missed {self.failure_rate:.0%} of those problems, and the defaults "
                f"{self.default_failure_rate:.0%}."
            )
        return "\n".join([*lines, *filter(None, [self.note]), "", self.code])


@overload
def recommend(dim: int, *, solver: str) -> Advice: ...
@overload
def recommend(
    dim: int, profile: str | None = None, table: None = None, batch: int | None = None
) -> Recommendation: ...
@overload
def recommend(
    dim: int,
    profile: str | None = None,
    table: Table | PathLike | None = None,
    batch: int | None = None,
    *,
    solver: str | None = None,
) -> Recommendation | Advice: ...
def recommend(
    dim: int,
    profile: str | None = None,
    table: Table | PathLike | None = None,
    batch: int | None = None,
    *,
    solver: str | None = None,
) -> Recommendation | Advice:
    """Return the tuned `settings` for `dim` variables, with their evidence.

    With `solver`, they are for that library ("r-optim", "commons-math", "pymoo" or "scipy"), by its
    own names, and `code` is the call to paste. Otherwise they are the factors of this package,
    from the shipped table of `profile`. `table`, a `Table` or the path of one, replaces the
    shipped ones. Between and past its rows, the result's `source` and `note` say that nothing was
    measured. With `batch`, `speed_up` says how many times fewer rounds `auto` is expected to
    take with that batch size, on a smooth objective.
    """
    dim, chosen = whole_number("the dimension", dim, 1, MAX_DIM), table_for(profile, table, solver)
    if not chosen.solver:
        return recommend_factors(dim, table=chosen, batch=batch)
    if batch is not None:
        raise ValueError(f"batch is an option of auto, and not of {chosen.solver['name']}")
    return advise(chosen, dim)


def table_for(profile: str | None, table: Table | PathLike | None, solver: str | None) -> Table:
    if solver is None:
        return choose_table(profile, table)
    chosen = choose_table(profile, choice("solver", solver, LIBRARIES) if table is None else table)
    choice("solver of this table", solver, [str(chosen.solver.get("name", "metasimplex"))])
    return chosen


def advise(table: Table, dim: int) -> Advice:
    name, version, rows = str(table.solver["name"]), table.solver.get("version"), table.rows
    code = code_for(name, str(table.solver.get("language")))
    index = bisect_left(rows, dim, key=lambda row: row.dim)
    row, about = rows[min(index, len(rows) - 1)], (name, str(version) if version else None, dim)
    if row.dim == dim:
        gain, rates = row.gain_over_standard, (row.failure_rate, row.standard_failure_rate)
        figures = dict(row.defaults or {}), gain.value, (gain.low, gain.high), *rates
        said = "measured", row.note, table.saves
        return Advice(*about, row.settings, code(row.settings, dim), *said, *figures)  # type: ignore[arg-type]
    if 0 < index < len(rows):
        settings = between(table.space, rows[index - 1], row, dim)
        note = (
            f"{UNMEASURED}: it lies between the rows for N = {rows[index - 1].dim} and {row.dim}."
        )
        return Advice(*about, settings, code(settings, dim), "interpolated", note, table.saves)
    note = f"{UNMEASURED}: it repeats the nearest row, for N = {row.dim}."
    return Advice(*about, row.settings, code(row.settings, dim), "extrapolated", note, table.saves)


def between(space: dict[str, Setting], lower: Row, upper: Row, dim: int) -> Settings:
    """Interpolate linearly in log N, each number on its own scale. The nearer row chooses."""
    weight = math.log(dim / lower.dim) / math.log(upper.dim / lower.dim)
    return {
        name: setting.blend([lower.settings[name], upper.settings[name]], [1 - weight, weight])
        for name, setting in space.items()
    }
