"""Calls the user's objective with its arguments, its random stream and its size."""

import contextlib
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from metasimplex.run.blueprint import in_brief
from metasimplex.run.session import Session
from metasimplex.simplex.step import Array

Objective = Callable[..., Any]

ONE_STREAM = "fun saw one random stream at every point; noisy=True would minimize its mean."


class Call(NamedTuple):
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
            sequence = np.random.SeedSequence(self.seed, spawn_key=(stream,))
            extras["rng"] = np.random.default_rng(sequence)
        return self.fun(x, *self.args, **extras)

    def numeric_arguments(self) -> list[Any]:
        """Return the numbers and arrays among the arguments, for a journal to compare."""
        arrays = [
            np.asarray(each)
            for each in self.args
            if isinstance(each, int | float) or hasattr(each, "__array__")
        ]
        return [in_brief(array) for array in arrays if array.dtype.kind in "biuf"]

    def bound_to(self, session: Session) -> Callable[[Array], Any]:
        """Return a function of the session's next point, with no more layers than it needs."""
        fun, args, progress = self.fun, self.args, session.progress
        if progress.size is not None and not _has_open_parameter(fun, args, "size"):
            raise TypeError(
                f"this method sets the simulation size, so {self.name} needs a parameter named size"
            )
        if self.takes_rng and progress.answer is None:
            session.reporter.remarks.append(ONE_STREAM)
        if self.takes_rng or progress.size is not None:
            return lambda x: self(x, session.stream(), progress.size)
        return (lambda x: fun(x, *args)) if args else fun


def read_call(fun: Objective, args: Any, seed: int) -> Call:
    if not callable(fun):
        raise TypeError(f"fun must be callable, not {type(fun).__name__}")
    args = args if isinstance(args, tuple) else (args,)
    return Call(fun, args, seed, _has_open_parameter(fun, args, "rng"))


def _has_open_parameter(fun: Objective, args: tuple[Any, ...], name: str) -> bool:
    """Return whether `fun` has a parameter of this name that the caller has not filled."""
    if isinstance(fun, partial) and name in fun.keywords:
        return False
    if inspect.isfunction(fun) and not vars(fun) and name not in fun.__code__.co_varnames:
        return False  # the usual case, without the cost of a signature
    with contextlib.suppress(TypeError, ValueError):
        signature = inspect.signature(fun)
        filled = signature.bind_partial(None, *args).arguments
        return name in signature.parameters and name not in filled
    return False
