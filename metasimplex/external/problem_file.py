"""Reads problem.toml."""

import codecs
import contextlib
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from metasimplex.core.arguments import finite_number
from metasimplex.external.command import Command, read_words
from metasimplex.external.description import KEYS, Description, known_keys, read_description
from metasimplex.external.loading import Guarded, load_name
from metasimplex.run.calling import Objective
from metasimplex.tables.recommend import factors_named

MAX_BYTES = 2**20  # guard on the time of parsing
OWN_KEYS = ("command", "objective", "timeout", "n_jobs")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class ProblemFile(NamedTuple):
    """A problem with its objective, and where and how that is run."""

    description: Description
    objective: Objective
    source: list[str] | str  # the command's words, or file.py:name
    folder: Path
    n_jobs: int


def read_problem(path: Path) -> ProblemFile:
    try:
        with open(path.expanduser(), "rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise type(error)(f"cannot read the problem {path}: {error.strerror}") from None
    try:
        document = known_keys("the problem", _parse(content), (*OWN_KEYS, *KEYS))
        return _problem(document, path.expanduser().resolve().parent)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _parse(content: bytes) -> dict[str, Any]:
    if len(content) > MAX_BYTES:
        raise ValueError(f"it is larger than the limit of {MAX_BYTES // 2**20} MiB")
    text = _decode(content).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"it is not valid TOML: {error}{_hint(text, str(error))}") from None
    except RecursionError:
        raise ValueError("it is nested too deeply; a problem has three levels") from None


def _decode(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise ValueError(f"line {line} is not valid text; save the file as UTF-8") from None


def _hint(text: str, error: str) -> str:
    if any(
        quote in text for quote in "\N{LEFT DOUBLE QUOTATION MARK}\N{RIGHT DOUBLE QUOTATION MARK}"
    ):
        return '; replace the curly quotes with "'
    if "\N{NO-BREAK SPACE}" in text:
        return "; it has no-break spaces, as text copied from a page may"
    if "Unescaped" in error or "hex value" in error:
        return "; put a path with backslashes in 'single quotes'"
    return (
        "; text goes in quotes, and numbers are written like 0.5"
        if "Invalid value" in error
        else ""
    )


def _problem(document: dict[str, Any], folder: Path) -> ProblemFile:
    description = read_description(document)
    options = description.options
    if isinstance(factors := options.get("factors"), str) and not factors_named(factors):
        options["factors"] = folder / Path(factors).expanduser() if "." in factors else factors
    if isinstance(model := options.get("model"), str):
        options["model"] = folder / Path(model).expanduser()
    if ("command" in document) == ("objective" in document):
        raise ValueError('give either command = "program {x}" or objective = "file.py:name"')
    n_jobs = document.get("n_jobs", 1)
    if "command" in document:
        command = _command(document, description, folder)
        return ProblemFile(description, command, command.words, folder, n_jobs)
    if "timeout" in document:
        raise ValueError("timeout applies to a command; a Python function cannot be ended safely")
    reference = str(document["objective"])
    with contextlib.chdir(folder):  # where it will be called, too
        function = load_name(reference, folder)
    if not callable(function):
        raise ValueError(f"{reference} is not a function")
    return ProblemFile(description, Guarded(function), reference, folder, n_jobs)


def _command(document: dict[str, Any], description: Description, folder: Path) -> Command:
    timeout = finite_number("timeout", document["timeout"], 1e-3) if "timeout" in document else None
    words = read_words(document["command"], description.x0.names)
    layout = len(description.outputs), description.options.get("residuals", False)
    command = Command(words, description.x0.names, folder, timeout, *layout)
    options, has_seed = description.options, "seed" in command.placeholders
    options.setdefault("noisy", has_seed)
    if options.setdefault("common_random_numbers", has_seed) and not has_seed:
        raise ValueError("common_random_numbers needs {seed} in the command")
    if str(options.get("method", "")).upper().endswith("-IS") != ("size" in command.placeholders):
        raise ValueError(
            "{size} in the command goes with the methods SS-IS and LC-IS, and they with it"
        )
    return command
