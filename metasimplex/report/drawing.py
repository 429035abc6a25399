"""What all plots share."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from metasimplex.core.arrays import Array
from metasimplex.report.markup import printable
from metasimplex.report.names import shortened

# Inches: of a page, of a plot that suits any screen, and of a phone.
WIDTH, PANEL_WIDTH, NARROW_WIDTH = 9.6, 4.4, 3.9
NARROW_HEIGHT, LEGEND_LINE = 2.3, 0.23  # inches: of a panel on a phone, and of a legend's line
LONGEST_PAIRED = 20  # guard: characters of a legend's entry, if two are to fit across a phone
OURS, OTHER, BAD, FAINT = "#0072b2", "#e69f00", "#c1272d", "#9a9a9a"  # apart for colour-blind eyes
FEW_MARKS = 100  # guard: so few can be told apart, so each should show
MOST_VECTOR_MARKS = 1500  # more are drawn as a bitmap, to keep the page small
LARGEST_DRAWN = 1e200  # Matplotlib's axes overflow near the end of the floats


class Plot(NamedTuple):
    """A section of a report. Without a figure, the caption says why there is none."""

    title: str
    caption: str
    figure: Figure | None = None


def panels(
    count: int, columns: int, height: float = 2.7, width: float = WIDTH
) -> tuple[Figure, list[Axes]]:
    """Return a figure that needs no display and is unknown to pyplot, and its axes."""
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(width, height * rows + 0.4), layout="constrained")
    made = [figure.add_subplot(rows, min(count, columns), index + 1) for index in range(count)]
    for axes in made:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.2)
    return figure, made


def add_legend(figure: Figure) -> None:
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        columns = len(entries) if len(entries) <= 4 else math.ceil(len(entries) / 2)
        if figure.get_figwidth() <= PANEL_WIDTH:
            columns = 1 if max(map(len, entries)) > LONGEST_PAIRED else 2
            lines = math.ceil(len(entries) / columns)
            figure.set_figheight(figure.get_figheight() + LEGEND_LINE * lines)
        figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False
        )


def in_one_column(figure: Figure) -> None:
    """Lay the panels out anew, one under the other, so that a phone need not shrink their text."""
    made = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
    height = NARROW_HEIGHT * len(made) if len(made) > 1 else NARROW_WIDTH
    figure.set_size_inches(NARROW_WIDTH, height)
    if len(made) > 1:
        for axes, place in zip(made, figure.add_gridspec(len(made), 1), strict=False):  # type: ignore[call-overload]
            axes.set_subplotspec(place)
        figure.set_layout_engine("constrained", h_pad=0.08)
    figure.legends.clear()
    add_legend(figure)


def count_along(axes: Axes, label: str) -> None:
    axes.set_xlabel(label)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))


def dots(axes: Axes, x: NDArray[Any], y: NDArray[Any], **style: Any) -> None:
    if len(x):
        is_dense = len(x) > MOST_VECTOR_MARKS
        size = 2 if is_dense else 4 if len(x) > FEW_MARKS else 6
        style = {"marker": ".", "linestyle": "", "markersize": size, **style}
        axes.plot(x, y, **style, rasterized=is_dense)


def drawable(values: Array) -> Array:
    return np.where(np.abs(values) < LARGEST_DRAWN, values, np.nan)


def as_labels(names: Sequence[str]) -> list[str]:
    """Return a user's names so that Matplotlib shows them as they are, and not as mathematics."""
    return [each.replace("$", r"\$") for each in shortened(list(map(printable, names)))]
