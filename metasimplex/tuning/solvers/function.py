"""A solver that is a Python function: solver(fun, x0, **settings)."""

import inspect
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from metasimplex.core.signatures import signature_of
from metasimplex.tables.setting import Settings
from metasimplex.tuning.meter import Meter
from metasimplex.tuning.solvers.solver import Foreign

EXTRAS = ("bounds", "rng", "max_evals")  # it gets those that it names


@dataclass(frozen=True, kw_only=True)
class Function(Foreign):
    """The tuner ends a run by raising from `fun`."""

    function: Callable[..., Any]
    extras: tuple[str, ...]

    def drive(self, meter: Meter, settings: Settings, rng: np.random.Generator) -> Any:
        problem = meter.problem
        bounds = problem.box and np.column_stack([problem.box.lower, problem.box.upper])
        known = {"bounds": bounds, "rng": rng, "max_evals": problem.budget}
        extras = {name: known[name] for name in self.extras}
        return self.function(meter.value, problem.start.copy(), **extras, **settings)

    def source(self) -> Any:
        return self.function


def read_function(
    function: Callable[..., Any], settings: Collection[str], **about: Any
) -> Function:
    """Check that it can be called with these settings, before any problem is solved."""
    inner = getattr(function, "func", function)  # of a partial
    name = getattr(inner, "__name__", type(inner).__name__)
    name = name if name.isidentifier() else "solver"
    try:
        signature: inspect.Signature | None = signature_of(function)
    except (TypeError, ValueError):  # compiled code may have none
        signature = None
    filled = {*settings, *getattr(function, "keywords", ())}
    named = signature.parameters.keys() - filled if signature else set()
    extras = tuple(each for each in EXTRAS if each in named)
    try:
        if signature:
            signature.bind(None, None, **dict.fromkeys([*extras, *settings]))
    except TypeError as error:
        raise TypeError(
            f"the solver must take (fun, x0) and its settings by name, but {name} cannot be "
            f"called so: {error}"
        ) from None
    return Function(**{"name": name, **about}, language="Python", function=function, extras=extras)
