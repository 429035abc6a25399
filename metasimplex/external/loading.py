"""Loads a name from the user's Python file, given as file.py:name."""

import atexit
import contextlib
import hashlib
import importlib.util
import os
import shutil
import sys
import tempfile
import traceback
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from metasimplex.core.arguments import suggestion
from metasimplex.workers.jobs import LOCAL_MODULES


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


def _run(path: Path) -> ModuleType:
    _forget_earlier_files()
    sys.path.append(str(path.parent))  # for the modules beside it, and for other processes
    importlib.invalidate_caches()
    is_free = _is_importable(path)
    name = path.stem if is_free else _alias(path)
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    try:
        execute(vars(module), is_alias=not is_free)
    except (Exception, SystemExit) as error:
        raise ValueError(
            f"{path.name} failed as it was loaded:\n{short_traceback(error)}"
        ) from None
    finally:
        LOCAL_MODULES.update(_modules_in(path.parent))
    return module


def execute(names: dict[str, Any], is_alias: bool) -> None:
    """Run a module's file in its namespace."""
    path = Path(names["__file__"])
    with _numba_caching_elsewhere() if is_alias else contextlib.nullcontext():
        exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), names)


def _forget_earlier_files() -> None:
    """Another problem's model.py must not stand in for this one's."""
    for name, module in LOCAL_MODULES.items():
        if sys.modules.get(name) is module:
            del sys.modules[name]
        with contextlib.suppress(ValueError):
            sys.path.remove(os.path.dirname(module.__file__ or ""))
    LOCAL_MODULES.clear()


def _modules_in(folder: Path) -> dict[str, ModuleType]:
    return {
        name: module
        for name, module in list(sys.modules.items())
        if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str)
        and (os.path.dirname(file), file[-3:]) == (str(folder), ".py")
        and name not in ("__main__", "__mp_main__")
    }


def _is_importable(path: Path) -> bool:
    """Return whether `import stem` gives this file, as a spawned pool and Numba's cache expect."""
    try:
        spec = None if "." in path.stem else importlib.util.find_spec(path.stem)
    except ValueError:
        return False
    return bool(spec and spec.origin and Path(spec.origin).resolve() == path)


def _alias(path: Path) -> str:
    """Return another name that other processes can import, so that a random.py hides nothing."""
    name = f"_objective_{hashlib.sha256(bytes(path)).hexdigest()[:8]}"
    source = f"__file__ = {str(path)!a}\n"
    source += f"from {__name__} import execute as _execute\n_execute(globals(), is_alias=True)\n"
    (_scratch() / f"{name}.py").write_text(source)
    return name


@cache
def _scratch() -> Path:
    folder = tempfile.mkdtemp(prefix="metasimplex-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    sys.path.append(folder)
    return Path(folder)


@contextlib.contextmanager
def _numba_caching_elsewhere() -> Iterator[None]:
    """An entry names its module, so one made under an alias would break `python file.py`."""
    from numba import config

    usual, config.CACHE_DIR = config.CACHE_DIR, str(_scratch())
    try:
        yield
    finally:
        config.CACHE_DIR = usual


def short_traceback(error: BaseException) -> str:
    """Return the last frames of the user's own code, and the exception."""
    frames = [
        each
        for each in traceback.extract_tb(error.__traceback__)[1:]
        if "importlib" not in each.filename and each.filename != __file__
    ]
    return "".join(
        [*traceback.format_list(frames[-5:]), *traceback.format_exception_only(error)]
    ).rstrip()
