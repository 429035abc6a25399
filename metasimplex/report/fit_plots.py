"""What a fit found: its residuals, and the correlations of its parameters."""

import numpy as np
from matplotlib.axes import Axes

from metasimplex.core.arrays import Array
from metasimplex.report.drawing import FAINT, OURS, Plot, as_labels, count_along, dots, panels
from metasimplex.report.trace import Trace

MOST_PARAMETERS, MOST_WRITTEN = 40, 12
UNENDED = "The run has no answer with residuals yet."


def residuals(trace: Trace) -> Plot | None:
    if not trace.is_fit:
        return None
    values = trace.estimate.residuals if trace.estimate else np.empty(0)
    if not (len(values) and np.isfinite(values).all()):
        return Plot("Residuals", UNENDED)
    figure, (left, right) = panels(2, 2, 3.0)
    left.axhline(0, color=FAINT, lw=0.8)
    dots(left, np.arange(len(values)), values, color=OURS)
    left.set_ylabel("residual")
    count_along(left, "place in the vector")
    bins = np.linspace(*left.get_ylim(), int(np.clip(2 * np.sqrt(len(values)), 8, 60)))
    right.hist(values, bins.tolist(), color=OURS, orientation="horizontal")
    right.sharey(left)
    count_along(right, "count")
    caption = (
        f"At the answer, the {len(values)} residuals have a root mean square of "
        f"{np.sqrt(np.mean(values**2)):.3g}. The error bars assume that they are independent and "
        "scatter alike. A trend or a wave means that the model misses something."
    )
    return Plot("Residuals", caption, figure)


def correlations(trace: Trace) -> Plot | None:
    if trace.estimate is None or len(trace.names) < 2:
        return None
    matrix = trace.estimate.correlations
    known = np.flatnonzero(np.isfinite(matrix.diagonal()))
    if len(known) < 2:
        return Plot("Correlations", "Fewer than two parameters have an error bar.")
    shown = known[:MOST_PARAMETERS]
    matrix = matrix[np.ix_(shown, shown)]
    labels = as_labels([trace.names[each] for each in shown])
    figure, (axes,) = panels(1, 1, min(8.0, 2.0 + 0.4 * len(shown)))
    figure.set_layout_engine("compressed")  # which centres a square
    image = axes.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1, interpolation="none")
    figure.colorbar(image, ax=axes, ticks=[-1, -0.5, 0, 0.5, 1], pad=0.02)
    axes.grid(False)
    axes.set_xticks(range(len(shown)), labels, rotation=45, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(shown)), labels)
    if len(shown) <= MOST_WRITTEN:
        _write_values(axes, matrix)
    caption = "Near 1 or -1, a change in one parameter can be made up for by the other."
    if len(known) < len(trace.names):
        caption += " Those without an error bar are left out."
    if len(shown) < len(known):
        caption += f" These are the first {len(shown)} of {len(known)}."
    return Plot("Correlations", caption, figure)


def _write_values(axes: Axes, matrix: Array) -> None:
    for (row, column), value in np.ndenumerate(matrix):
        text = "1" if row == column else f"{value:z.{3 if abs(value) > 0.99 else 2}f}"
        colour = "white" if abs(value) > 0.6 else "black"
        axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=8)
