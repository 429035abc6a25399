"""The plots of a table or a run, from whatever stands for one."""

import os
from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from metasimplex.files.access import PathLike, opening_of
from metasimplex.journal.reading import is_journal
from metasimplex.report import fit_plots, run_plots, search_plots, table_plots
from metasimplex.report.drawing import Plot
from metasimplex.report.trace import Trace, from_journal, from_result
from metasimplex.run.result import Result
from metasimplex.tables.prior import PRIOR_PROFILE
from metasimplex.tables.table import SHIPPED, Table

TABLE_PLOTS = (
    table_plots.factors,
    table_plots.controls,
    table_plots.merit,
    search_plots.sensitivity,
    search_plots.search,
)
OWN_PLOTS: dict[str, tuple[Callable[[Table], Plot | None], ...]] = {
    "batch": (table_plots.speed_up,),
    PRIOR_PROFILE: (),
}
SOLVER_PLOTS = (table_plots.settings, *TABLE_PLOTS[2:])
RUN_PLOTS = (
    fit_plots.residuals,
    fit_plots.correlations,
    run_plots.convergence,
    run_plots.variables,
    run_plots.moves,
    run_plots.path,
)


def figures(source: Table | Result | PathLike) -> dict[str, Figure]:
    """Return the plots of `metasimplex report` as Matplotlib figures, by name.

    A table, its path or a profile's name gives "factors", "controls", "merit", "sensitivity" and
    "search". A result or the path of a journal gives "convergence", "variables", "moves" and, with
    two variables, "path". A fit also gives "residuals" and "correlations", and a `batch` table
    only "speed_up". Another solver's table has "settings" in place of the first two. A plot that
    the source has no data for is left out.
    """
    return {name: plot.figure for name, plot in plots(read_source(source)).items() if plot.figure}


def plots(subject: Table | Trace) -> dict[str, Plot]:
    if isinstance(subject, Table):
        chosen = SOLVER_PLOTS if subject.solver else OWN_PLOTS.get(subject.profile, TABLE_PLOTS)
        made = {draw.__name__: draw(subject) for draw in chosen}
    else:
        made = {draw.__name__: draw(subject) for draw in RUN_PLOTS}
    return {name: plot for name, plot in made.items() if plot}


def read_source(source: Table | Result | PathLike) -> Table | Trace:
    if isinstance(source, Table):
        return source
    if isinstance(source, Result):
        return from_result(source)
    if not isinstance(source, str | os.PathLike):
        kind = type(source).__name__
        raise TypeError(f"give a table, a result of ms.minimize, or a file's path, not {kind}")
    if isinstance(source, str) and source.lower() in SHIPPED:
        return Table.load(source)
    return _read_file(Path(source).expanduser())


def _read_file(path: Path) -> Table | Trace:
    if is_journal(path):
        return from_journal(path)
    opening = opening_of(path)
    if '"op_code"' in opening:
        raise ValueError(f"{path} holds the studies of a tuning run; give the table that it made")
    if opening.startswith('{"x":'):
        raise ValueError(f"{path} is a journal that has lost its first line")
    if "{" not in opening[:20] and opening.strip() and not opening.startswith("dim,"):
        raise ValueError(f"{path} is neither a table nor a journal")
    return Table.load(path)
