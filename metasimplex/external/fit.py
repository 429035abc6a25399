"""[fit]: the residuals between a simulated series and a column of measurements."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metasimplex.core.arguments import choice, finite_number
from metasimplex.core.arrays import Array
from metasimplex.external.description import known_keys
from metasimplex.external.reading import SELECTORS, Reading, Results, read_argument, read_reading
from metasimplex.external.run_folder import located
from metasimplex.files.sheets import Dialect, Sheet

DATA_KEYS = ("data", "observed", "sigma", "weight", "at", *Dialect._fields)
FIT_KEYS = (*DATA_KEYS, "simulated_at", "file", *SELECTORS)
MAX_FITS = 100  # guard on the time of reading
OVERHANG = 1e-6  # guard: of the simulated range, since its ends are printed with few digits


@dataclass(frozen=True)
class Fit:
    """One measured series. The arrays leave out the rows that have no measurement."""

    name: str
    data: Path
    settings: str  # all that the residuals depend on, besides the files
    is_measured: NDArray[np.bool_]  # for each row of the file
    observed: Array
    weights: Array  # of the residuals: 1 / sigma, times the root of any weight
    at: Array | None
    series: Reading
    simulated_at: Reading | None

    @property
    def readings(self) -> dict[str, Reading]:
        axis = {f"{self.name}.simulated_at": self.simulated_at} if self.simulated_at else {}
        return {self.name: self.series} | axis

    def read(self, results: Results) -> Array:
        axis = self.simulated_at.series(results) if self.simulated_at else None
        return self.residuals(self.series.series(results), axis)

    def residuals(self, simulated: Array, axis: Array | None = None) -> Array:
        if axis is not None and self.at is not None:
            simulated = _interpolated(axis, simulated, self.at)
        elif len(simulated) == len(self.is_measured):
            simulated = simulated[self.is_measured]
        elif len(simulated) != len(self.observed):
            raise ValueError(
                f"it gave {len(simulated)} numbers for the {len(self.is_measured)} rows of "
                f"{self.data.name}; if it chooses its own points, give {self.name}.at"
            )
        if not np.isfinite(simulated).all():
            raise ValueError(f"its series for {self.data.name} has NaN or infinity")
        return (simulated - self.observed) * self.weights


def read_fits(given: Any, folder: Path) -> list[Fit]:
    """Take one [fit], or several [[fit]]."""
    if not isinstance(given, list):
        return [_fit("fit", given, folder)]
    if not 1 <= len(given) <= MAX_FITS:
        raise ValueError(f"there may be 1 to {MAX_FITS} [[fit]] tables")
    return [_fit(f"fit {number}", each, folder) for number, each in enumerate(given, 1)]


def _fit(name: str, given: Any, folder: Path) -> Fit:
    fields = known_keys(name, given, FIT_KEYS)
    for key in ("data", "observed", "at", *Dialect._fields):
        if not isinstance(fields.get(key, None if key in ("data", "observed") else ""), str):
            raise ValueError(f"{name} needs {key} as a text in quotes")
    if "decimal" in fields:
        choice(f"{name}.decimal", fields["decimal"], (".", ","))
    path = located(fields["data"], folder)
    columns = [fields.get(key) for key in ("observed", "sigma", "weight", "at")]
    dialect = Dialect(*map(fields.get, Dialect._fields))
    sheet = Sheet(path, [each for each in columns if isinstance(each, str)], dialect)
    observed = sheet.numbers(fields["observed"])
    rows = _Rows(sheet, ~np.isnan(observed))
    if not rows.wanted.any():
        raise ValueError(f"the column {fields['observed']} of {path.name} is empty")
    rows.require(np.isfinite(observed), f"{fields['observed']} must be finite")
    weights = np.sqrt(rows.positive(name, "weight", fields)) / rows.positive(name, "sigma", fields)
    at = None
    if "at" in fields:
        at = sheet.numbers(fields["at"])
        rows.require(np.isfinite(at), f"{fields['at']} is missing")
        at = at[rows.wanted]
    series = read_reading(name, fields)
    settings = ", ".join(f"{key} = {fields[key]!r}" for key in DATA_KEYS[1:] if key in fields)
    axis = _axis(name, fields, series)
    return Fit(name, path, settings, rows.wanted, observed[rows.wanted], weights, at, series, axis)


@dataclass(frozen=True)
class _Rows:
    """The rows of a data file that count."""

    sheet: Sheet
    wanted: NDArray[np.bool_]

    def require(self, holds: NDArray[np.bool_], complaint: str) -> None:
        if len(broken := np.flatnonzero(self.wanted & ~holds)):
            raise ValueError(f"row {self.sheet.lines[broken[0]]} of {self.sheet.name}: {complaint}")

    def positive(self, name: str, key: str, fields: Mapping[str, Any]) -> Array:
        """Return a column, or one number for every row. A zero weight leaves a row out."""
        given = fields.get(key, 1)
        if isinstance(given, str):
            numbers = self.sheet.numbers(given)
            if key == "weight":
                self.wanted[numbers == 0] = False
                if not self.wanted.any():
                    raise ValueError(
                        f"every {given} in {self.sheet.name} is 0, which leaves no row"
                    )
            self.require((numbers > 0) & np.isfinite(numbers), f"{given} must be a number above 0")
            return numbers[self.wanted]
        if (number := finite_number(f"{name}.{key}", given)) <= 0:
            raise ValueError(f"{name}.{key} must be above 0, not {number:g}")
        return np.array(number)


def _axis(name: str, fields: Mapping[str, Any], series: Reading) -> Reading | None:
    """Return where the simulator's own points are: found as its series is, or by other keys."""
    where, given = f"{name}.simulated_at", fields.get("simulated_at")
    if "at" not in fields:
        if given is not None:
            raise ValueError(f"{where} needs at, the column of the data that it corresponds to")
        return None
    if isinstance(given, Mapping):
        keys = known_keys(where, given, ("file", *SELECTORS))
        return read_reading(where, {"file": series.file} | keys if series.file else keys)
    if given is None and series.selector in ("column", "key") and isinstance(series.argument, str):
        given = fields["at"]
    if given is None or series.selector is None:
        raise ValueError(f"{name}.at needs simulated_at, to say where the simulator's points are")
    return replace(series, argument=read_argument(where, series.selector, given))


def _interpolated(axis: Array, values: Array, at: Array) -> Array:
    """Interpolate by monotone cubics (PCHIP), which do not overshoot at a step."""
    from scipy.interpolate import PchipInterpolator

    if len(axis) != len(values):
        raise ValueError(f"it gave {len(values)} values at {len(axis)} points")
    if not (np.isfinite(axis).all() and np.isfinite(values).all()):
        raise ValueError("its series has NaN or infinity")
    is_last = np.append(np.diff(axis) != 0, True)  # a point may come twice, as at an event
    order = slice(None, None, 1 if axis[0] <= axis[-1] else -1)
    axis, values = axis[is_last][order], values[is_last][order]
    if len(axis) < 2 or (np.diff(axis) < 0).any():
        raise ValueError("its points must be two or more, and must only rise or only fall")
    slack = OVERHANG * (axis[-1] - axis[0])
    if at.min() < axis[0] - slack or at.max() > axis[-1] + slack:
        raise ValueError(
            f"its points run from {axis[0]:g} to {axis[-1]:g}, "
            f"but the data from {at.min():g} to {at.max():g}"
        )
    return np.asarray(PchipInterpolator(axis, values)(np.clip(at, axis[0], axis[-1])))
