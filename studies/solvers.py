"""The optimizers that the studies compare, behind one signature."""

import contextlib
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import optimize

import metasimplex as ms
from metasimplex.methods.simplex.initial_design import guess_steps
from metasimplex.problem.bounds import read_bounds

Solver = Callable[[Callable, np.ndarray, optimize.Bounds | None, int], object]


class Finished(Exception):  # a signal, not an error
    """Raised by a study's objective to end a run."""


class Counted:
    """Keeps an objective's values, and ends a run that goes on past its budget or a target."""

    def __init__(self, objective: Callable, budget: int, target: float = -np.inf) -> None:
        self.values: list[float] = []
        self._objective, self._budget, self.target = objective, budget, target

    def __call__(self, x: np.ndarray):
        if len(self.values) >= self._budget or any(
            last <= self.target for last in self.values[-1:]
        ):
            raise Finished
        value = self._objective(x)
        self.values.append(float(np.square(value).sum() if np.ndim(value) else value))
        return value

    def calls_to(self, target: float) -> float:
        hits = np.flatnonzero(np.array(self.values) <= target)
        return hits[0] + 1.0 if len(hits) else np.nan


def steps(start: np.ndarray, bounds: optimize.Bounds | None, first_step: float) -> np.ndarray:
    return guess_steps(start, read_bounds(bounds, len(start)), first_step)


def ours(objective, start, bounds, budget, **options):
    return ms.minimize(objective, start, bounds=bounds, max_evals=budget, history=False, **options)


def ours_from_small_step(objective, start, bounds, budget, **options):
    """Start from SciPy's simplex: 5% of each variable, or 0.00025 at zero."""
    step = np.where(start == 0, 0.00025, 0.05 * start)
    return ours(objective, start, bounds, budget, step=step, **options)


def scipy_simplex(objective, start, bounds, budget, adaptive=False):
    options = {"maxfev": budget, "xatol": 0, "fatol": 0, "adaptive": adaptive}
    return optimize.minimize(objective, start, method="Nelder-Mead", bounds=bounds, options=options)


def cobyqa(objective, start, bounds, budget):
    options = {"maxfev": budget, "maxiter": 10 * budget, "final_tr_radius": 1e-12}
    return optimize.minimize(objective, start, method="COBYQA", bounds=bounds, options=options)


def with_differences(method, objective, start, bounds, budget, is_tight=True):
    """Run a quasi-Newton method of SciPy's on its own forward differences."""
    options = {"maxiter": budget} | ({"maxfun": budget} if method == "L-BFGS-B" else {})
    if is_tight:
        options |= {"ftol": 0} | ({"gtol": 0} if method == "L-BFGS-B" else {})
    return optimize.minimize(objective, start, method=method, bounds=bounds, options=options)


def with_nlopt(algorithm, objective, start, bounds, budget, first_step=None, tolerance=0.0):
    import nlopt

    solver = nlopt.opt(getattr(nlopt, algorithm), len(start))

    def wrapped(x, gradient):
        try:
            value = float(objective(x))
        except Finished:
            solver.force_stop()
            return 0.0
        return value if value < 1e150 else 1e150  # NLopt has no use for NaN or infinity

    solver.set_min_objective(wrapped)
    solver.set_maxeval(budget)
    solver.set_xtol_rel(tolerance)
    if bounds is not None:
        solver.set_lower_bounds(bounds.lb)
        solver.set_upper_bounds(bounds.ub)
    if first_step:
        solver.set_initial_step(np.abs(steps(start, bounds, first_step)))
    with contextlib.suppress(nlopt.RoundoffLimited, nlopt.ForcedStop, RuntimeError):
        x = solver.optimize(start)
        is_settled = solver.last_optimize_result() == nlopt.XTOL_REACHED
        return optimize.OptimizeResult(x=x, fun=solver.last_optimum_value(), success=is_settled)
    return None


# No peer has a tolerance to stop it before the budget does.
PEERS: dict[str, Solver] = {
    "SciPy Nelder-Mead": scipy_simplex,
    "SciPy adaptive": partial(scipy_simplex, adaptive=True),
    "NLopt Nelder-Mead": partial(with_nlopt, "LN_NELDERMEAD"),
    "BOBYQA": partial(with_nlopt, "LN_BOBYQA"),
    "BOBYQA, our step": partial(with_nlopt, "LN_BOBYQA", first_step=0.5),
    "COBYQA": cobyqa,
}
DIFFERENCING: dict[str, Solver] = {
    method: partial(with_differences, method) for method in ("L-BFGS-B", "SLSQP")
}


@contextlib.contextmanager
def quietly():
    """Overflow far from a minimum is part of these problems."""
    with warnings.catch_warnings(), np.errstate(all="ignore"), contextlib.suppress(Finished):
        warnings.simplefilter("ignore")
        yield
