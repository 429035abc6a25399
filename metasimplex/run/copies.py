"""Whether copies of an objective in other processes would behave as the one here does."""

import dis
import gc
import io
import random
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from cloudpickle import Pickler

from metasimplex.run.calling import Call

GENERATORS = (np.random.Generator, np.random.BitGenerator, np.random.RandomState, random.Random)
CONSTRUCTORS = frozenset({"default_rng", "RandomState", "Random", "Generator"})
# These keep no generator but the two global ones, which `reseed_globals` sees to.
LIBRARIES = frozenset({"numpy", "scipy", "pandas", "numba", *sys.stdlib_module_names})
MAX_OBJECTS = 200_000  # guard on the time of the search


def flaw_as_a_copy(call: Call, noisy: bool) -> str:
    """Return why the objective must stay in this process, or nothing."""
    try:
        Pickler(io.BytesIO()).dump((call.fun, call.args))
    except Exception as error:  # an object may raise anything when it is pickled
        return f"it cannot be copied ({error})"
    if noisy and not call.takes_rng and _reaches_a_generator([call.fun, call.args]):
        return (
            "every copy of its random generator would give the same numbers; "
            "give it a parameter named rng"
        )
    return ""


def reseed_globals() -> None:
    """A module that seeds the global generators as it is imported does so in every worker."""
    np.random.seed()
    random.seed()


def _reaches_a_generator(pending: list[Any]) -> bool:
    """Follow attributes, closures and the global names that code uses.

    It makes no difference whether a generator is pickled or its module is imported again: either
    way each worker starts from the same state.
    """
    seen: dict[int, Any] = {}
    while pending and len(seen) < MAX_OBJECTS:
        value = pending.pop()
        if id(value) in seen or isinstance(value, str | bytes | int | float):
            continue
        seen[id(value)] = value
        if isinstance(value, GENERATORS):
            if value is not np.random.random.__self__ and value is not random.randint.__self__:  # type: ignore[attr-defined]
                return True
        elif _keeps_a_new_generator(value):
            return True
        else:
            pending += _parts(value)
    return False


def _keeps_a_new_generator(value: Any) -> bool:
    """Return whether this function makes a generator on first use, for a cache or a global."""
    is_cached = not isinstance(value, type | ModuleType) and hasattr(type(value), "cache_info")
    function = value.__wrapped__ if is_cached else value
    if not isinstance(function, FunctionType) or is_library(function.__module__):
        return False
    return not CONSTRUCTORS.isdisjoint(function.__code__.co_names) and (
        is_cached or any(each.opname == "STORE_GLOBAL" for each in dis.get_instructions(function))
    )


def _parts(value: Any) -> list[Any]:
    if isinstance(value, ModuleType):
        return []  # only the attributes that code names are followed
    if isinstance(value, type):
        own = [each for each in value.__mro__ if not is_library(each.__module__)]
        return [part for each in own for part in vars(each).values()]
    if isinstance(value, FunctionType):
        held = [value.__closure__, value.__defaults__, value.__kwdefaults__, vars(value)]
        return held if is_library(value.__module__) else [*held, *_named_by(value)]
    if isinstance(value, np.ndarray):
        return list(value.flat) if value.dtype == object else []
    if type(value).__module__.partition(".")[0] in ("logging", "numba", "threading", "asyncio"):
        return []  # they lead to the whole interpreter
    return gc.get_referents(value)


def _named_by(function: FunctionType) -> Iterator[Any]:
    """Yield the globals that a function names, and the attributes that it names of modules."""
    names = set(names_in(function.__code__))
    imported = [sys.modules[name] for name in names & sys.modules.keys()]
    enclosed = [part for cell in function.__closure__ or () for part in _parts(cell)]
    pending = [function.__globals__[name] for name in names & function.__globals__.keys()]
    pending, modules = [*pending, *imported, *enclosed], set()
    while pending:
        value = pending.pop()
        if not isinstance(value, ModuleType):
            yield value
        elif value.__name__ not in modules and not is_library(value.__name__):
            modules.add(value.__name__)
            pending += [vars(value)[name] for name in names & vars(value).keys()]


def names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_in(constant)


def is_library(module: str | None) -> bool:
    return str(module).partition(".")[0] in LIBRARIES
