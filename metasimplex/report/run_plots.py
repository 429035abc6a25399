"""The course of one run."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from numpy.typing import NDArray

from metasimplex.core.arrays import Array
from metasimplex.report.drawing import (
    BAD,
    FAINT,
    FEW_MARKS,
    LARGEST_DRAWN,
    OTHER,
    OURS,
    PANEL_WIDTH,
    Plot,
    add_legend,
    as_labels,
    count_along,
    dots,
    drawable,
    panels,
)
from metasimplex.report.trace import Trace
from metasimplex.run.reporter import MOVES

MOST_VARIABLES, MOST_SIMPLEXES = 24, 300
MOVE_COLOURS = ("#56b4e9", "#009e73", "#f0e442", OTHER, BAD, OURS, "#cc79a7", "black")
OLD_JOURNAL = "This journal is of format version 1, which does not record moves."


def convergence(trace: Trace) -> Plot:
    figure, (left, right) = panels(2, 2, 3.2)
    values = drawable(trace.values)
    _values(left, trace)
    _fit_values(left, trace, values)
    left.set_title("value")
    if trace.noisy:
        _near_the_end(right, trace, values)
        caption = "Each dot is one replication."
        if trace.ending and trace.ending.interval is not None:
            caption += " The last ones measure the answer afresh."
    elif trace.closest is not None:
        _violations(right, trace)
        caption = "No point has kept to the limits. Each violation counts in its own typical size."
    else:
        _gaps(right, trace, values)
        caption = "The gap is to the best value of this run, which need not be the least there is."
    add_legend(figure)
    return Plot("Convergence", f"{caption} The worst values may be out of view.", figure)


def progress(trace: Trace, counted: str) -> Plot:
    """One panel, for the page of a run. Among few values, a mistyped one stays in view."""
    figure, (axes,) = panels(1, 1, 2.4, PANEL_WIDTH)
    _values(axes, trace)
    if len(trace.values) > FEW_MARKS:
        _fit_values(axes, trace, drawable(trace.values))
    axes.set(xlabel=counted, ylabel="value")
    add_legend(figure)
    return Plot("The values in order, and the best so far", "", figure)


def variables(trace: Trace) -> Plot:
    count = min(len(trace.names), MOST_VARIABLES)
    figure, made = panels(count, 2 if count in (2, 4) else 3, 2.3)
    labels = as_labels(trace.names[:count])
    for index, axes in enumerate(made):
        _against_evaluations(axes, trace, drawable(trace.points[:, index]))
        axes.set(title=labels[index], yscale=_scale(trace, index))
    add_legend(figure)
    caption = "Where each variable was tried."
    if count < len(trace.names):
        caption += f" These are the first {count} of {len(trace.names)}."
    return Plot("Variables", caption, figure)


def moves(trace: Trace) -> Plot:
    if not trace.moves:
        return Plot("Moves", OLD_JOURNAL)
    counts, labels = np.array(list(trace.moves.values())), [m.replace("_", " ") for m in MOVES]
    figure, made = panels(min(2, len(counts)), 2, 2.8)
    made[0].bar_label(made[0].barh(labels, counts[-1], color=MOVE_COLOURS), fmt="%d", padding=3)
    made[0].set(ylim=(len(MOVES) - 0.4, -0.6), xlim=(0, 1.15 * max(1, counts.max())))
    count_along(made[0], "moves")
    for axes in made[1:]:
        kept = np.unique(np.linspace(0, len(counts) - 1, 500).round().astype(int))
        numbers = np.array(list(trace.moves))[kept]
        axes.stackplot(numbers, counts[kept].T, colors=MOVE_COLOURS, step="post")
        axes.set_ylabel("moves so far")
        count_along(axes, "evaluation")
    caption = (
        "A model move is a step on a fitted quadratic, or a round under noise, and a repair adds a "
        "point to that fit. The rest are the simplex's. The final checks are not counted."
    )
    return Plot("Moves", caption, figure)


def path(trace: Trace) -> Plot | None:
    if len(trace.names) != 2:
        return None
    figure, (axes,) = panels(1, 1, 5.6)
    x, y = drawable(trace.points).T
    _tried(axes, trace, x, y)
    distinct = {each.tobytes(): each for each in trace.simplexes}.values()
    if simplexes := [each for each in distinct if np.isfinite(drawable(each)).all()]:
        stride = -(-len(simplexes) // MOST_SIMPLEXES)
        style = {"facecolor": (0, 0.45, 0.7, 0.04), "edgecolor": (0, 0.45, 0.7, 0.7), "lw": 0.8}
        axes.add_collection(PolyCollection(simplexes[::stride], label="simplex", **style))  # type: ignore[arg-type]
    if not trace.noisy:
        axes.plot(x[trace.leaders], y[trace.leaders], color="black", lw=0.7, label="best so far")
    axes.plot(x[:1], y[:1], "s", color="black", label="start")
    if trace.ending and trace.best:
        end = drawable(trace.best.x)
        axes.plot(*end, "*", color=OTHER, markeredgecolor="black", markersize=14, label="answer")
    across, up = as_labels(trace.names)
    axes.set(xlabel=across, ylabel=up)
    axes.set(xscale=_scale(trace, 0), yscale=_scale(trace, 1))
    add_legend(figure)
    caption = (
        "A triangle is the simplex after a move. A journal holds them all, and a result only the "
        "last. "
    )
    if trace.noisy:
        caption += "The rounds that follow the simplex show as clouds of points."
    else:
        caption += "During model steps it is the best point and two near ones."
    return Plot("Simplex path", caption, figure)


def _scale(trace: Trace, index: int) -> str:
    """A journal may go on without the log scale that it began with."""
    values = trace.points[:, index]
    is_in_range = ((values > 1 / LARGEST_DRAWN) & (values < LARGEST_DRAWN)).all()
    return "log" if trace.is_log[index] and is_in_range else "linear"


def _values(axes: Axes, trace: Trace) -> None:
    values, is_finite = drawable(trace.values), np.isfinite(trace.values)
    _against_evaluations(axes, trace, values)
    _mark_undrawn(axes, ~is_finite, "failed or infinite", BAD)
    _mark_undrawn(axes, is_finite & np.isnan(values), "too large to draw", "black")


def _violations(axes: Axes, trace: Trace) -> None:
    violations, numbers = drawable(trace.violations), np.arange(1.0, len(trace.values) + 1)
    _tried(axes, trace, numbers, violations)
    least = np.fmin.accumulate(violations)
    axes.step(numbers, least, where="post", color=OURS, label="closest so far")
    axes.set(title="violation of the limits", ylim=(0, None))
    count_along(axes, "evaluation")


def _mark_undrawn(axes: Axes, is_marked: NDArray[np.bool_], label: str, colour: str) -> None:
    numbers = np.flatnonzero(is_marked) + 1.0
    top = {"transform": axes.get_xaxis_transform(), "marker": "|", "markersize": 8}
    dots(axes, numbers, np.full(len(numbers), 0.98), color=colour, label=label, **top)


def _tried(axes: Axes, trace: Trace, x: Array, y: Array) -> None:
    broken = trace.infeasible
    dots(axes, x[~broken], y[~broken], color=FAINT, label="evaluated")
    dots(axes, x[broken], y[broken], color=OTHER, marker="x", label="breaks a constraint")


def _against_evaluations(axes: Axes, trace: Trace, series: Array) -> None:
    numbers = np.arange(1.0, len(series) + 1)
    _tried(axes, trace, numbers, series)
    if trace.noisy:
        axes.plot(numbers, _running_median(series), color=OURS, label="running median")
    else:
        _follow_leaders(axes, trace, series)
    count_along(axes, "evaluation")


def _follow_leaders(axes: Axes, trace: Trace, series: Array) -> None:
    if len(leaders := trace.leaders):
        x, y = np.append(leaders + 1, len(series)), series[[*leaders, leaders[-1]]]
        axes.step(x, y, where="post", color=OURS, label="best so far")


def _running_median(series: Array) -> Array:
    window = pd.Series(series).rolling(max(5, len(series) // 20), center=True, min_periods=1)
    return np.asarray(window.median())


def _fit_values(axes: Axes, trace: Trace, values: Array) -> None:
    """Keep a penalty or a wild trial from flattening the rest."""
    if not len(finite := values[np.isfinite(values)]):
        return
    sign = -1 if trace.maximize else 1
    costs = sign * finite
    best, worst = costs.min(), max(costs[0], np.quantile(costs, 0.75, method="lower"))
    worst = min(costs.max(), best + 1.5 * (worst - best))
    if worst - best > 1e-12 * abs(best) + 1e-200:
        margin = 0.06 * (worst - best)
        axes.set_ylim(*sorted((sign * (best - margin), sign * (worst + margin))))


def _gaps(axes: Axes, trace: Trace, values: Array) -> None:
    best = values[trace.leaders[-1]] if len(trace.leaders) else np.nan
    gaps = best - values if trace.maximize else values - best
    gaps = np.where(gaps > 1e-200, gaps, np.nan)
    _against_evaluations(axes, trace, gaps)
    if np.isfinite(gaps).any():
        axes.set_yscale("log")
    else:
        why = "no value is worse than the best" if len(trace.leaders) else "no finite value"
        axes.text(0.5, 0.5, why, ha="center", transform=axes.transAxes)
    axes.set_title("gap to the best value")


def _near_the_end(axes: Axes, trace: Trace, values: Array) -> None:
    _against_evaluations(axes, trace, values)
    late = values[len(values) // 2 :]
    if len(np.unique(late := late[np.isfinite(late)])) > 1:
        low, high = np.quantile(late, [0.02, 0.98])
        if high - low > 1e-12 * abs(low) + 1e-200:
            axes.set_ylim(low - 0.2 * (high - low), high + 0.5 * (high - low))
    interval = trace.ending and trace.ending.interval
    if interval is not None and np.isfinite(drawable(interval)).all():
        axes.axhspan(*interval, color=OTHER, alpha=0.6, zorder=2, label="the answer's 95% interval")
    axes.set_title("value, close up")
