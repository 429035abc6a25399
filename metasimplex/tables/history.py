"""The candidates that a search scored for one row, kept so that a report can plot them."""

from typing import NamedTuple

from metasimplex.tables.setting import Value


class History(NamedTuple):
    """Columns of equal length, with one entry per candidate, in the order of the search."""

    dim: int
    number: tuple[int, ...]  # from 1; a long search is thinned, so there are gaps
    fom: tuple[float, ...]  # on the search's own problems, so the best ones are flattered
    sound: tuple[int, ...]  # 1 if it passed the failure test
    complete: tuple[int, ...]  # 0 if it was dropped early, so that its figures are rough
    settings: dict[str, tuple[Value, ...]]  # those that were varied


FIXED_COLUMNS = ("number", "fom", "sound", "complete")
