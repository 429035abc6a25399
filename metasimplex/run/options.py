"""The one list of a run's options.

`Optimizer` takes its signature and its help from here, `minimize` and the SciPy adapter their
names, and problem.toml and the service the options marked for them.
"""

# ruff: noqa: RUF009
import math
import os
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import partial
from typing import Any, Literal

from numpy.typing import ArrayLike

from metasimplex.core.arguments import choice, finite_number, flag, suggestion, whole_number
from metasimplex.files.access import PathLike
from metasimplex.problem.residuals import NAN_POLICIES
from metasimplex.run.callback import Callback
from metasimplex.run.catalogue import METHODS
from metasimplex.tables.factors import Factors
from metasimplex.tables.recommend import FactorSource
from metasimplex.tables.table import Table

MAX_STARTS = 1000  # guard: every start holds a search in memory
MAX_BATCH = 1024  # guard: as many as there may be workers
SCIPY_NAMES = {
    "maxfev": "max_evals",
    "maxiter": "max_iterations",
    "tol": "xatol and fatol",
    "adaptive": "factors='gao-han'",
    "options": "plain keywords, or scipy_method",
}

ModelSource = bool | Table | PathLike | None
Check = Callable[[str, Any], Any]


def option(
    default: Any,
    meaning: str,
    check: Check | None = None,
    *,
    up_to: Literal["python", "file", "service"] = "python",
    steers: bool = False,
) -> Any:
    """Return the field of an option.

    `check` takes its name and value, and returns the value or raises. Python has every option,
    problem.toml those up to "file" or "service", and the service those up to "service".
    An option that `steers` changes the search but not the problem, so a journal allows it.
    """
    metadata = {"meaning": meaning, "check": check, "up_to": up_to, "steers": steers}
    return field(default=default, metadata=metadata)


def _optional(check: Callable[..., Any], least: int) -> Check:
    """Return a check that lets None and infinity through."""

    def unless_absent(name: str, value: Any) -> Any:
        is_absent = value is None or (isinstance(value, float) and value == math.inf)
        return value if is_absent else check(name, value, least)

    return unless_absent


def read_seed(seed: int | None) -> int:
    return 0 if seed is None else whole_number("seed", seed, 0)


def _weight(name: str, weight: float) -> float:
    # At 1 a vertex that ties with the worst has no weight, and the simplex can go flat.
    if finite_number(name, weight, least=0) >= 1:
        raise ValueError(f"{name} must be below 1, not {weight:g}")
    return float(weight)


