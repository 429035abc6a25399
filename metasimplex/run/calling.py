"""Calls the user's objective with its arguments, its random stream and its size."""

import contextlib
import hashlib
import inspect
import json
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.signatures import signature_of
from metasimplex.journal.format import in_brief, plain
from metasimplex.run.session import Session

Objective = Callable[..., Any]

MAX_DEPTH, SHOWN_LENGTH = 6, 20_000  # guard: of the arguments that a journal compares
ONE_STREAM = "fun saw one random stream at every point; noisy=True would minimize its mean."


class InFolder(NamedTuple):
    """What a command returned, with the folder that it has left its files in."""

    returned: Any
    folder: Path


class Call(NamedTuple):
    """The objective, with what it is passed besides x."""

    fun: Objective
    args: tuple[Any, ...]
    seed: int
    takes_rng: bool

    @property
    def name(self) -> str:
        return f"the objective {getattr(self.fun, '__name__', None) or type(self.fun).__name__}"

    def __call__(self, x: Array, stream: int, size: int | None) -> Any:
        extras: dict[str, Any] = {} if size is None else {"size": size}
        if self.takes_rng:
            extras["rng"] = self.rng(stream)
        return self.fun(x, *self.args, **extras)

    def rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(stream,)))

    def plain_arguments(self) -> Any:
        """Return the numbers, arrays and texts among the arguments, for a journal to compare."""
        listed = list(_plain_parts(self.args, MAX_DEPTH))
        text = json.dumps(plain(listed))
        is_short = len(text) <= SHOWN_LENGTH
        return listed if is_short else f"sha256:{hashlib.sha256(text.encode()).hexdigest()}"

    def bound_to(self, session: Session) -> Callable[[Array], Any]:
        """Return a function of the session's next point, with no more layers than it needs."""
        fun, args = self.fun, self.args
        if session.size is not None and not _has_open_parameter(fun, args, "size"):
            raise TypeError(
                f"this method sets the simulation size, so {self.name} needs a parameter named size"
            )
        if self.takes_rng and not session.task.noisy:
            session.reporter.remarks.append(ONE_STREAM)
        if self.takes_rng or session.size is not None:
            return lambda x: self(x, session.stream(), session.size)
        return (lambda x: fun(x, *args)) if args else fun


def read_call(fun: Objective, args: Any, seed: int) -> Call:
    if not callable(fun):
        raise TypeError(f"fun must be callable, not {type(fun).__name__}")
    args = args if isinstance(args, tuple) else (args,)
    return Call(fun, args, seed, _has_open_parameter(fun, args, "rng"))


def _plain_parts(value: Any, depth: int) -> Iterator[Any]:
    if isinstance(value, int | float | str | PurePath):
        yield str(value) if isinstance(value, PurePath) else value
    elif hasattr(value, "__array__") and (array := np.asarray(value)).dtype.kind in "biuf":
        yield in_brief(array)
    elif isinstance(value, list | tuple | dict) and depth:
        for each in value.items() if isinstance(value, dict) else value:
            yield from _plain_parts(each, depth - 1)


def _has_open_parameter(fun: Objective, args: tuple[Any, ...], name: str) -> bool:
    """Return whether `fun` has a parameter of this name that the caller has not filled."""
    if isinstance(fun, partial) and name in fun.keywords:
        return False
    if inspect.isfunction(fun) and not vars(fun) and name not in fun.__code__.co_varnames:
        return False  # the usual case, without the cost of a signature
    with contextlib.suppress(TypeError, ValueError):
        signature = signature_of(fun)
        filled = signature.bind_partial(None, *args).arguments
        return name in signature.parameters and name not in filled
    return False
