"""The calls of a run as a table. While it goes on, points are bytes, the cheapest copy."""

import csv
import io
import math
import operator
from collections.abc import Iterable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from metasimplex.core.arrays import Array, Mask
from metasimplex.problem.residuals import NONE, Residuals

LEAST_COMPACTED_DIM = 100  # guard: below it, the time matters more than the memory


class Observation(NamedTuple):
    """All that one call gave, in the user's sign."""

    value: float
    outputs: Array = np.empty(0)
    constraints: Array = np.empty(0)  # c(x) of the nonlinear constraints
    error: str = ""
    residuals: Residuals = NONE
    seconds: float = 0.0  # if the call was timed
    omitted: int = 0  # the rows of the residuals that are left out of the value, as bits

    def leaving_out(self, omitted: int) -> "Observation":
        """Return the call as a failure if it lacks other rows, since its sum would be too small."""
        if not (lost := self.omitted & ~omitted):
            return self
        row = (lost & -lost).bit_length() - 1
        error = f"residual {row} is NaN or masked here, but not at every point"
        return self._replace(value=math.nan, error=error, residuals=NONE, omitted=0)


def always_omitted(observations: Iterable[Observation]) -> int:
    """Return the rows that every call with residuals has left out."""
    sets = [each.omitted for each in observations if len(each.residuals)]
    return reduce(operator.and_, sets) if sets else 0


class Setting(NamedTuple):
    """What it takes, beside the calls, to draw a run or to learn from it."""

    maximize: bool
    is_log: Mask
    names: list[str]
    metric: Array | None  # that of `Progress`, in the user's variables
    resolution: float = 0.0  # that of `Progress`


class Calls(NamedTuple):
    """What each call was given, and what it gave."""

    names: list[str]
    points: Array
    values: Array
    output_names: list[str]
    outputs: Array
    infeasible: Mask | None  # None without constraints, and under noise, where one call cannot tell
    errors: dict[int, str]  # by row
    seconds: dict[int, float]
    constraints: Array  # c(x) of the nonlinear constraints

    def columns(self, is_whole: bool) -> list[tuple[str, Any]]:
        """Return the named columns. Only a whole table has the seconds.

        Without them, a run that is repeated has the same history.
        """
        rows, is_feasible = range(len(self.values)), ~np.isnan(self.values)
        extras: dict[str, Any] = {}
        if self.infeasible is not None:
            extras["feasible"] = is_feasible & ~self.infeasible
        if self.errors or is_whole:
            extras["error"] = [self.errors.get(row, "") for row in rows]
        if is_whole:
            extras["seconds"] = [self.seconds.get(row, math.nan) for row in rows]
        names = column_names(self.names, [*self.output_names, *extras])
        columns = [*self.points.T, self.values, *self.outputs.T, *extras.values()]
        return list(zip(names, columns, strict=True))

    def as_csv(self) -> str:
        names, columns = zip(*self.columns(is_whole=True), strict=True)
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(map(_cell, [_unused("evaluation", list(names)), *names]))
        for number, row in enumerate(zip(*columns, strict=True), 1):
            *cells, seconds = map(_cell, row)
            writer.writerow([number, *cells, "" if math.isnan(seconds) else seconds])
        return text.getvalue()


def column_names(variables: list[str], others: list[str]) -> list[str]:
    """Return the variables, fun and the others. One whose name is taken gets a _ after it."""
    names = [*variables, "fun"]
    for name in others:
        names.append(_unused(name, names))
    return names


def numbered(count: int, stem: str = "output") -> list[str]:
    return [f"{stem}{index}" for index in range(count)]


def places_by_name(
    kind: str, ours: list[str], theirs: list[str], name: str, we_have: str = "this run needs"
) -> list[int]:
    """Return where each of ours is among theirs: by name, or in order if one side has no names."""
    if set(ours) <= set(theirs) and (kind == "outputs" or len(ours) == len(theirs)):
        return [theirs.index(each) for each in ours]
    defaults = numbered(len(ours), "x" if kind == "variables" else "output")
    if len(ours) == len(theirs) and defaults in (ours, theirs):
        return list(range(len(ours)))
    raise ValueError(
        f"{name} has the {kind} {', '.join(theirs[:20]) or '(none)'}, "
        f"and {we_have} {', '.join(ours[:20])}"
    )


def _unused(name: str, taken: list[str]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name


def _cell(value: Any) -> Any:
    """A text stays on its row, and cannot pass for a formula."""
    if not isinstance(value, str):
        return value.item() if isinstance(value, np.generic) else value
    text = " | ".join(line.strip() for line in value.splitlines() if line.strip())
    text = text.encode(errors="backslashreplace").decode().replace("\0", "")
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text


class CompactPoints(list[bytes]):
    """Keeps only the changes, for a point that differs little from the last one kept whole.

    A first simplex would otherwise be held a second time.
    """

    _whole = np.empty(0)

    def append(self, data: bytes) -> None:
        point = np.frombuffer(data)
        changed = (
            np.flatnonzero(point != self._whole) if len(self._whole) else np.arange(len(point))
        )
        if 4 * len(changed) < len(point):
            data = changed.astype(np.float64).tobytes() + point[changed].tobytes()
        else:
            self._whole = point
        super().append(data)


def new_points(dim: int) -> list[bytes]:
    return CompactPoints() if dim >= LEAST_COMPACTED_DIM else []


def as_rows(points: list[bytes], dim: int) -> Array:
    if dim < LEAST_COMPACTED_DIM:
        return np.frombuffer(b"".join(points)).reshape(-1, dim)
    rows, whole = np.empty((len(points), dim)), np.empty(dim)
    for row, data in zip(rows, points, strict=True):
        numbers = np.frombuffer(data)
        whole = row[:] = numbers if len(numbers) == dim else whole
        if len(numbers) < dim:
            indices, values = numbers.reshape(2, -1)
            row[indices.astype(np.intp)] = values
    return rows


def calls_from_bytes(
    names: list[str], points: list[bytes], values: list[float], *rest: Any
) -> Calls:
    return Calls(names, as_rows(points, len(names)), np.array(values, dtype=np.float64), *rest)
