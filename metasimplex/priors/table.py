"""A prior as a table: made from earlier runs, or picked out of one that the user gives."""

import glob
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from metasimplex.journal.reading import is_journal
from metasimplex.priors.learning import MAX_RUNS, learn
from metasimplex.problem.variables import warn
from metasimplex.tables.factors import Factors
from metasimplex.tables.prior import PRIOR_PROFILE
from metasimplex.tables.recommend import recommend_factors
from metasimplex.tables.row import Estimate, Row
from metasimplex.tables.table import Table
from metasimplex.version import __version__

MOST_NOTED = 5  # guard on the length of a message


def read_prior(given: Any, count: int) -> Table | None:
    """Return the option `prior` as a table of one row, for so many variables if it has several."""
    sources = listed(given := _one_by_one(given))
    if not (tables := list(filter(is_table, sources))):
        table, left_out = table_from(sources, "prior")
        if not sources and (paths := list(map(str, given))):
            left_out = f"There is no journal in {', '.join(paths[:MOST_NOTED])}."
        if left_out:
            warn(left_out + " The run goes without a prior." * (table is None))
        return table
    if len(sources) > 1:
        raise ValueError("prior takes either one table, or results and journals")
    table = tables[0] if isinstance(tables[0], Table) else Table.load(tables[0])
    if not (rows := {len(row.prior.names): row for row in table.rows if row.prior}):
        raise ValueError(
            f"the {table.profile} table holds no prior; tune(journals=...) and "
            "tune(problems=...) make tables that do"
        )
    return replace(table, rows=(rows.get(count, rows[min(rows)]),), history=())


def table_from(sources: Iterable[Any], name: str) -> tuple[Table | None, str]:
    """Return the table if any of the runs has an answer, and a note on those that have none."""
    prior, flaws = learn(sources, name)
    more = [f"and {len(flaws) - MOST_NOTED} more"] * (len(flaws) > MOST_NOTED)
    left_out = f"Left out of the prior: {'; '.join(flaws[:MOST_NOTED] + more)}." * bool(flaws)
    if prior is None:
        return None, left_out
    dim, runs = len(prior.names), f"{prior.runs} run{'s' * (prior.runs > 1)}"
    note = f"Learned from {runs}, with no call of the objective, so no saving was measured."
    note += f" {len(flaws)} more had no answer." * bool(flaws)
    factors, none = Factors(*recommend_factors(dim).as_tuple()), Estimate(0.0, 0.0, 0.0)
    row = Row(
        dim,
        factors,
        {},
        False,
        note,
        prior.runs,
        Estimate(1.0, 1.0, 1.0),
        none,
        none,
        0.0,
        0.0,
        0.0,
        0.0,
        None,
        None,
        prior=prior,
    )
    protocol = {"figures": "none is measured; those in the row only stand for the defaults"}
    return Table(
        PRIOR_PROFILE, __version__, 0, dict(protocol), {"method": "none"}, (row,)
    ), left_out


def listed(given: Any) -> list[Any]:
    """Return each source. A folder stands for its journals, and a pattern for its files."""
    sources = (each for source in _one_by_one(given) for each in _expanded(source))
    if len(first := list(islice(sources, MAX_RUNS + 1))) > MAX_RUNS:  # before any of them is read
        raise ValueError(f"a prior takes at most {MAX_RUNS} runs")
    return first


def _one_by_one(given: Any) -> list[Any]:
    if hasattr(given, "columns"):  # a frame would pass for a list of its columns' names
        raise TypeError("a prior is learned from results or journals; a history goes in known=")
    is_one = isinstance(given, str | os.PathLike | Mapping) or not isinstance(given, Iterable)
    return [given] if is_one else list(islice(given, MAX_RUNS + 1))


def _expanded(source: Any) -> Iterator[Any]:
    if not isinstance(source, str | os.PathLike):
        yield source
    elif source == "":  # as from a shell variable that is not set; it would be this folder
        raise ValueError("the path of a prior or of its journals is empty")
    elif (path := Path(source).expanduser()).is_dir():
        yield from sorted(path.glob("*.jsonl"))
    elif path.exists() or "*" not in str(path):
        yield path
    else:  # a shell on Windows passes patterns on
        yield from map(Path, sorted(glob.glob(str(path))))


def is_table(source: Any) -> bool:
    if not isinstance(source, Path):
        return isinstance(source, Table)
    return not is_journal(source) and source.stat().st_size > 0
