"""Lets `scipy.optimize.minimize` and its relatives use this optimizer as their method."""

import math
import warnings
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from metasimplex.core.arguments import finite_number
from metasimplex.core.arrays import Array
from metasimplex.problem.variables import warn
from metasimplex.run.callback import Callback, taking_result
from metasimplex.run.calling import Objective, read_call
from metasimplex.run.minimize import open_run, run_to_end
from metasimplex.run.options import OPTIONS, read_seed
from metasimplex.run.result import Result

SCIPY_TOLERANCE = 1e-4  # published: the default xatol and fatol of SciPy's Nelder-Mead


def scipy_method(
    fun: Objective,
    x0: ArrayLike,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callback | None = None,
    *,
    tol: float | None = None,
    maxiter: float | None = None,
    maxfev: float | None = None,
    adaptive: bool = False,
    return_all: bool = False,
    disp: bool = False,
    n_jobs: int = 1,
    scheduler: str | None = None,
    **options: Any,
) -> Result:
    """A `method=` for `scipy.optimize.minimize`, in place of "Nelder-Mead".

    >>> from scipy.optimize import minimize, rosen
    >>> minimize(rosen, [-1.2, 1], method=scipy_method).x.round(4)
    array([1., 1.])

    It takes every option of SciPy's Nelder-Mead, and those of `Optimizer` as well.
    `adaptive=True` selects Gao and Han's factors. Ctrl-C propagates, as it does in SciPy,
    so that it also stops an outer loop such as `basinhopping`.
    """
    if any(derivative is not None for derivative in (jac, hess, hessp)):
        warnings.warn("metasimplex does not use jac, hess or hessp.", RuntimeWarning, stacklevel=3)
    options = _translate(options, tol, maxiter, maxfev, adaptive)
    path: list[Array] = []
    if return_all:
        callback = _recording(path, callback)
    call = read_call(fun, args, read_seed(options.get("seed")))
    run = open_run(call, x0, bounds=bounds, constraints=constraints, callback=callback, **options)
    session = run.session
    is_fresh = not (session.evaluator.count or session.is_done)
    start = session.waiting()[0] if is_fresh else session.variables.start
    run_to_end(run, call, n_jobs, scheduler)
    result = run.session.result()
    result["nit"] += 1  # SciPy counts the first simplex as an iteration
    if return_all:
        # The last probes can improve on the last iteration.
        result["allvecs"] = [start, *path[:-1], *[result.x.copy()] * bool(path)]
    if disp:
        _display(result)
    return result


def _translate(
    options: dict[str, Any],
    tol: float | None,
    maxiter: float | None,
    maxfev: float | None,
    adaptive: bool,
) -> dict[str, Any]:
    if unknown := [name for name in options if name not in OPTIONS]:
        warn(f"Unknown solver options: {', '.join(unknown)}")
    own = {name: value for name, value in options.items() if name in OPTIONS and value is not None}
    if tol is None and own.keys() & {"xatol", "fatol"}:
        tol = SCIPY_TOLERANCE
    if maxfev is None and maxiter is not None and maxiter < math.inf and not own.get("noisy"):
        maxfev = math.inf  # as in SciPy, a limit on iterations alone lifts the other
    return {
        "max_evals": None if maxfev is None else _count("maxfev", maxfev, 1),
        "max_iterations": None if maxiter is None else max(0, _count("maxiter", maxiter, 0) - 1),
        "xatol": tol,
        "fatol": tol,
        "factors": "gao-han" if adaptive else None,
    } | own


def _count(name: str, limit: float, least: int) -> float:
    return math.inf if limit == math.inf else math.ceil(finite_number(name, limit, least))


def _recording(path: list[Array], callback: Callback | None) -> Callback:
    inner = None if callback is None else taking_result(callback)

    def record(intermediate_result: OptimizeResult) -> None:
        path.append(intermediate_result.x.copy())
        if inner:
            inner(intermediate_result)

    return record


def _display(result: Result) -> None:
    if not result.success:
        warnings.warn(result.message, RuntimeWarning, stacklevel=4)
        return
    print(result.message)
    print(f"         Current function value: {result.fun:f}")
    print(f"         Iterations: {result.nit}")
    print(f"         Function evaluations: {result.nfev}")
