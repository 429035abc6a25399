"""The reporting problems: Moré-Wild and BBOB, free and with active bounds. None is tuned on."""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import optimize

BBOB_FUNCTIONS = (1, 2, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14)  # the unimodal ones
BBOB_DIMS = (2, 5, 10, 20)
BBOB_ROUGH = (6, 7, 13)  # gradients alone do not find their bounded minima
SETS = ("Moré-Wild", "Moré-Wild, bounded", "BBOB", "BBOB, bounded", "Moré-Wild, nonsmooth")


@dataclass(frozen=True)
class Problem:
    objective: Callable[[np.ndarray], float]
    start: np.ndarray
    minimizer: np.ndarray  # of the smooth problem without bounds
    bounds: optimize.Bounds | None = None
    minimum: float | None = None  # where it is published
    residuals: Callable[[np.ndarray], np.ndarray] | None = None
    is_rough: bool = False


def names() -> Iterator[tuple[str, str]]:
    """Yield each problem's set and name."""
    for group in SETS:
        if group.startswith("BBOB"):
            yield from ((group, f"f{f}-{dim}") for f in BBOB_FUNCTIONS for dim in BBOB_DIMS)
        else:
            listed = _more_wild_problems().items()
            yield from ((group, name) for name, entry in listed if len(entry["start_x"]) <= 12)


@cache
def problem(group: str, name: str) -> Problem:
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    free = _bbob(name, rng) if group.startswith("BBOB") else _more_wild(name)
    if group.endswith("bounded"):
        return replace(free, bounds=_cutting_bounds(free, rng), minimum=None)
    if group.endswith("nonsmooth"):
        # Moré and Wild's piecewise-smooth form: the sum of absolute residuals.
        return replace(
            free, objective=lambda x: np.abs(free.residuals(x)).sum(), minimum=None, is_rough=True
        )
    return free


@np.errstate(all="ignore")
def reference_minimum(task: Problem) -> float:
    """Return the published minimum, or the best of solvers that are not in the comparison."""
    if task.minimum is not None:
        return task.minimum
    if task.bounds is None:
        return min(_least_absolute(task, start) for start in (task.start, task.minimizer))
    starts = [task.start, np.clip(task.minimizer, task.bounds.lb, task.bounds.ub)]
    found = [polish(task, start) for start in starts]
    return min(*found, _evolve(task)) if task.is_rough else min(found)


def polish(task: Problem, start: np.ndarray) -> float:
    """Return the value that a derivative-based solver reaches from this start."""
    bounds = task.bounds or optimize.Bounds()
    if task.residuals and not task.is_rough:
        fitted = _least_squares(task, start, bounds=bounds, max_nfev=2000)
        return min(task.objective(fitted), task.objective(start))
    if task.residuals:
        return _least_absolute(task, start)
    options = {"ftol": 0, "gtol": 0, "maxfun": 10**5, "maxcor": 50}
    return optimize.minimize(
        task.objective, start, method="L-BFGS-B", jac="3-point", bounds=task.bounds, options=options
    ).fun


@cache
def _more_wild_problems() -> dict:
    from optimagic.benchmarking.more_wild import MORE_WILD_PROBLEMS

    return MORE_WILD_PROBLEMS


def _more_wild(name: str) -> Problem:
    entry = _more_wild_problems()[name]
    residuals, start = entry["fun"], np.array(entry["start_x"], dtype=float)
    minimizer = entry["solution_x"]
    if minimizer is None or not np.isfinite(minimizer).all():
        with np.errstate(all="ignore"):
            minimizer = optimize.least_squares(residuals, start).x
    return Problem(
        objective=lambda x: np.square(residuals(x)).sum(),
        start=start,
        minimizer=np.array(minimizer, dtype=float),
        minimum=entry["solution_criterion"],
        residuals=residuals,
    )


def _bbob(name: str, rng: np.random.Generator) -> Problem:
    import cocoex

    function, dim = map(int, name[1:].split("-"))
    bare = cocoex.BareProblem("bbob", function, dim, 1)
    # Half start at the origin, as COCO suggests, and half anywhere in its region.
    at_origin = (BBOB_FUNCTIONS.index(function) + BBOB_DIMS.index(dim)) % 2
    return Problem(
        objective=lambda x: bare(np.array(x, dtype=float)),
        start=np.zeros(dim) if at_origin else rng.uniform(-4, 4, dim),
        minimizer=np.array(bare.best_parameter()),
        minimum=bare.best_value(),
        is_rough=function in BBOB_ROUGH,
    )


def _cutting_bounds(free: Problem, rng: np.random.Generator) -> optimize.Bounds:
    """Return a roomy box, except that half the variables stop short of the free minimizer."""
    start, way = free.start, free.minimizer - free.start
    room = 2 * np.maximum(np.abs(way), np.abs(start)) + 1e-3
    lower, upper = (
        np.minimum(start, free.minimizer) - room,
        np.maximum(start, free.minimizer) + room,
    )
    cut = (rng.permutation(len(start)) < max(1, len(start) // 2)) & (np.abs(way) > 1e-6)
    limit = start + rng.uniform(0.5, 0.9, len(start)) * way
    return optimize.Bounds(
        np.where(cut & (way < 0), limit, lower), np.where(cut & (way > 0), limit, upper)
    )


def _least_absolute(task: Problem, start: np.ndarray) -> float:
    """Minimize the sum of absolute residuals by least squares with an ever sharper loss."""
    point, best = start, task.objective(start)
    for softness in (best + 1e-300) * np.logspace(-1, -13, 7):
        point = _least_squares(task, point, loss="soft_l1", f_scale=softness, max_nfev=300)
        best = min(best, task.objective(point))
    return best


def _least_squares(task: Problem, start: np.ndarray, **options) -> np.ndarray:
    tight = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15, "x_scale": "jac"}
    try:
        return optimize.least_squares(task.residuals, start, **tight, **options).x
    except ValueError:  # the residuals overflowed
        return start


def _evolve(task: Problem) -> float:
    from cmaes import CMA

    box, best = np.column_stack([task.bounds.lb, task.bounds.ub]), np.inf
    search = CMA(task.start, 1.0, seed=0, population_size=4 * len(box) + 10)
    for _ in range(150 + 40 * len(box)):
        told = []
        for point in (search.ask() for _ in range(search.population_size)):
            inside = np.clip(point, box[:, 0], box[:, 1])
            value = task.objective(inside)
            best = min(best, value)
            told.append((point, value + 10 * np.square(point - inside).sum()))
        search.tell(told)
        if search.should_stop():
            break
    return best