@dataclass
class Options:
    """A run's start and options. Those that can be checked on their own have been."""

    x0: ArrayLike = field(
        metadata={"meaning": "The start: a number or a flat sequence of them. It is not changed."}
    )
    _: KW_ONLY
    method: str = option(
        "auto",
        '"auto" steps by a model, or by the simplex where f jumps; "nelder-mead" is plain. The '
        'published methods go by their names: "lcnm", "lcnm-pc", "complex", and for noise such '
        'as "DN-IR" or "ANSM+RS9".',
        partial(choice, choices=METHODS),
        up_to="service",
        steers=True,
    )
    factors: FactorSource = option(
        None,
        '`Factors`, "standard", "gao-han", a profile name, a table or its path. By default, the '
        "row of the `general`, `noisy` or `noisy-simplex` table for the free variables.",
        up_to="service",
        steers=True,
    )
    bounds: Any = option(
        None,
        "A `scipy.optimize.Bounds`, or (min, max) pairs with None for no limit. They hold at "
        "every evaluation. Equal bounds fix a variable.",
    )
    constraints: Any = option(
        (),
        "A `LinearConstraint`, a `NonlinearConstraint`, one of SciPy's dicts, or a list of them. "
        "Linear ones hold at every evaluation. So do those with `keep_feasible=True`; the others "
        "hold at the answer.",
    )
    log: ArrayLike | None = option(
        False,
        "Search in the logarithm of all variables, or of those marked True. They must be "
        "positive. Everything else stays in your units.",
        steers=True,
    )
    step: ArrayLike | None = option(
        None,
        "The first step, for all variables or for each. By default it follows x0.",
        steers=True,
    )
    initial_simplex: ArrayLike | str | None = option(
        None, '"axis" (the default), "regular", "random", or N + 1 vertices.', steers=True
    )
    max_evals: float | None = option(
        None,
        "A hard cap on evaluations; 1000 (N + batch) per start by default.",
        _optional(whole_number, 1),
        up_to="service",
    )
    max_iterations: float | None = option(
        None, "A cap on simplex moves and model steps.", _optional(whole_number, 0), up_to="service"
    )
    max_time: float | None = option(
        None,
        "A cap on the seconds of this call. An evaluation that has begun is not cut short.",
        _optional(finite_number, 0),
        up_to="file",
    )
    target: float | None = option(
        None,
        "Stop with success at a feasible point whose value is this good. Under noise, its whole "
        "interval must be.",
        lambda name, value: None if value is None else finite_number(name, value),
        up_to="service",
        steers=True,
    )
    xatol: float | None = option(
        None,
        "Stop when the answer is known this closely in every variable.",
        _optional(finite_number, 0),
        up_to="service",
        steers=True,
    )
    fatol: float | None = option(
        None,
        "Stop when no more than this is left to gain. If both tolerances are given, both must "
        "hold. One that is left out follows the scale of x or of the objective.",
        _optional(finite_number, 0),
        up_to="service",
        steers=True,
    )
    maximize: bool = option(False, "Look for the highest value.", flag, up_to="service")
    residuals: bool = option(
        False,
        "The objective returns a vector, and the sum of its squares is minimized. The result "
        "then has `residuals`, `jac`, `x_covariance` and `x_errors`.",
        flag,
        up_to="service",
    )
    absolute_sigma: bool = option(
        False,
        "As in `curve_fit`: the residuals are divided by known standard deviations, so the error "
        "bars are not scaled to the scatter of the fit.",
        flag,
        up_to="service",
        steers=True,
    )
    nan_policy: str = option(
        "propagate",
        'What a NaN among the residuals does: it fails the call, or with "raise" the run. "omit" '
        "leaves out the rows that are NaN at every point, as a mask does.",
        partial(choice, choices=NAN_POLICIES),
        up_to="service",
        steers=True,
    )
    seed: int | None = option(
        None,
        "For restarts, random simplexes and extra starts. None is the same as 0.",
        up_to="service",
    )
    callback: Callback | None = option(
        None,
        "Called after each iteration with the best x, or with the result so far if its only "
        "parameter is `intermediate_result`. It may raise `StopIteration`.",
    )
    progress: bool = option(
        False, "Show the count, the time left and the best point on standard error.", flag
    )
    history: bool = option(True, "Keep every evaluation, for `result.history`.")
    model: ModelSource = option(
        None,
        'Whether "auto" takes model steps. By default it does up to 200 variables. A table from '
        '`tune(profile="model")`, or its path, also sets their constants.',
        up_to="file",
        steers=True,
    )
    starts: int = option(
        1,
        "Run this many searches side by side, all but one from scattered starts.",
        partial(whole_number, least=1, most=MAX_STARTS),
        up_to="service",
        steers=True,
    )
    centroid_weight: float = option(
        0.0,
        "From 0 to below 1: how far the centroid leans to the better vertices.",
        _weight,
        steers=True,
    )
    end_factors: FactorSource = option(
        None, "Factors to switch to once a simplex has shrunk a hundredfold.", steers=True
    )
    noisy: bool = option(
        False,
        "Minimize the mean of a noisy objective, and measure it afresh at the answer. The run "
        "uses its whole budget, unless a tolerance is given and met.",
        flag,
        up_to="service",
    )
    common_random_numbers: bool = option(
        False,
        "Whether a replication has the same random numbers at every point. Say True if you seed "
        "each evaluation from `streams()`.",
        flag,
        up_to="service",
    )
    sampling: Mapping[str, float] | None = option(
        None,
        'Controls of a method that replicates, such as {"replications": 10}.',
        up_to="service",
        steers=True,
    )
    increments: ArrayLike | None = option(
        None, "Keep each variable to the multiples of this; 0 or None for any value."
    )
    output_bounds: Any = option(
        None,
        "A (min, max) pair for each further number that the objective returns, as in "
        "`return cost, stress`. Under noise they limit the means.",
    )
    risk: Any = option(
        None,
        "Under noise, let each output pass its bounds with this probability instead.",
        steers=True,
    )
    variant: Mapping[str, Any] | None = option(
        None, 'Options of LCNM, such as {"dynamic": "expansion"}.', up_to="service", steers=True
    )
    journal: PathLike | None = option(
        None,
        "A file that keeps every evaluation before it is used. A run with the same problem and "
        "journal goes on where the last one stopped.",
    )
    known: Any = option(
        None,
        "Earlier evaluations of this very objective: a journal, a history, its CSV file, a result, "
        "or a list of them. They inform the search and are not made again. They do not count in "
        "`nfev` or the budget.",
    )
    prior: Any = option(
        None,
        "Runs of similar problems: results or journals, or a table made from them by `tune`. The "
        "search starts at their answers with their curvature, and lets go of both if they mislead.",
        up_to="file",
    )
    batch: int = option(
        1,
        "Ask for up to this many points in each round, for as many workers. That takes fewer "
        "rounds and more evaluations. The path follows `batch`, and never `n_jobs`.",
        partial(whole_number, least=1, most=MAX_BATCH),
        up_to="service",
        steers=True,
    )
    speculate: bool = option(
        False,
        "Ask for all of a simplex move's candidates at once, for parallel workers.",
        flag,
        up_to="service",
    )

    def __post_init__(self) -> None:
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be callable, not {type(self.callback).__name__}")
        for name, check in CHECKS.items():
            setattr(self, name, check(name, getattr(self, name)))

    @property
    def minimized_target(self) -> float:
        return -math.inf if self.target is None else -self.target if self.maximize else self.target

    def steering(self) -> dict[str, Any]:
        """Return the options that steer the search, as they were given, for a journal to keep."""
        return {name: _storable(getattr(self, name)) for name in _marked("steers", True)}


OPTIONS = {each.name: each for each in fields(Options)}


def _marked(key: str, *values: Any) -> tuple[str, ...]:
    return tuple(name for name, each in OPTIONS.items() if each.metadata.get(key) in values)


CHECKS: dict[str, Check] = {
    name: check for name, each in OPTIONS.items() if (check := each.metadata.get("check"))
}
IN_FILES, IN_THE_SERVICE = _marked("up_to", "file", "service"), _marked("up_to", "service")


def check_names(caller: str, given: Mapping[str, Any]) -> None:
    for name in given.keys() - OPTIONS:
        meant = SCIPY_NAMES.get(name)
        hint = f" (use {meant})" if meant else suggestion(name, OPTIONS)
        raise TypeError(f"{caller}() has no option {name!r}{hint}")


def documentation() -> str:
    """Return the Args section of a class's docstring."""
    entries = (f"{name}: {each.metadata['meaning']}" for name, each in OPTIONS.items())
    wrap = partial(textwrap.fill, width=96, initial_indent=" " * 4, subsequent_indent=" " * 8)
    return "\n".join(["Args:", *map(wrap, entries)])


def _storable(value: Any) -> Any:
    if isinstance(value, Factors):
        return value.as_tuple()
    return "a table" if isinstance(value, Table | os.PathLike) else value
