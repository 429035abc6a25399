"""Reads constraints in SciPy's forms, into linear rows and functions."""

import reprlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from metasimplex.core.arguments import choice
from metasimplex.core.arrays import Array, Mask
from metasimplex.core.signatures import signature_of
from metasimplex.problem.bounds import Box
from metasimplex.problem.linearity import Affine, as_affine

MAX_ENTRIES = 10**7  # guard: of all rows, with two more for each variable's bounds


class Rows(NamedTuple):
    """The constraints lower <= matrix @ x <= upper."""

    matrix: Array
    lower: Array
    upper: Array
    names: list[str]


@dataclass(frozen=True)
class Function:
    """The constraint lower <= function(x) <= upper."""

    name: str
    function: Callable[[Array], Any]
    lower: Array
    upper: Array
    is_kept: Mask  # for each value: whether the objective must not be called where it is violated
    affine: Affine | None = None  # if all probes agree with one; it is then also among the rows

    @property
    def names(self) -> list[str]:
        return _row_names(self.name, len(self.lower))

    def __call__(self, x: Array) -> Array:
        values = _real_values(self.name, self.function(x.copy()))
        if len(values) != len(self.lower):
            raise ValueError(
                f"{self.name} returned {len(self.lower)} values, and then {len(values)}"
            )
        return values


def read_constraints(
    constraints: Any, start: Array, box: Box, is_log: Mask
) -> tuple[Rows, list[Function]]:
    """A function of a variable on a log scale stays a function, since a method sees it curved."""
    if constraints is None or isinstance(constraints, Mapping) or not np.iterable(constraints):
        constraints = () if constraints is None else (constraints,)
    parts, functions = [Rows(np.empty((0, len(start))), np.empty(0), np.empty(0), [])], []
    for index, given in enumerate(constraints):
        name = f"constraints[{index}]"
        if isinstance(given, LinearConstraint):
            parts.append(_linear(name, given, len(start)))
            continue
        function = _function(name, given, start)
        affine = as_affine(function, start, box)
        if affine and affine.matrix[:, is_log].any():
            affine = None
        if affine:
            matrix, constant, _ = affine
            lower, upper = function.lower - constant, function.upper - constant
            parts.append(Rows(matrix, lower, upper, function.names))
        functions.append(replace(function, affine=affine))
    matrices, lowers, uppers, names = zip(*parts, strict=True)
    rows = Rows(
        np.vstack(matrices), np.concatenate(lowers), np.concatenate(uppers), list(chain(*names))
    )
    _check_sizes(rows)
    return rows, functions


def _check_sizes(rows: Rows) -> None:
    """The square of a row's length must neither overflow nor vanish."""
    for name, size in zip(rows.names, np.abs(rows.matrix).max(axis=1, initial=0), strict=True):
        if size and not 1e-100 <= size <= 1e100:
            raise ValueError(f"{name} has coefficients of size {size:g}; rescale it")


def _linear(name: str, given: LinearConstraint, dim: int) -> Rows:
    count, columns = given.A.shape
    if columns != dim:
        raise ValueError(f"{name} has {columns} columns, but x0 has {dim} variables")
    if (count + 2 * dim) * dim > MAX_ENTRIES:
        raise ValueError(f"{name} is too large: (rows + 2 N) N may be at most {MAX_ENTRIES:g}")
    matrix = np.array(given.A.toarray() if hasattr(given.A, "toarray") else given.A, dtype=float)
    if not np.isfinite(matrix).all():
        raise ValueError(f"the matrix of {name} must be finite")
    return Rows(matrix, *_sides(name, given.lb, given.ub, count), _row_names(name, count))


def _function(name: str, given: Any, start: Array) -> Function:
    if isinstance(given, NonlinearConstraint):
        function, lower, upper = given.fun, given.lb, given.ub
    elif isinstance(given, Mapping):
        function, lower, upper = _from_dict(name, given)
    else:
        hint = "; pass it as bounds" if isinstance(given, Bounds) else ""
        raise TypeError(
            f"{name} must be a LinearConstraint, a NonlinearConstraint or a dict, "
            f"not {reprlib.repr(given)}{hint}"
        )
    if not callable(function):
        raise TypeError(f"the fun of {name} must be callable, not {reprlib.repr(function)}")
    count = len(_real_values(name, function(start.copy())))
    kept = np.ravel(getattr(given, "keep_feasible", False)).astype(bool)
    if len(kept) not in (1, count):
        raise ValueError(f"{name} needs one value or {count} for keep_feasible")
    sides = _sides(name, lower, upper, count)
    return Function(name, function, *sides, np.broadcast_to(kept, count))


def _from_dict(name: str, given: Mapping[str, Any]) -> tuple[Any, float, float]:
    for key in given:
        choice(f"key of {name}", key, ("type", "fun", "jac", "args"))
    if missing := [key for key in ("type", "fun") if key not in given]:
        raise ValueError(f"{name} has no {missing[0]!r}")
    upper = 0.0 if choice(f"type of {name}", given["type"], ("eq", "ineq")) == "eq" else np.inf
    function, args = given["fun"], given.get("args", ())
    args = _as_arguments(function, args)
    return (lambda x: function(x, *args)) if callable(function) else function, 0.0, upper


def _as_arguments(function: Any, args: Any) -> tuple[Any, ...]:
    """Unpack an array as SciPy does, unless the function takes it as one argument."""
    if isinstance(args, tuple | list):
        return tuple(args)
    if getattr(args, "ndim", 0) and len(parts := tuple(args)) != 1:
        with suppress(TypeError, ValueError):
            signature_of(function).bind(None, *parts)
            return parts
    return (args,)


def _sides(name: str, lower: Any, upper: Any, count: int) -> tuple[Array, Array]:
    try:
        low, high = (
            np.broadcast_to(np.ravel(side).astype(float), count) for side in (lower, upper)
        )
    except (TypeError, ValueError):
        raise ValueError(f"{name} needs one number or {count} for each of lb and ub") from None
    if (empty := Box(low, high).is_empty).any():
        index = int(np.argmax(empty))
        raise ValueError(
            f"no value satisfies {_row_names(name, count)[index]}: "
            f"its lb is {low[index]:g} and its ub is {high[index]:g}"
        )
    return low, high


def _real_values(name: str, returned: Any) -> Array:
    try:
        values = np.asarray(returned)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "iuf":
        hint = "; return how far x is from the limit" if values.dtype.kind == "b" else ""
        raise ValueError(f"{name} returned {reprlib.repr(returned)}, not real numbers{hint}")
    return values.astype(np.float64).ravel()


def _row_names(name: str, count: int) -> list[str]:
    return [name] * count if count == 1 or not name else [f"{name}[{row}]" for row in range(count)]
