"""The one place that configures Numba."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile a function on first use, and cache the machine code on disk."""
    return _compile(function)


def kernel(function: Function) -> Function:
    """Compile a hot function that allocates nothing.

    It is inlined into its callers and keeps no reference counts, which would
    otherwise cost more than a simplex move does.
    """
    return _compile(function, _nrt=False, forceinline=True)


def _compile(function: Function, **options: bool) -> Function:
    # Numba renews a cache entry when the function's own file changes, but not when a
    # callee's does. It names the entry after __qualname__, so the digest covers callees.
    function.__qualname__ += f"_{_source_digest()}"
    # No fastmath: reordered sums would make a table depend on the processor.
    settings: dict[str, Any] = {"nogil": True, "error_model": "numpy", **options}
    try:
        return cast(Function, numba.njit(cache=True, **settings)(function))
    except RuntimeError:
        # Neither the install nor the user's cache folder is writable.
        return cast(Function, numba.njit(**settings)(function))


@cache
def _source_digest() -> str:
    """Return a digest of every module that holds compiled code."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if b"@kernel" in source or b"@compiled" in source:
            digest.update(source)
    return digest.hexdigest()[:8]


def bind(function: Function, *example_arguments: object) -> Function:
    """Return the machine code of `function` for arguments typed like these.

    Calling it skips Numba's type dispatch, which takes ten times as long as a simplex
    move. The caller must keep passing the same types.
    """
    if not hasattr(function, "compile"):  # NUMBA_DISABLE_JIT is set
        return function
    return cast(Function, function.compile(tuple(map(numba.typeof, example_arguments))))
