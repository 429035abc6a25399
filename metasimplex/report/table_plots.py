"""A table's rows against N: Koshel's figures 2 to 6."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import XAxis, YAxis
from matplotlib.ticker import NullLocator

from metasimplex.report.drawing import (
    BAD,
    FAINT,
    OTHER,
    OURS,
    PANEL_WIDTH,
    Plot,
    add_legend,
    as_labels,
    panels,
)
from metasimplex.report.koshel import koshel_printed
from metasimplex.report.terms import name_of
from metasimplex.tables.factors import FACTOR_NAMES, STANDARD, gao_han
from metasimplex.tables.row import Estimate
from metasimplex.tables.setting import Setting, Value
from metasimplex.tables.table import WITHOUT_FACTORS, Table

MOST_CONTROLS = 12
TICKS = (1, 2, 3, 5, 10, 20, 50, 100, 200, 500, 1000)


def factors(table: Table) -> Plot:
    figure, made = panels(4, 2)
    low, high = _span(table)
    smooth = np.unique(np.geomspace(low, high, 60).round().astype(int)).tolist()
    for axes, name in zip(made, FACTOR_NAMES, strict=True):
        _our_rows(axes, table, [getattr(row.factors, name) for row in table.rows])
        adaptive = [getattr(gao_han(dim), name) for dim in smooth]
        axes.plot(smooth, adaptive, "--", color="black", linewidth=1, label="Gao-Han")
        axes.axhline(getattr(STANDARD, name), color=FAINT, linestyle=":", label="standard")
        _koshel(axes, name)
        _along_dims(axes, (low, high), name)
    add_legend(figure)
    caption = "Koshel tuned on parabolic wells, with one contraction factor or two."
    if table.profile == "parabolic":
        caption += " A simplex never shrinks on such a well, so a shrink tuned apart is arbitrary."
    if table.profile in WITHOUT_FACTORS:
        caption += " This profile leaves the factors alone, and tunes the controls below."
    return Plot("Factors", caption, figure)


def controls(table: Table) -> Plot | None:
    if not (names := list(table.rows[0].controls)[:MOST_CONTROLS]):
        return None
    figure, made = panels(len(names), 4, 2.2)
    for axes, name, label in zip(made, names, labels_of(table, names), strict=True):
        _our_rows(axes, table, [row.controls[name] for row in table.rows])
        _along_dims(axes, (table.rows[0].dim, table.rows[-1].dim), label)
        axes.set_ylim(0, 1.15 * max(row.controls[name] for row in table.rows))
    add_legend(figure)
    return Plot("Controls", "The settings that were tuned together with the factors.", figure)


def settings(table: Table) -> Plot:
    names, span = list(table.space)[:MOST_CONTROLS], (table.rows[0].dim, table.rows[-1].dim)
    figure, made = panels(len(names), min(len(names), 2), 2.4)
    for axes, name, label in zip(made, names, labels_of(table, names), strict=True):
        setting = table.space[name]
        _our_rows(axes, table, places(setting, [row.settings[name] for row in table.rows]))
        defaults = [(row.defaults or {}).get(name, setting.start) for row in table.rows]
        dims = [row.dim for row in table.rows]
        axes.plot(dims, places(setting, defaults), ".:", color=FAINT, label="default")
        _along_dims(axes, span, label)
        scale_for(setting, axes.yaxis)
    add_legend(figure)
    return Plot("Settings", "What the table recommends for each N, beside the defaults.", figure)


def advice(table: Table, dim: int) -> list[Plot]:
    """The settings in one panel and their saving in another, with this N marked."""
    dims, names = [row.dim for row in table.rows], list(table.rows[0].settings)
    (first, (left,)), (second, (right,)) = (panels(1, 1, 2.5, PANEL_WIDTH) for _ in range(2))
    for name, label, marker in zip(names, labels_of(table, names), "osD^vP*X", strict=False):
        values = places(None, [row.settings[name] for row in table.rows])
        label += " (1 is True)" * isinstance(table.rows[0].settings[name], bool)
        left.plot(dims, values, marker=marker, markersize=4, fillstyle="none", label=label)
    gains = [row.gain_over_standard for row in table.rows]
    _intervals(right, table, gains, color=OURS, marker=".", label="with its 95% interval")
    _as_shares(right)
    for axes, title in ((left, "settings"), (right, f"saving over the {table.baseline} settings")):
        _along_dims(axes, (min(dims[0], dim), max(dims[-1], dim)), title)
        axes.axvline(dim, color=FAINT, linewidth=5, alpha=0.3, label=f"N = {dim}")
    add_legend(first)
    add_legend(second)
    return [Plot("The settings over N", "", first), Plot("The saving over N", "", second)]


def labels_of(table: Table, names: list[str]) -> list[str]:
    return as_labels([name_of(name, table) for name in names])


def places(setting: Setting | None, values: Iterable[Value]) -> list[float]:
    """Return where the values of a setting go on an axis. A choice goes at its number."""
    if setting and setting.choices:
        return [setting.choices.index(each) if each in setting.choices else -1 for each in values]
    return [each if isinstance(each, int | float) else np.nan for each in values]


def scale_for(setting: Setting, axis: XAxis | YAxis) -> None:
    if setting.choices:
        labels = as_labels(list(map(str, setting.choices)))
        axis.set_ticks(range(len(labels)), labels=labels)
    elif setting.log:
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})


def merit(table: Table) -> Plot:
    figure, (left, right) = panels(2, 2, 3.2)
    _our_rows(left, table, [row.fom.value for row in table.rows])
    _intervals(left, table, [row.fom for row in table.rows], color=OURS, linestyle="")
    left.axhline(1, color=FAINT, linestyle=":")
    is_comparable = table.profile == "parabolic" and not table.solver
    if is_comparable:
        _koshel(left, "fom")
    own = table.rows[0].dim, table.rows[-1].dim
    _along_dims(left, _span(table) if is_comparable else own, "FOM (lower is better)")
    over_standard = [row.gain_over_standard for row in table.rows]
    _intervals(
        right, table, over_standard, color="#009e73", marker=".", label=f"vs {table.baseline}"
    )
    if table.profile not in WITHOUT_FACTORS and not table.solver:
        over_gao_han = [row.gain_over_gao_han for row in table.rows]
        _intervals(right, table, over_gao_han, color="black", marker=".", label="vs Gao-Han")
    _as_shares(right)
    _along_dims(right, own, "share saved")
    add_legend(figure)
    caption = (
        f"Measured on fresh problems, with 95% intervals. The {table.baseline} settings have a FOM "
        f"of 1. The saving is a share of their {table.saves}."
    )
    if not (is_comparable or table.solver):
        caption += " Koshel's FOM is left out, since it is measured on other problems."
    return Plot("Figure of merit", caption, figure)


def speed_up(table: Table) -> Plot:
    """The one plot of a `batch` table, whose rows go by the batch size too."""
    figure, (axes,) = panels(1, 1, 3.6)
    sizes = sorted({1, *(row.batch for row in table.rows)})
    for dim in sorted({row.dim for row in table.rows}):
        rows = [(row.batch, *row.speed_up) for row in table.rows if row.dim == dim and row.speed_up]
        batches, value, low, high = np.array([(1, 1, 1, 1), *rows]).T
        errors = [value - low, high - value]
        axes.errorbar(
            batches, value, errors, marker="o", markersize=4, capsize=3, label=f"N = {dim}"
        )
    axes.plot(sizes, sizes, ":", color=FAINT, label="no call wasted")
    axes.set(xscale="log", yscale="log", xlabel="batch size", ylabel="times fewer rounds")
    for axis in (axes.xaxis, axes.yaxis):
        ticks = [2**power for power in range(sizes[-1].bit_length())]
        axis.set_ticks(ticks, labels=map(str, ticks))
        axis.set_minor_locator(NullLocator())
    add_legend(figure)
    caption = (
        "The serial run's calls over the rounds of a run with as many workers as its batch size. "
        "Both count to the stop, on fresh smooth problems, with 95% intervals."
    )
    return Plot("Speed-up", caption, figure)


def _as_shares(axes: Axes) -> None:
    axes.axhline(0, color=FAINT, linestyle=":")
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")


def _span(table: Table) -> tuple[int, int]:
    printed = koshel_printed().dim
    return min(table.rows[0].dim, printed.min()), max(table.rows[-1].dim, printed.max())


def _our_rows(axes: Axes, table: Table, values: list[float]) -> None:
    dims = np.array([row.dim for row in table.rows])
    axes.plot(dims, values, "o-", color=OURS, markersize=4, label="this table", zorder=3)
    if (kept := np.array([not row.tuned for row in table.rows])).any():
        style = {"color": OURS, "markerfacecolor": "white", "zorder": 4}
        axes.plot(dims[kept], np.array(values)[kept], "o", label="left untuned", **style)  # type: ignore[arg-type]


def _intervals(axes: Axes, table: Table, estimates: list[Estimate], **style: str) -> None:
    value, low, high = np.array(estimates).T
    dims = [row.dim for row in table.rows]
    axes.errorbar(dims, value, [value - low, high - value], capsize=3, linewidth=1, **style)  # type: ignore[arg-type]


def _koshel(axes: Axes, column: str) -> None:
    printed = koshel_printed()
    for number, marker in ((1, "D"), (2, "s")):
        rows, label = printed[printed.table == number], f"Koshel, Table {number}"
        axes.plot(rows.dim, rows[column], marker, color=OTHER, fillstyle="none", ms=5, label=label)
    bad = printed[~printed.converges]
    axes.plot(bad.dim, bad[column], "x", color=BAD, label="his rows that do not converge")


def _along_dims(axes: Axes, span: tuple[int, int], title: str) -> None:
    low, high = span
    axes.set(xscale="log", xlabel="N", title=title, xlim=(low / 1.15, high * 1.15))
    inner = [tick for tick in TICKS if 1.3 * low < tick < high / 1.35]
    ticks = sorted({low, *inner, high})
    axes.set_xticks(ticks, labels=map(str, ticks))
    axes.xaxis.set_minor_locator(NullLocator())
