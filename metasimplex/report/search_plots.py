"""The candidates behind a table's rows: Koshel's figures 7 to 10, and the course of each search."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from metasimplex.core.arrays import Array
from metasimplex.report.drawing import (
    BAD,
    FAINT,
    OURS,
    Plot,
    add_legend,
    count_along,
    dots,
    panels,
)
from metasimplex.report.table_plots import labels_of, places, scale_for
from metasimplex.tables.factors import FACTOR_NAMES
from metasimplex.tables.history import History
from metasimplex.tables.row import Row
from metasimplex.tables.table import Table

KOSHEL_DIMS = (2, 3, 12, 15)
MOST_SETTINGS, MOST_SEARCHES = 12, 12
LEAST_RATIO_FOR_LOG = 30
ABSENT = "This table holds no record of its search. One made by this release does."


def sensitivity(table: Table) -> Plot:
    title, searches = "Sensitivity", _searches(table)
    shown = [each for each in searches if each[0].dim in KOSHEL_DIMS]
    shown = shown if len(shown) == len(KOSHEL_DIMS) else _spread(searches, len(KOSHEL_DIMS))
    if not shown or not (names := list(shown[0][1].settings)[:MOST_SETTINGS]):
        return Plot(title, ABSENT)
    cells = [(name, *each) for name in names for each in shown if name in each[1].settings]
    labels = dict(zip(names, labels_of(table, names), strict=True))
    figure, made = panels(len(cells), len(shown) if len(shown) > 1 else 4, 2.1)
    for axes, (name, row, history) in zip(made, cells, strict=True):
        setting = table.space.get(name)
        values = np.array(places(setting, history.settings[name]), dtype=np.float64)
        if setting:
            scale_for(setting, axes.xaxis)
        elif name not in FACTOR_NAMES and 0 < LEAST_RATIO_FOR_LOG * values.min() < values.max():
            axes.set_xscale("log")
        _candidates(axes, values, history)
        if name in row.settings:
            (chosen,) = places(setting, [row.settings[name]])
            axes.axvline(chosen, color="black", linewidth=1, label="the row")
        axes.set_xlabel(f"{labels[name]}, N = {row.dim}")
    figure.supylabel("FOM", fontsize="medium")
    add_legend(figure)
    caption = (
        "The FOM of the search's candidates against each setting, while the others vary too. A "
        "narrow trough marks a setting that matters. Those far above 1 are drawn at the top edge."
    )
    return Plot(title, caption, figure)


def search(table: Table) -> Plot:
    title, searches = "Search history", _searches(table)
    if not (shown := _spread(searches, MOST_SEARCHES)):
        return Plot(title, ABSENT)
    figure, made = panels(len(shown), 4, 2.1)
    for axes, (row, history) in zip(made, shown, strict=True):
        numbers = np.array(history.number, dtype=np.float64)
        _candidates(axes, numbers, history)
        best = np.fmin.accumulate(np.where(_is_eligible(history), history.fom, np.nan))
        axes.step(numbers, best, where="post", color="black", linewidth=1, label="best so far")
        axes.set_title(f"N = {row.dim}")
        count_along(axes, "candidate")
    figure.supylabel("FOM", fontsize="medium")
    add_legend(figure)
    caption = (
        "The candidates in order, on the search's own problems, which flatter the best of them. "
        "A long search is thinned."
    )
    if table.search.get("method") == "koshel":
        caption += " The starts of Koshel's search follow one another."
    if len(shown) < len(searches):
        caption += f" These are {len(shown)} of the {len(searches)} rows."
    return Plot(title, caption, figure)


def _searches(table: Table) -> list[tuple[Row, History]]:
    known = {history.dim: history for history in table.history if history.number}
    return [(row, known[row.dim]) for row in table.rows if row.dim in known]


def _spread(searches: list[tuple[Row, History]], most: int) -> list[tuple[Row, History]]:
    spots = np.linspace(0, len(searches) - 1, min(most, len(searches)))
    return [searches[round(spot)] for spot in spots]


def _is_eligible(history: History) -> NDArray[np.bool_]:
    return np.asarray(np.logical_and(history.sound, history.complete))


def _candidates(axes: Axes, places: Array, history: History) -> None:
    fom, is_sound = np.array(history.fom, dtype=np.float64), np.array(history.sound, dtype=bool)
    is_eligible = _is_eligible(history)
    least = (fom[is_eligible] if is_eligible.any() else fom).min()
    fom = np.minimum(fom, max(1.2, least + 0.3))
    groups: dict[str, tuple[NDArray[np.bool_], dict[str, object]]] = {
        "scored in full": (is_eligible, {"color": OURS}),
        "dropped early": (is_sound & ~is_eligible, {"color": FAINT}),
        "fails too often": (~is_sound, {"color": BAD, "marker": "x", "alpha": 0.6}),
    }
    for label, (members, style) in groups.items():
        dots(axes, places[members], fom[members], label=label, **style)
    axes.axhline(1, color=FAINT, linestyle=":")
