"""Carries a job to another process, and brings back its result or its exception.

Both travel as bytes that cloudpickle made. Left to itself, Dask would try plain pickle first, and
any pool breaks, or hangs, on an object that it cannot unpickle.
"""

import contextlib
import pickle
import traceback
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple

Job = Callable[[], Any]

# The user's own files, which a cluster's workers cannot import and so are sent whole.
LOCAL_MODULES: dict[str, ModuleType] = {}


class WorkerLost(ChildProcessError):
    """The process that ran a job has died or hung. Another has taken its place."""


class Outcome(NamedTuple):
    """What the job of this number returned, or else what it raised."""

    number: int
    result: Any
    error: Exception | None


class Parcel:
    """A numbered job. It is copied only if it leaves this process, and then gives bytes."""

    def __init__(self, number: int, job: Job) -> None:
        self.number, self.job = number, job

    def __call__(self) -> Outcome:
        try:
            return Outcome(self.number, self.job(), None)
        except Exception as error:
            return Outcome(self.number, None, error)

    def sealed(self) -> Callable[[], bytes]:
        import cloudpickle

        return partial(_open_and_run, self.number, cloudpickle.dumps(self.job))

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (self.sealed(),)


class Shared:
    """A function that several jobs hold. It is pickled once, and each still gets its own copy."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._pickled = function, b""

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        self._pickled = self._pickled or cloudpickle.dumps(self._function)
        return pickle.loads, (self._pickled,)


def opened(returned: Outcome | bytes) -> Outcome:
    """Return the outcome of a parcel that this process sent."""
    return pickle.loads(returned) if isinstance(returned, bytes) else returned


def _open_and_run(number: int, job: bytes) -> bytes:
    import cloudpickle

    try:
        return cloudpickle.dumps(Outcome(number, pickle.loads(job)(), None))  # type: ignore[no-any-return]
    except Exception as error:
        frames = traceback.format_tb(error.__traceback__)[1:]
        error.add_note(f"In a worker:\n{''.join(frames)}")
        return cloudpickle.dumps(Outcome(number, None, _portable(error)))  # type: ignore[no-any-return]


def _portable(error: Exception) -> Any:
    """Return something that unpickles as this exception, or as near to it as can be."""
    state = {name: value for name, value in vars(error).items() if _travels(value)}
    for candidate in (error, _Unconstructed(type(error), error.args, state)):
        with contextlib.suppress(Exception):  # its __str__ may need what was left behind
            if (copy := _copy(candidate)) is not None and str(copy) == str(error):
                return candidate
    if _copy(plain := _Unconstructed(type(error), (str(error),), state)) is not None:
        return plain
    return RuntimeError("".join(traceback.format_exception_only(error)).rstrip())


class _Unconstructed:
    """Unpickles as an exception without a call of its constructor, whose arguments are lost."""

    def __init__(self, kind: type[Exception], args: tuple[Any, ...], state: dict[str, Any]) -> None:
        self._parts = kind, args, state

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, self._parts


def _rebuild(kind: type[Exception], args: tuple[Any, ...], state: dict[str, Any]) -> Exception:
    error = kind.__new__(kind, *args)
    error.args = args
    vars(error).update(state)
    return error


def _copy(value: Any) -> Any:
    import cloudpickle

    try:
        return pickle.loads(cloudpickle.dumps(value))
    except Exception:  # an object may raise anything when it is pickled
        return None


def _travels(value: Any) -> bool:
    return _copy([value]) is not None
