"""The one place that configures Numba."""

import contextlib
import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import BuiltinFunctionType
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
    return _compile(function, forceinline=True, **_without_reference_counts())


@cache
def _without_reference_counts() -> dict[str, bool]:
    """The option is private to Numba. If a release drops it, kernels are only slower."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}


class _ForgivingCache:
    """Numba's disk cache, for which a damaged file or a full disk costs only a compilation."""

    def __init__(self, inner: Any) -> None:
        self._inner = inner

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            found = self._inner.load_overload(*arguments)
        except Exception:  # unpickling a damaged file may raise anything
            with contextlib.suppress(OSError):
                self._inner.flush()  # an empty index, so that the entry can be saved anew
            found = None
        if found is None:
            _announce()
        return found

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):
            self._inner.save_overload(*arguments)


@cache
def _announce() -> None:
    """Say once why nothing happens for some seconds, if someone is there to read it."""
    with contextlib.suppress(AttributeError, OSError, ValueError):  # stderr may be None or closed
        if sys.stderr.isatty():
            print("metasimplex is compiling its routines. Later runs reuse them.", file=sys.stderr)


def _compile(function: Function, **options: bool) -> Function:
    # Numba renews a cache entry when the function's own file changes, but not when a
    # callee's does. It names the entry after __qualname__, so the digest covers callees.
    function.__qualname__ += f"_{_source_digest()}"
    # No fastmath: reordered sums would make a table depend on the processor.
    settings: dict[str, Any] = {"nogil": True, "error_model": "numpy", **options}
    settings["no_cfunc_wrapper"] = True  # nothing calls it from C, and each takes time to compile
    try:
        dispatcher = numba.njit(cache=True, **settings)(function)
    except RuntimeError:
        # Neither the install nor the user's cache folder is writable.
        return cast(Function, numba.njit(**settings)(function))
    if hasattr(dispatcher, "_cache"):  # private to Numba, and used only when it compiles
        dispatcher._cache = _ForgivingCache(dispatcher._cache)
    return cast(Function, dispatcher)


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
    entry = function.compile(tuple(map(numba.typeof, example_arguments)))
    # Numba does not document what `compile` returns. The dispatcher is slower, but always right.
    return cast(Function, entry if isinstance(entry, BuiltinFunctionType) else function)
