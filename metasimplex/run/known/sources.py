"""Reads earlier evaluations from journals, histories and CSV files."""

import logging
import math
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from metasimplex.core.arrays import Array, Mask
from metasimplex.files.sheets import Sheet
from metasimplex.journal.format import Entry, Query, has_a_value
from metasimplex.journal.history import Observation, column_names, numbered, places_by_name
from metasimplex.journal.identity import Identity, check_current
from metasimplex.journal.reading import is_journal, read_journal
from metasimplex.problem.variables import Variables, warn
from metasimplex.run.configuration import Configuration
from metasimplex.run.result import Result

ROUNDING = 1e-12  # guard: relative, between a point and its image in a method's coordinates
Pair = tuple[Array, Observation]


def read_known(configuration: Configuration, identity: Identity) -> list[Entry]:
    """Return the evaluations in the option `known` that lie where this run may go."""
    given, nonlinear = configuration.options.known, configuration.task.nonlinear
    pairs: list[Pair] = []
    for source in given if isinstance(given, list | tuple) else [given]:
        own = list(_pairs(source, configuration, identity))
        while own and math.isnan(own[-1][1].value):  # they may be an outage's
            own.pop()
        pairs += own
    if len({len(each.residuals) for _, each in pairs} - {0}) > 1:
        raise ValueError("the known evaluations have different numbers of residuals")
    if not configuration.options.noisy:  # under noise, a repeat is a replication
        pairs = list({point.tobytes(): (point, each) for point, each in pairs}.values())
    points = np.array([point for point, _ in pairs]).reshape(-1, len(configuration.variables.names))
    entries = []
    for index in np.flatnonzero(_is_reachable(points, configuration.variables)):
        point, observation = pairs[index]
        constraints = nonlinear.values(point, observation.outputs) if nonlinear else np.empty(0)
        entries.append(Entry(Query(point, 0, None), observation._replace(constraints=constraints)))
    if pairs and not entries:
        warn(f"none of the {len(pairs)} known points is within the bounds and constraints")
    return entries if has_a_value(entries) else []


def _pairs(source: Any, configuration: Configuration, identity: Identity) -> Iterator[Pair]:
    nonlinear = configuration.task.nonlinear
    outputs = identity.outputs or numbered(len(nonlinear.outputs.lower) if nonlinear else 0)
    columns = column_names(configuration.variables.names, outputs)
    if isinstance(source, Result) and (source := source.history) is None:
        raise ValueError("known needs a result with a history, and this one had history=False")
    if isinstance(source, str | os.PathLike):
        if is_journal(path := Path(source).expanduser()):
            return _from_journal(path, configuration, identity, outputs)
        _refuse_for_a_fit(configuration)
        return _from_a_sheet(path, columns, len(outputs))
    if not hasattr(source, "columns"):
        raise TypeError(
            "known must be a history, a result, the path of a journal or of a CSV file, or a list "
            f"of them, not {type(source).__name__}"
        )
    _refuse_for_a_fit(configuration)
    if missing := [name for name in columns if name not in source.columns]:
        raise ValueError(f"known has no column {missing[0]!r}; it needs {', '.join(columns[:20])}")

    def column(name: str) -> Array:
        try:
            return np.array(source[name], dtype=np.float64)
        except (TypeError, ValueError):
            raise ValueError(f"the column {name!r} of known must hold numbers") from None

    return _from_columns(column, columns, len(outputs), "known", getattr(source, "index", None))


def _from_a_sheet(path: Path, columns: list[str], outputs: int) -> Iterator[Pair]:
    try:
        sheet = Sheet(path, columns)
        yield from _from_columns(sheet.numbers, columns, outputs, sheet.name, sheet.lines)
    except ValueError as error:
        if "give " not in str(error):
            raise
        raise ValueError(f"{error}. Known points take no keys, so mend the file") from None
    for doubt in sheet.doubts:  # a warning would end programs that turn those into errors
        logging.getLogger("metasimplex").warning(doubt)


def _refuse_for_a_fit(configuration: Configuration) -> None:
    if configuration.options.residuals:
        raise ValueError("a fit needs the residuals of the known calls, which only a journal has")


def _from_columns(
    column: Callable[[str], Array], names: list[str], outputs: int, source: str, labels: Any
) -> Iterator[Pair]:
    """The columns are the variables, the value, and then the outputs. `labels` name the rows."""
    table, dim = np.column_stack([column(name) for name in names]), len(names) - 1 - outputs
    for label, row in zip(range(len(table)) if labels is None else labels, table, strict=True):
        if np.isnan(row).all():
            continue
        if not (is_finite := np.isfinite(row[:dim])).all():
            name = names[int(is_finite.argmin())]
            raise ValueError(f"{source} has a row with no {name}; fill in or delete row {label}")
        yield row[:dim].copy(), Observation(float(row[dim]), row[dim + 1 :])


def _from_journal(
    path: Path, configuration: Configuration, identity: Identity, outputs: list[str]
) -> Iterator[Pair]:
    name, options = f"the journal {path}", configuration.options
    if (
        options.journal is not None
        and Path(options.journal).expanduser().resolve() == path.resolve()
    ):
        raise ValueError(f"{name} cannot be both known and this run's own; start a new journal")
    if (contents := read_journal(path, name)) is None:
        return
    problem = contents.header["problem"]
    if problem["noisy"] and not options.noisy:
        raise ValueError(f"{name} holds noisy values, and this run is not noisy")
    if bool(problem.get("residuals")) != options.residuals:
        raise ValueError(
            f"{name} {'lacks' if options.residuals else 'holds'} the residuals of a fit"
        )
    axes = places_by_name(
        "variables", configuration.variables.names, contents.header["names"], name
    )
    places = places_by_name("outputs", outputs, contents.output_names, name)
    check_current(contents, name, identity, "Leave it out")
    for query, observation in contents.entries:
        yield query.point[axes], observation._replace(outputs=observation.outputs[places])


def _is_reachable(points: Array, variables: Variables) -> Mask:
    """Return which points keep to the bounds, the linear constraints and the increments."""
    is_inside = np.asarray(
        (variables.box.holds(points) & ((points > 0) | ~variables.is_log)).all(1)
    )
    inside, rows = points[is_inside], variables.rows
    images = variables.expand(variables.contract(inside)) if len(inside) else inside
    slack = ROUNDING * np.maximum(np.abs(inside), variables.reduction.scale)
    sums, margins = inside @ rows.matrix.T, slack @ np.abs(rows.matrix.T)
    is_held = ((sums >= rows.lower - margins) & (sums <= rows.upper + margins)).all(axis=1)
    is_inside[is_inside] = is_held & (np.abs(images - inside) <= slack).all(axis=1)
    return is_inside
