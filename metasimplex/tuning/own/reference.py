"""Solves one of the user's problems once, to find its minimum and whatever is wrong with it."""

import math
import time
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.journal.vectors import pack, unpack
from metasimplex.priors.sources import EarlierRun, read_run
from metasimplex.run.result import Result
from metasimplex.tables.prior import MAX_PRIOR_NUMBERS
from metasimplex.tuning.costs import GAP_LEFT
from metasimplex.tuning.meter import Meter
from metasimplex.tuning.own.given import Given
from metasimplex.tuning.problem import Answer, Problem
from metasimplex.tuning.solvers.ours import answer_in, run_minimize

# Guards.
TRIES = 3  # at the start, before a problem counts as failing there
ROUNDING = 1e-12  # of a value: a smaller gap or scatter may be rounding alone
NOISY_BUDGETS = 4  # of the run whose answer stands for a noisy minimum
REPLICATIONS, FIRST_STREAM = 30, 2 * 10**9  # no run reaches these streams
STEEPEST = 3e4  # of the gap, from a tenth of the way to all of it; a quartic has 1e4
MOST_TENTHS = 6


class Reference(NamedTuple):
    """What the reference solve has shown. It holds only plain values, so a study can store it."""

    flaw: str = ""  # a key of `FLAWS` in examination.py
    first: float = 0.0
    least: float = 0.0
    gap: float = 0.0  # that costs are measured by
    x: Any = ()
    noise: float = 0.0
    shape: Any = ()  # its first values, as shares of its descent
    earlier: Any = None  # the run of `auto`, for a prior to be learned from
    solve: int = 0  # the calls of that run
    calls: int = 0  # that all this took
    seconds: float = 0.0


def reference_of(given: Given) -> Reference:
    started, problem = time.perf_counter(), given.problem(math.nan)
    meter = Meter(replace(problem, sound_point=None), TRIES)
    with np.errstate(all="ignore"):
        found = Reference("failing")
        if any(_value(meter, given.variables.start) < math.inf for _ in range(TRIES)):
            meter.problem, meter.limit = problem, np.iinfo(int).max
            found = (_noisy if given.is_noisy else _exact)(given, meter)
            meter.close()
    return found._replace(calls=meter.count + meter.probes, seconds=time.perf_counter() - started)


def problem_of(given: Given, known: Reference) -> Problem:
    problem = given.problem(known.gap, least=known.least, noise=known.noise)
    if not given.is_noisy:
        return problem

    def error(answer: Answer) -> float:
        meter = Meter(problem, REPLICATIONS)
        return min(known.gap, max(0.0, _mean(given, meter, answer.x) - known.least))

    return replace(problem, error=error, error_calls=REPLICATIONS)


def values_again(given: Given, known: Reference) -> bool:
    """Return whether the objective still has the values that a stored reference has."""
    meter = Meter(replace(given.problem(math.nan), sound_point=None), np.iinfo(int).max)
    at = partial(_mean, given, meter) if given.is_noisy else partial(_value, meter)
    ends = [(given.variables.start, known.first), (np.array(known.x), known.least)]
    with np.errstate(all="ignore"):
        return all(abs(at(x) - value) <= ROUNDING * abs(value) for x, value in ends if len(x))


def earlier_run(known: Reference) -> EarlierRun:
    stored = dict(known.earlier)
    for name, each in stored.items():
        if isinstance(each, dict):
            stored[name] = unpack(each["numbers"]).reshape(each["shape"]).astype(each["kind"])
    return EarlierRun(**stored)


def _exact(given: Given, meter: Meter) -> Reference:
    first, start = meter.best, given.variables.start
    if noise := _noise_at_the_start(meter, first, start):
        return Reference("noisy", first, noise=noise)
    result = run_minimize(meter)
    if result.reason == "unbounded":
        return Reference("unbounded", first)
    answers, values = [answer_in(result)], result._calls().values
    if not (result.success or given.is_constrained):
        answers.append(answer_in(run_minimize(meter, method="nelder-mead", history=False)))
    best = min(answers, key=lambda each: (not each.is_feasible, each.value))
    if not best.is_feasible:
        return Reference("infeasible", first)
    # A start that breaks a constraint may be lower than the minimum.
    if not (gap := abs(first - best.value)) > ROUNDING * abs(first):
        return Reference("flat" if (values[: given.dim + 1] == first).all() else "solved", first)
    measured = gap if given.is_constrained else _gap_near_the_minimum(given, meter, best, gap)
    if GAP_LEFT * measured < (noise := abs(_value(meter, best.x) - best.value)) < math.inf:
        return Reference("noisy", first, noise=noise)
    shape = np.nan_to_num((values[1 : given.dim + 1] - best.value) / gap, nan=2, posinf=2)
    known = best.x.tolist(), 0.0, shape.tolist(), _stored_run(result), result.nfev
    return Reference("high" * (measured < gap), first, best.value, measured, *known)


