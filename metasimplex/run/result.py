"""What a run returns."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from metasimplex.core.arrays import Mask
from metasimplex.run.history import as_rows

if TYPE_CHECKING:
    import pandas


class Ranking(NamedTuple):
    """What it takes, beside the history, to tell which evaluation was the best so far."""

    maximize: bool
    infeasible: list[int]  # the evaluations that broke a constraint, from 0


class Result(OptimizeResult):  # type: ignore[misc]
    """An `OptimizeResult` whose `history` is built on demand, since pandas is slow to import."""

    def attach_history(self, points: list[bytes], values: list[float], names: list[str]) -> None:
        # Plain assignment would make it a key, and so part of the printed result.
        object.__setattr__(self, "_history", (list(points), values.copy(), names))

    def attach_scales(self, is_log: Mask) -> None:
        object.__setattr__(self, "_is_log", is_log)

    def attach_ranking(self, ranking: Ranking) -> None:
        object.__setattr__(self, "_ranking", ranking)

    @property
    def history(self) -> "pandas.DataFrame | None":
        """One row per evaluation, in order: the variables, then `fun`. None if turned off."""
        stored = vars(self).get("_history")
        if stored is None:
            return None
        import pandas

        points, values, names = stored
        rows = np.column_stack([as_rows(points, len(names)), values])
        index = pandas.RangeIndex(1, len(rows) + 1, name="evaluation")
        return pandas.DataFrame(rows, index, [*names, "fun"])

    def __missing__(self, key: str) -> "pandas.DataFrame | None":
        if key != "history":
            raise KeyError(key)
        return self.history
