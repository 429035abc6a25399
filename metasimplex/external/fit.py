"""[fit]: the residuals between a simulated series and a column of measurements."""

import datetime
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from metasimplex.core.arguments import choice
from metasimplex.core.arrays import Array
from metasimplex.external.description import known_keys
from metasimplex.external.interpolation import interpolated, wide_gap
from metasimplex.external.measurements import ROLES, Measurements, read_measurements
from metasimplex.external.reading import (
    SELECTORS,
    TABLE_KEYS,
    Reading,
    Results,
    read_argument,
    read_reading,
)
from metasimplex.external.run_folder import located
from metasimplex.files.dialect import Dialect, Source, read_dialect
from metasimplex.files.times import NUMBERS, Axis, is_time, read_times

SIMULATED = "simulated_"  # before the keys that say how the simulator's table is written
DATA_KEYS = ("data", *ROLES, *Dialect._fields, "time_unit", "time_origin")
FIT_KEYS = (
    *DATA_KEYS,
    "simulated_at",
    "file",
    *SELECTORS,
    *(SIMULATED + key for key in TABLE_KEYS),
)
MAX_FITS = 100  # guard on the time of reading
SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86_400}


@dataclass(frozen=True)
class Fit:
    """One measured series, and where its simulated one is found."""

    name: str
    data: Path
    settings: str  # all that the residuals depend on, besides the files
    measured: Measurements
    series: Reading
    simulated_at: Reading | None
    may_omit: bool = False  # a simulated NaN is left to the run's nan_policy
    _warnings: list[str] = field(default_factory=list)  # so that each is given once

    @property
    def readings(self) -> dict[str, Reading]:
        axis = {f"{self.name}.simulated_at": self.simulated_at} if self.simulated_at else {}
        return {self.name: self.series} | axis

    def read(self, results: Results) -> Array:
        axis = self.simulated_at.axis(results) if self.simulated_at else None
        return self.residuals(self.series.series(results), axis)

    def residuals(self, simulated: Array, axis: Axis | None = None) -> Array:
        is_measured, observed, weights, at, *_ = self.measured
        if axis and at:
            simulated = interpolated(axis, simulated, at)
            if not self._warnings and (gap := wide_gap(axis, at)):
                self._warnings.append(gap)
                _warn(f"the series for {self.data.name} is interpolated over a wide gap, {gap}")
        elif len(simulated) == len(is_measured):
            simulated = simulated[is_measured]
        elif len(simulated) != len(observed):
            raise ValueError(
                f"it gave {len(simulated)} numbers for the {len(is_measured)} rows of "
                f"{self.data.name}; if it chooses its own points, give {self.name}.at"
            )
        if np.isinf(simulated).any() or (np.isnan(simulated).any() and not self.may_omit):
            raise ValueError(f"its series for {self.data.name} has NaN or infinity")
        return (simulated - observed) * weights


def read_fits(given: Any, folder: Path) -> list[Fit]:
    """Take one [fit], or several [[fit]]."""
    if not isinstance(given, list):
        return [_fit("fit", given, folder)]
    if not 1 <= len(given) <= MAX_FITS:
        raise ValueError(f"there may be 1 to {MAX_FITS} [[fit]] tables")
    return [_fit(f"fit {number}", each, folder) for number, each in enumerate(given, 1)]


def warn_of_doubts(fits: list[Fit]) -> None:
    for doubt in dict.fromkeys(doubt for fit in fits for doubt in fit.measured.doubts):
        _warn(doubt)


def _warn(text: str) -> None:
    """It is printed, since a filter could hide a warning or turn it into a failed call."""
    print(f"warning: {text}", file=sys.stderr, flush=True)


def _fit(name: str, given: Any, folder: Path) -> Fit:
    fields = known_keys(name, given, FIT_KEYS)
    for key in ("data", "observed", "at"):
        if not isinstance(fields.get(key, "" if key == "at" else None), str):
            raise ValueError(f"{name} needs {key} as a text in quotes")
    path, series = located(fields["data"], folder), read_reading(name, fields, SIMULATED)
    measured = read_measurements(name, fields, path, dialect := read_dialect(name, fields))
    if fields.keys() & {"time_unit", "time_origin"}:
        measured = measured._replace(at=_elapsed(name, fields, measured.at, dialect.date_order))
    settings = ", ".join(f"{key} = {fields[key]!r}" for key in DATA_KEYS[1:] if key in fields)
    return Fit(name, path, settings, measured, series, _axis(name, fields, series))


def _elapsed(name: str, fields: Mapping[str, Any], at: Axis | None, order: str | None) -> Axis:
    """Return the data's times as a simulator counts them: in a unit, from an origin."""
    if at is None or at.kind == NUMBERS or "time_unit" not in fields:
        raise ValueError(f"{name}.time_origin needs time_unit, and that needs dates or times in at")
    unit = SECONDS[choice(f"{name}.time_unit", fields["time_unit"], SECONDS)]
    if (given := fields.get("time_origin")) is None:
        return Axis((at.values - at.values.min()) / unit)
    is_moment = isinstance(given, datetime.date | datetime.time) or is_time(str(given))
    source = Source(f"{name}.time_origin", "value")
    origin = read_times([str(given)], [1], order, source) if is_moment else None
    if origin is None or origin.kind != at.kind:
        raise ValueError(f"{name}.time_origin must be like the data's {at.kind}, not {given}")
    return Axis((at.values - origin.values[0]) / unit)


def _axis(name: str, fields: Mapping[str, Any], series: Reading) -> Reading | None:
    """Return where the simulator's own points are: found as its series is, or by other keys."""
    where, given = f"{name}.simulated_at", fields.get("simulated_at")
    if "at" not in fields:
        if given is not None:
            raise ValueError(f"{where} needs at, the column of the data that it corresponds to")
        return None
    if isinstance(given, Mapping):
        keys = known_keys(where, given, ("file", *SELECTORS, *TABLE_KEYS))
        return read_reading(where, {"file": series.file} | keys if series.file else keys)
    if given is None and series.selector in ("column", "key") and isinstance(series.argument, str):
        given = fields["at"]
    if given is None or series.selector is None:
        raise ValueError(f"{name}.at needs simulated_at, to say where the simulator's points are")
    return replace(series, argument=read_argument(where, series.selector, given))