def _noise_at_the_start(meter: Meter, first: float, start: Array) -> float:
    """Return the scatter of a repeated call, if it is plain without a solve."""
    if not ROUNDING * abs(first) < (scatter := abs(_value(meter, start) - first)) < math.inf:
        return 0.0
    design = run_minimize(meter, max_evals=min(meter.problem.dim + 1, meter.problem.budget))
    change = np.nanmax(np.abs(design._calls().values - first), initial=abs(first))
    return scatter if scatter > GAP_LEFT * change else 0.0


def _gap_near_the_minimum(given: Given, meter: Meter, best: Answer, gap: float) -> float:
    """Return the gap, unless the start is so high that a few calls would close nearly all of it.

    It is then the gap of the parabola through the minimum and a point part of the way to the start.
    """
    near, far = given.variables.contract(best.x), meter.problem.start
    level, measured = gap, gap
    for share in 0.1 ** np.arange(1, MOST_TENTHS + 1):
        nearer = _value(meter, meter.users_point(near + share * (far - near))) - best.value
        is_on_a_penalty = not nearer < level
        if not (is_on_a_penalty or ROUNDING * abs(best.value) < nearer < level / STEEPEST):
            break
        if not is_on_a_penalty:
            level, measured = nearer, min(gap, nearer / share**2)
    return float(measured)


def _noisy(given: Given, meter: Meter) -> Reference:
    budget, seed = NOISY_BUDGETS * given.budget, given.call.seed + 1
    result = run_minimize(meter, max_evals=budget, seed=seed)
    first, least = (_mean(given, meter, x) for x in (given.variables.start, result.x))
    gap = abs(first - least) if given.is_constrained else first - least
    if result.reason == "unbounded" or not 0 < gap < math.inf:
        flaw = "unbounded" if result.reason == "unbounded" else "solved" if gap <= 0 else "failing"
        return Reference(flaw, first if first < math.inf else 0.0)
    noise = np.nan_to_num(result.standard_error * math.sqrt(result.replications), posinf=0.0)
    known = result.x.tolist(), float(noise), (), _stored_run(result), result.nfev // NOISY_BUDGETS
    return Reference("", first, least, gap, *known)


def _value(meter: Meter, x: Array, *rng: np.random.Generator) -> float:
    value = meter.problem.value(meter.observe(x, *rng), x)
    return value if value < math.inf else math.inf


def _mean(given: Given, meter: Meter, x: Array) -> float:
    """Every point gets the same streams, so that most of the noise cancels between them."""
    values = [_value(meter, x, given.call.rng(FIRST_STREAM + each)) for each in range(REPLICATIONS)]
    finite = [value for value in values if value < math.inf]
    return float(np.mean(finite)) if 2 * len(finite) > REPLICATIONS else math.inf


def _stored_run(result: Result) -> dict[str, Any] | None:
    """Keep as much of a run as a prior can use: its first call, and those nearest to its end."""
    if isinstance(run := read_run(result, "a problem"), str) or len(run.x) ** 2 > MAX_PRIOR_NUMBERS:
        return None
    most = MAX_PRIOR_NUMBERS // (len(run.x) + run.rows.shape[1])
    kept = np.unique([0, *range(max(0, len(run.rows) - most), len(run.rows))])
    is_large = run.jacobian is not None and run.jacobian.size > MAX_PRIOR_NUMBERS
    jacobian = None if is_large else run.jacobian
    run = run._replace(points=run.points[kept], rows=run.rows[kept], jacobian=jacobian)
    return {
        name: {"shape": each.shape, "kind": each.dtype.str, "numbers": pack(each.ravel() * 1.0)}
        if isinstance(each, np.ndarray)
        else each
        for name, each in run._asdict().items()
    }
