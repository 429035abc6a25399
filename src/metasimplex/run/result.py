"""What a run returns."""

from array import array
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import OptimizeResult

if TYPE_CHECKING:
    import pandas


class Result(OptimizeResult):  # type: ignore[misc]
    """An `OptimizeResult` whose `history` is built on demand, since pandas is slow to import."""

    def attach_history(self, records: "array[float] | None", names: list[str]) -> None:
        # Plain assignment would make it a key, and so part of the printed result.
        object.__setattr__(self, "_history", None if records is None else (records[:], names))

    @property
    def history(self) -> "pandas.DataFrame | None":
        """One row per evaluation, in order: the variables, then `fun`. None if turned off."""
        stored = vars(self).get("_history")
        if stored is None:
            return None
        import pandas

        records, names = stored
        rows = np.array(records).reshape(-1, len(names) + 1)
        index = pandas.RangeIndex(1, len(rows) + 1, name="evaluation")
        return pandas.DataFrame(rows, index, [*names, "fun"])

    def __missing__(self, key: str) -> "pandas.DataFrame | None":
        if key != "history":
            raise KeyError(key)
        return self.history
