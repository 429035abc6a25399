"""Loads a name from the user's Python file, given as file.py:name."""

import hashlib
import importlib.util
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from metasimplex.core.arguments import suggestion
from metasimplex.run.evaluator import Failure


def load_name(reference: str, folder: Path) -> Any:
    file, _, name = reference.rpartition(":")
    if not (file.endswith(".py") and name.isidentifier()):
        raise ValueError(f"write a Python name as file.py:name, not as {reference!r}")
    path = (folder / Path(file).expanduser()).resolve()
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    module = _run(path)
    if not hasattr(module, name):
        raise ValueError(f"{file} has no name {name!r}{suggestion(name, dir(module))}")
    return getattr(module, name)


def _run(path: Path) -> Any:
    # A name of its own, so that a file called random.py hides nothing.
    name = f"_{path.stem}_{hashlib.sha256(bytes(path)).hexdigest()[:8]}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec
    assert spec.loader
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    sys.path.append(str(path.parent))  # for the modules beside it
    try:
        spec.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        raise ValueError(f"{path.name} failed as it was loaded:\n{_report(error)}") from None
    cloudpickle.register_pickle_by_value(module)  # a worker could not import it by that name
    return module


@dataclass(frozen=True)
class Guarded:
    """A Python objective whose exceptions count as failed points, as a program's crashes do."""

    __wrapped__: Callable[..., Any]

    @property
    def __name__(self) -> str:
        return getattr(self.__wrapped__, "__name__", "function")

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            value = self.__wrapped__(*arguments, **keywords)
        except (Exception, SystemExit) as error:
            return Failure(_report(error))
        return Failure(f"{self.__name__} returned None") if value is None else value


def _report(error: BaseException) -> str:
    frames = [
        each
        for each in traceback.extract_tb(error.__traceback__)[1:]
        if "importlib" not in each.filename
    ]
    return "".join(
        [*traceback.format_list(frames[-5:]), *traceback.format_exception_only(error)]
    ).rstrip()
