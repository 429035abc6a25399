"""What all plots share."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from metasimplex.core.arrays import Array
from metasimplex.report.markup import printable

WIDTH = 9.6  # inches
OURS, OTHER, BAD, FAINT = "#0072b2", "#e69f00", "#c1272d", "#9a9a9a"  # apart for colour-blind eyes
LONGEST_NAME = 32
MOST_VECTOR_MARKS = 1500  # more are drawn as a bitmap, to keep the page small
LARGEST_DRAWN = 1e200  # Matplotlib's axes overflow near the end of the floats


class Plot(NamedTuple):
    """A section of a report. Without a figure, the caption says why there is none."""

    title: str
    caption: str
    figure: Figure | None = None


def panels(count: int, columns: int, height: float = 2.7) -> tuple[Figure, list[Axes]]:
    """Return a figure that needs no display and is unknown to pyplot, and its axes."""
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(WIDTH, height * rows + 0.4), layout="constrained")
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
        figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False
        )


def count_along(axes: Axes, label: str) -> None:
    axes.set_xlabel(label)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))


def dots(axes: Axes, x: NDArray[Any], y: NDArray[Any], **style: Any) -> None:
    if len(x):
        is_dense = len(x) > MOST_VECTOR_MARKS
        style = {"marker": ".", "linestyle": "", "markersize": 2 if is_dense else 4, **style}
        axes.plot(x, y, **style, rasterized=is_dense)


def drawable(values: Array) -> Array:
    return np.where(np.abs(values) < LARGEST_DRAWN, values, np.nan)


def as_label(name: str) -> str:
    """Return a user's name so that Matplotlib shows it as it is, and not as mathematics."""
    text = printable(name)
    text = text if len(text) <= LONGEST_NAME else text[: LONGEST_NAME - 3] + "..."
    return text.replace("$", r"\$")
