"""Minimizes a Python function: a loop over ask and tell."""

import contextlib
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metasimplex.checks import suggestion
from metasimplex.methods.task import Stop
from metasimplex.run.callback import Callback
from metasimplex.run.gateway import describe
from metasimplex.run.optimizer import Optimizer
from metasimplex.run.result import Result
from metasimplex.run.session import Session
from metasimplex.run.setup import read_seed
from metasimplex.simplex.step import Array
from metasimplex.tables.recommend import FactorSource

Objective = Callable[..., Any]

OPTIONS = frozenset(inspect.signature(Optimizer).parameters)
SCIPY_NAMES = {
    "maxfev": "max_evals",
    "maxiter": "max_iterations",
    "tol": "xatol and fatol",
    "adaptive": "factors='gao-han'",
    "options": "plain keywords, or scipy_method",
}


def minimize(
    fun: Objective,
    x0: ArrayLike,
    args: Any = (),
    method: str = "auto",
    factors: FactorSource = None,
    bounds: Any = None,
    *,
    step: ArrayLike | None = None,
    initial_simplex: ArrayLike | str | None = None,
    max_evals: float | None = None,
    seed: int | None = None,
    callback: Callback | None = None,
    **options: Any,
) -> Result:
    """Minimize `fun(x, *args)` from `x0`, without derivatives.

    >>> minimize(lambda x: (x[0] - 3) ** 2, 0, bounds=(0, 2)).x
    array([2.])

    `fun` gets its own float64 copy of x and returns one number; NaN or infinity marks a
    point to avoid. If it has a parameter named `rng`, that gets a NumPy generator which
    gives the same stream at every point. The other arguments are those of `Optimizer`,
    whose `xatol`, `fatol`, `maximize` and further options may be given too.

    Returns:
        A `scipy.optimize.OptimizeResult` with the best point evaluated (`x`, `fun`),
        `success`, `status`, `reason`, `message`, `nfev`, `nit`, `factors`, `moves` and
        `history`. Ctrl-C ends the run, and returns the best point so far.
    """
    _check_names(options)
    session = Optimizer(
        x0,
        method=method,
        factors=factors,
        bounds=bounds,
        step=step,
        initial_simplex=initial_simplex,
        max_evals=max_evals,
        seed=seed,
        callback=callback,
        **options,
    )._session
    try:
        run_to_end(session, fun, args, seed)
    except KeyboardInterrupt:
        session.stop = Stop.INTERRUPTED
    return session.result()


def run_to_end(session: Session, fun: Objective, args: Any, seed: int | None) -> None:
    call = _with_arguments(fun, args if isinstance(args, tuple) else (args,), read_seed(seed))
    name = f"the objective {getattr(fun, '__name__', None) or type(fun).__name__}"
    try:
        session.drive(call, name)
    except BaseException as error:
        _note_best(error, session)
        raise


def _check_names(options: dict[str, Any]) -> None:
    for name in options.keys() - OPTIONS:
        meant = SCIPY_NAMES.get(name)
        hint = f" (use {meant})" if meant else suggestion(name, OPTIONS)
        raise TypeError(f"minimize() has no option {name!r}{hint}")


def _with_arguments(fun: Objective, args: tuple[Any, ...], seed: int) -> Callable[[Array], Any]:
    if not callable(fun):
        raise TypeError(f"fun must be callable, not {type(fun).__name__}")
    if _wants_generator(fun, args):
        stream = np.random.SeedSequence(seed, spawn_key=(0,))
        return lambda x: fun(x, *args, rng=np.random.default_rng(stream))
    return (lambda x: fun(x, *args)) if args else fun


def _wants_generator(fun: Objective, args: tuple[Any, ...]) -> bool:
    """Return whether `fun` has a parameter named rng that the caller has not filled."""
    if isinstance(fun, partial) and "rng" in fun.keywords:
        return False
    if inspect.isfunction(fun) and not vars(fun) and "rng" not in fun.__code__.co_varnames:
        return False  # the usual case, without the cost of a signature
    with contextlib.suppress(TypeError, ValueError):
        signature = inspect.signature(fun)
        filled = signature.bind_partial(None, *args).arguments
        return "rng" in signature.parameters and "rng" not in filled
    return False


def _note_best(error: BaseException, session: Session) -> None:
    """Put the best point in the traceback, so that hours of work are not lost with it."""
    gateway = session.gateway
    if np.isfinite(gateway.best_value):
        error.add_note(
            f"The best of {gateway.count} evaluations before this was "
            f"{gateway.sign * gateway.best_value!r}, at x = {describe(gateway.best_point)}."
        )
