"""Digests of a function's code and of the data that it holds, made without calling it."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from numbers import Number
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from metasimplex.run.copies import is_library, names_in

MAX_DEPTH = 12  # guard: of data within data, and of functions that call others


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def fingerprint(roots: Mapping[str, Any]) -> dict[str, str]:
    """Return a digest for each root, and for each variable that a function in them refers to.

    The variables stand apart, so that one which calls change, such as a counter, can be left out.
    """
    walk = _Walk()
    for name, value in roots.items():
        walk.add(name, value, MAX_DEPTH)
    return {name: each.hexdigest()[:16] for name, each in walk.hashes.items()}


class _Walk:
    def __init__(self) -> None:
        self.hashes: defaultdict[str, Any] = defaultdict(hashlib.sha256)
        self._seen: dict[tuple[str, int], Any] = {}  # which keeps each alive, and so its id

    def add(self, name: str, value: Any, depth: int) -> None:
        if isinstance(value, Number | str | bytes | PurePath | None):
            self.hashes[name].update(ascii(value).encode())
        elif depth and (name, id(value)) not in self._seen:
            self._seen[name, id(value)] = value
            for part in _parts(value):
                self.add(name, part, depth - 1)
            if isinstance(value, FunctionType) and not is_library(value.__module__):
                for variable, held in _variables(value):
                    self.add(f"{name.partition('.')[0]}.{variable}", held, depth - 1)


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, FunctionType):
        own = () if is_library(value.__module__) else (value.__code__, value.__defaults__)
        yield from (value.__qualname__, *own, value.__kwdefaults__)
    elif isinstance(value, CodeType):
        yield from (value.co_code, value.co_names, value.co_consts)
    elif isinstance(value, partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, list | tuple | dict):
        yield from value.items() if isinstance(value, dict) else value
    elif isinstance(value, set | frozenset):
        yield from sorted(ascii(each) for each in value if isinstance(each, Number | str))
    elif isinstance(value, type):
        yield from () if is_library(value.__module__) else vars(value).values()
    elif not isinstance(value, ModuleType):
        yield from _parts_of_an_object(value)


def _parts_of_an_object(value: Any) -> Iterator[Any]:
    if hasattr(type(value), "__array__"):
        with suppress(Exception):  # an object may raise anything
            array = np.asarray(value)
            yield (
                array.tolist()
                if array.dtype == object
                else hashlib.sha256(array.tobytes()).digest()
            )
    elif inner := getattr(value, "__dict__", {}).get("__wrapped__"):  # Numba's, or a cache's
        yield inner
    elif not is_library(type(value).__module__):
        yield from (type(value), getattr(value, "__dict__", None))


def _variables(function: FunctionType) -> Iterator[tuple[str, Any]]:
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it has no value yet
            yield name, cell.cell_contents
    for name in sorted(set(names_in(function.__code__)) & function.__globals__.keys()):
        yield name, function.__globals__[name]
