"""The settings and the speed-up for any dimension and batch size, from a table's rows for some."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from metasimplex.tables.table import Table


class ForBatch(NamedTuple):
    """What a `batch` table gives for one dimension and batch size."""

    controls: dict[str, float]
    speed_up: float  # the serial run's calls over the rounds


def for_batch(table: Table, dim: int, batch: int) -> ForBatch:
    """Interpolate the logarithms, in log N and then in log B. Past the rows, the last one holds."""
    by_size: dict[int, dict[int, dict[str, float]]] = {}
    for row in table.rows:
        speed_up = {"speed_up": row.speed_up.value if row.speed_up else 1.0}
        by_size.setdefault(row.batch, {})[row.dim] = row.controls | speed_up
    at_dim = {size: _interpolated(rows, dim) for size, rows in by_size.items()}
    at_dim.setdefault(1, at_dim[min(at_dim)] | {"speed_up": 1.0})
    controls = _interpolated(at_dim, batch)
    return ForBatch(controls, controls.pop("speed_up"))


def _interpolated(known: Mapping[int, dict[str, float]], at: int) -> dict[str, float]:
    lower = max((each for each in known if each <= at), default=min(known))
    upper = min((each for each in known if each >= at), default=max(known))
    if lower == upper:
        return dict(known[lower])
    weight = math.log(at / lower) / math.log(upper / lower)
    return {
        name: low ** (1 - weight) * known[upper][name] ** weight
        for name, low in known[lower].items()
    }
