"""The ask-and-tell optimizer."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any, Concatenate, ParamSpec, Self

import numpy as np
from numpy.typing import ArrayLike

from metasimplex.core.arrays import Array
from metasimplex.run.configuration import configure
from metasimplex.run.options import Options, check_names, documentation
from metasimplex.run.replay import Run
from metasimplex.run.result import Result

Parameters = ParamSpec("Parameters")


def _with_parameters_of(
    source: Callable[Parameters, Any],
) -> Callable[[Callable[..., None]], Callable[Concatenate[Any, Parameters], None]]:
    """Show a method with the parameters of `source`, in help() and to type checkers."""

    def decorate(method: Any) -> Any:
        signature = inspect.signature(source)
        own = inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD)
        method.__signature__ = signature.replace(parameters=[own, *signature.parameters.values()])
        return method

    return decorate


class Optimizer:
    """Minimizes an objective that you evaluate yourself.

    >>> optimizer = Optimizer([0.0, 0.0])
    >>> while not optimizer.done:
    ...     points = optimizer.ask()
    ...     optimizer.tell([(x[0] - 1) ** 2 + (x[1] - 2) ** 2 for x in points])
    >>> optimizer.result().x.round(4)
    array([1., 2.])
    """

    __doc__ = f"{inspect.cleandoc(__doc__ or '')}\n\n{documentation()}"

    @_with_parameters_of(Options)
    def __init__(self, x0: ArrayLike, **options: Any) -> None:
        check_names("Optimizer", options)
        self._run = Run(configure(Options(x0, **options)))
        self._close_if_done()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """Let go of the journal, so that another run may resume it. A finished run has done so."""
        self._run.close()

    @property
    def done(self) -> bool:
        return self._run.session.is_done

    def ask(self) -> Array:
        """Return the next points, one per row. They may be evaluated concurrently.

        Asking again before `tell` returns the same points.
        """
        self._check_running()
        return self._run.session.waiting()

    def streams(self) -> list[int]:
        """Return, for each point from `ask`, the number of the random stream to use.

        Seed a simulation with it, as in `numpy.random.default_rng([my_seed, number])`.
        """
        self._check_running()
        return [query.stream for query in self._run.queries()]

    @property
    def size(self) -> int | None:
        """The simulation size for the points from `ask`, if the method sets one."""
        return self._run.session.size

    def tell(self, values: Iterable[Any]) -> None:
        """Take the values of the points from `ask`, in order. NaN marks a failed point.

        With `residuals=True`, each value is a vector.
        If the values are refused, nothing has changed and they can be told again.
        """
        self._check_running()
        listed = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
        self._run.tell(listed)
        self._close_if_done()

    def result(self) -> Result:
        """Return the best point so far, and why the run stopped if it has."""
        return self._run.session.result()

    def _check_running(self) -> None:
        if self.done:
            raise RuntimeError("the run has finished; call result()")

    def _close_if_done(self) -> None:
        if self.done:
            self.close()
