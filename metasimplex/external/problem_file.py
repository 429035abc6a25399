"""Reads problem.toml."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from metasimplex.external.command_keys import COMMAND_KEYS, read_command, read_words
from metasimplex.external.description import (
    KEYS,
    OUTPUT_KEYS,
    Description,
    known_keys,
    read_description,
)
from metasimplex.external.extraction import Extraction
from metasimplex.external.fit import Fit, read_fits
from metasimplex.external.function import PythonFunction
from metasimplex.external.loading import load_name
from metasimplex.external.reading import READING_KEYS, Reading, read_reading
from metasimplex.files import toml
from metasimplex.files.access import read_start
from metasimplex.problem.residuals import check_count
from metasimplex.run.calling import Objective
from metasimplex.tables.recommend import factors_named

OWN_KEYS = ("command", "objective", "n_jobs", "fit", *COMMAND_KEYS)


class ProblemFile(NamedTuple):
    """A problem with its objective, and where and how that is run."""

    description: Description
    objective: Objective
    source: list[str] | str  # the command's words, or file.py:name
    folder: Path
    n_jobs: int
    fits: list[Fit]


def read_problem(path: Path) -> ProblemFile:
    content = read_start(path, toml.MAX_BYTES + 1, f"the problem {path}")
    try:
        document = known_keys("the problem", toml.parse(content), (*OWN_KEYS, *KEYS))
        return _problem(document, path.expanduser().resolve())
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _problem(document: dict[str, Any], path: Path) -> ProblemFile:
    folder = path.parent
    for key in ("command", "objective", "templates", "copy", "runs", "factors", "model", "prior"):
        toml.check_backslashes(document.get(key), folder)
    readings = _take_readings(document)
    fits = _fits(document, folder)
    description = read_description(document)
    options = description.options
    fits = _within_limits(fits, description)
    if isinstance(factors := options.get("factors"), str) and not factors_named(factors):
        options["factors"] = folder / Path(factors).expanduser() if "." in factors else factors
    if isinstance(model := options.get("model"), str):
        options["model"] = folder / Path(model).expanduser()
    if "prior" in options:
        paths = options["prior"] if isinstance(options["prior"], list) else [options["prior"]]
        if not all(isinstance(each, str) for each in paths):
            raise ValueError('prior must be a path or a list of them, such as "runs/*.jsonl"')
        options["prior"] = [folder / Path(each).expanduser() for each in paths]
    if ("command" in document) == ("objective" in document):
        raise ValueError('give either command = "program {x}" or objective = "file.py:name"')
    n_jobs = document.get("n_jobs", 1)
    if "command" in document:
        extraction = _extraction(document, readings, fits, bool(options.get("residuals")))
        command = read_command(document, description, extraction, path)
        return ProblemFile(
            description, command, read_words(document["command"]), folder, n_jobs, fits
        )
    _refuse_command_keys(document, readings, fits)
    reference = str(document["objective"])
    with contextlib.chdir(folder):  # where it will be called, too
        function = load_name(reference, folder)
    if not callable(function):
        raise ValueError(f"{reference} is not a function")
    objective = PythonFunction(function, folder, fits, len(description.outputs))
    return ProblemFile(description, objective, reference, folder, n_jobs, fits)


def _take_readings(document: dict[str, Any]) -> dict[str, Reading]:
    """Return how each output is read, and leave only its limits in the document."""
    outputs, readings = document.get("outputs"), {}
    for name, given in outputs.items() if isinstance(outputs, Mapping) else ():
        fields = known_keys(f"outputs.{name}", given, (*OUTPUT_KEYS, *READING_KEYS))
        readings[name] = read_reading(f"outputs.{name}", fields)
        document["outputs"][name] = {key: fields[key] for key in OUTPUT_KEYS if key in fields}
    return readings


def _fits(document: dict[str, Any], folder: Path) -> list[Fit]:
    if "fit" not in document:
        return []
    if "value" in document or not document.setdefault("residuals", True):
        raise ValueError("[fit] makes the value from its residuals, so remove the other setting")
    for each in document["fit"] if isinstance(document["fit"], list) else [document["fit"]]:
        toml.check_backslashes(each.get("data") if isinstance(each, dict) else None, folder)
    return read_fits(document["fit"], folder)


def _within_limits(fits: list[Fit], description: Description) -> list[Fit]:
    """Refuse too many residuals before a call is paid for, and let nan_policy decide on a NaN."""
    try:
        check_count(sum(len(each.measured.observed) for each in fits), 0, len(description.x0.names))
    except ValueError as error:
        names = ", ".join(dict.fromkeys(each.data.name for each in fits))
        raise ValueError(f"there are too many rows in {names}: {error}") from None
    may_omit = description.options.get("nan_policy", "propagate") != "propagate"
    return [replace(each, may_omit=may_omit) for each in fits]


def _extraction(
    document: dict[str, Any], outputs: dict[str, Reading], fits: list[Fit], has_residuals: bool
) -> Extraction:
    if fits:
        return Extraction(fits, outputs, True)
    value = read_reading("value", known_keys("value", document.get("value", {}), READING_KEYS))
    if has_residuals and value.take:
        raise ValueError("with residuals = true, every number is one, so value.take has no use")
    if value.selector is None:  # the outputs follow it on its line, unless they say otherwise
        outputs = {name: value if each == Reading() else each for name, each in outputs.items()}
    return Extraction(value, outputs, has_residuals)


def _refuse_command_keys(
    document: dict[str, Any], readings: dict[str, Reading], fits: list[Fit]
) -> None:
    if "timeout" in document:
        raise ValueError("timeout applies to a command; a Python function cannot be ended safely")
    given = [key for key in COMMAND_KEYS if key in document]
    given += [f"the reading of {name}" for name, each in readings.items() if each != Reading()]
    given += [f"the reading of {each.name}" for each in fits if each.series != Reading()]
    if given:
        raise ValueError(f"{given[0]} applies to a command, not to a Python function")
