"""Reads solver.toml: a function or a command, and its settings."""

import shutil
import sys
from pathlib import Path
from typing import Any

from metasimplex.core.arguments import choice, finite_number
from metasimplex.external.command_keys import read_words
from metasimplex.external.loading import load_name
from metasimplex.files import toml
from metasimplex.files.access import PathLike, read_at_most
from metasimplex.tables.setting import Setting, printable, read_space
from metasimplex.tuning.solvers.function import read_function
from metasimplex.tuning.solvers.program import FIELDS, Program
from metasimplex.tuning.solvers.solver import Foreign

KEYS = ("function", "command", "settings", "name", "version", "timeout")


def read_solver_file(path: PathLike, timeout: float | None) -> tuple[Foreign, dict[str, Setting]]:
    content = read_at_most(path, toml.MAX_BYTES, f"the solver file {path}")
    try:
        return _read(toml.parse(content), Path(path).expanduser().resolve(), timeout)
    except (TypeError, ValueError) as error:
        raise ValueError(f"cannot use the solver file {path}: {error}") from None


def _read(
    document: dict[str, Any], path: Path, timeout: float | None
) -> tuple[Foreign, dict[str, Setting]]:
    keys = {choice("key", key, KEYS): value for key, value in document.items()}
    if len(keys) < len(document):
        raise ValueError("it has a key twice")
    if ("function" in keys) == ("command" in keys):
        raise ValueError('it needs either function = "file.py:name" or command = "..."')
    toml.check_backslashes([keys.get("function"), keys.get("command")], path.parent)
    settings = read_space("[settings]", keys.get("settings"))
    about: dict[str, Any] = {
        key: printable(key, str(keys[key])) for key in ("name", "version") if key in keys
    }
    if "timeout" in keys and not finite_number("timeout", keys["timeout"]) > 0:
        raise ValueError("timeout must be above 0 seconds")
    about["timeout"] = timeout or keys.get("timeout")
    if "function" in keys:
        function = load_name(printable("function", keys["function"]), path.parent)
        if not callable(function):
            raise ValueError(f"{keys['function']} is not a function")
        return read_function(function, settings, **about), settings
    _check_for_a_line(settings)
    first, *rest = read_words(keys["command"])
    words = _program(first, path.parent), *rest
    about = {"name": path.stem, **about}
    return Program(**about, language="command", words=words, folder=path.parent), settings


def _check_for_a_line(settings: dict[str, Setting]) -> None:
    for name, setting in settings.items():
        if name in FIELDS:
            raise ValueError(
                f"a command's setting cannot be named {name}, as a part of its problem is"
            )
        for each in setting.choices:
            if isinstance(each, str) and (each.split() != [each] or "=" in each):
                raise ValueError(
                    f"a command's choices must be single words without =, unlike {each!r}"
                )


def _program(name: str, folder: Path) -> str:
    """Find the program beside the file, or on the search path."""
    found = shutil.which(folder / name) or shutil.which(name)
    if not found and name not in ("python", "python3"):
        raise ValueError(f"the program {name!r} was not found, or is not executable")
    return str(found or sys.executable)
