"""What a run returns."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from scipy.optimize import OptimizeResult

from metasimplex.journal.history import Calls, Setting
from metasimplex.run import summary

if TYPE_CHECKING:
    import pandas


class Result(OptimizeResult):  # type: ignore[misc]
    """An `OptimizeResult` whose `history` is built on demand, since pandas is slow to import."""

    def attach(self, setting: Setting, calls: Callable[[], Calls] | None) -> None:
        # Plain assignment would make them keys, and so part of the result.
        object.__setattr__(self, "_setting", setting)
        if calls:
            object.__setattr__(self, "_calls", calls)

    @property
    def history(self) -> "pandas.DataFrame | None":
        """One row per evaluation, in order. None if turned off.

        It has the variables and `fun`, and where they apply, the outputs, `feasible` and `error`.
        """
        if "_calls" not in vars(self):
            return None
        import pandas

        calls = self._calls()
        names, columns = zip(*calls.columns(is_whole=False), strict=True)
        index = pandas.RangeIndex(1, len(calls.values) + 1, name="evaluation")
        return pandas.DataFrame(dict(enumerate(columns)), index).set_axis(list(names), axis=1)

    def __missing__(self, key: str) -> "pandas.DataFrame | None":
        if key != "history":
            raise KeyError(key)
        return self.history

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        return summary.as_html(self)
