"""The fields of the result that a journal ends with, and how they are read back."""

from collections.abc import Callable
from typing import Any

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.stop import Stop
from metasimplex.journal.format import Contents, number, numbers
from metasimplex.journal.vectors import unpack
from metasimplex.tables.factors import Factors


def _array(values: list[Any]) -> Array:
    return numbers(values, len(values))


# The fields of a result that an ending keeps, and how each is read back.
FIELDS: dict[str, Callable[[Any], Any]] = {
    "reason": str,
    "message": str,
    "x": _array,
    "fun": number,
    "interval": lambda ends: tuple(numbers(ends, 2).tolist()),
    "moves": lambda moves: {str(move): int(count) for move, count in moves.items()},
    "nit": int,
    "nfev": int,
    "rounds": int,
    "standard_error": number,
    "replications": int,
    "gap": number,
    "gap_limit": number,
    "maxcv": number,
    "active": lambda names: list(map(str, names)),
    "outputs": _array,
    "residuals": unpack,
    "x_errors": _array,
    "factors": lambda factors: Factors(*factors),
    "final_simplex": lambda pair: (np.array(list(map(_array, pair[0]))), _array(pair[1])),
}
MATRICES = ("jac", "x_covariance")  # of a fit, which are too large for one line


def read_fit(contents: Contents) -> dict[str, Array]:
    """Return the fields that a fit adds to the result."""
    assert contents.ending
    dim, residuals = len(contents.header["problem"]["x0"]), unpack(contents.ending["residuals"])
    if contents.columns.keys() != set(range(dim)):
        raise TypeError("it needs a column line for each variable before it")
    fields = {"residuals": residuals, "x_errors": numbers(contents.ending["x_errors"], dim)}
    for name, count in zip(MATRICES, (len(residuals), dim), strict=True):
        fields[name] = np.column_stack(
            [unpack(contents.columns[each][name]) for each in range(dim)]
        )
        if len(fields[name]) != count:
            raise TypeError(f"{name} has {len(fields[name])} rows where {count} belong")
    return fields


def read_ending(contents: Contents, dim: int) -> dict[str, Any]:
    """Return the fields of the result. Older journals have only the first six."""
    ending = contents.ending
    assert ending is not None
    result = {name: read(ending[name]) for name, read in FIELDS.items() if name in ending}
    if contents.header["problem"].get("residuals"):
        result |= read_fit(contents)
    stop = Stop[result["reason"].upper()]
    return {
        "nit": sum(count for move, count in result["moves"].items() if move != "restart"),
        **result,
        "x": numbers(ending["x"], dim),
        "success": stop.is_success,
        "status": stop.status,
    }
