"""Every pair of options, and seeded triples, on a problem whose answer SLSQP finds."""

import math
from functools import cache
from itertools import combinations

import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint

import metasimplex as ms

START, CENTRE, WEIGHTS = np.array([1.0, 0.6, 0.7]), np.array([2.3, 1.6, 2.0]), np.array([2, 1, 1.5])
# Each cuts off the centre, and all hold at (2, 1, 1.2).
CONSTRAINTS = {
    "linear": LinearConstraint([1, 1, 1], ub=4.7),
    "linear equality": LinearConstraint([1, -2, 1], 1.2, 1.2),
    "nonlinear": NonlinearConstraint(lambda x: x[1] ** 2 + x[2] ** 2, -np.inf, 3.5),
    "nonlinear equality": NonlinearConstraint(lambda x: x[1] * x[2], 1.2, 1.2),
    "keep_feasible": NonlinearConstraint(lambda x: x @ x, -np.inf, 8, keep_feasible=True),
}
OPTIONS = {
    "bounds": {"bounds": [(0, 4), (0.1, 3), (0.1, 1.7)]},
    "starts": {"starts": 2},
    "batch": {"batch": 3},
    "log": {"log": [False, True, True]},
    "residuals": {"residuals": True},
    "noisy": {"noisy": True},
    "increments": {"increments": [1, 0, 0]},
    "outputs": {"output_bounds": [(None, 2.6)]},
}
FEATURES = [*CONSTRAINTS, *OPTIONS, "prior"]
TRIPLES = list(combinations(FEATURES, 3))
CHOSEN = [TRIPLES[index] for index in np.random.default_rng(0).permutation(len(TRIPLES))[:40]]
CHOSEN.append(("keep_feasible", "noisy", "increments"))  # whose answer must not be refused


def residuals(x):
    return np.append(WEIGHTS * (x - CENTRE), 0.3 * x[0] * x[2] - 1.2)


def value(x):
    return float(np.square(residuals(x)).sum())


def output(x):
    return x[0] * x[1]


def least_value(chosen):
    limits = [CONSTRAINTS[name] for name in chosen if name in CONSTRAINTS]
    limits += [NonlinearConstraint(output, -np.inf, 2.6)] * ("outputs" in chosen)
    bounds = OPTIONS["bounds"]["bounds"] if "bounds" in chosen else [(0, 9)] * 3
    firsts = [(whole, whole) for whole in (1, 2, 3)] if "increments" in chosen else bounds[:1]
    ends = [
        optimize.minimize(
            value,
            [2, 1, 1.2],
            method="SLSQP",
            bounds=[first, *bounds[1:]],
            constraints=limits,
            tol=1e-12,
        )
        for first in firsts
    ]
    return min(end.fun for end in ends if end.success)


@cache
def earlier_runs(is_fit):
    fun = residuals if is_fit else value
    return [
        ms.minimize(lambda x, shift: fun(x + shift), START, args=shift, residuals=is_fit)
        for shift in (-0.1, 0.05, 0.1)
    ]


def solve(chosen):
    rng, is_fit = np.random.default_rng(0), "residuals" in chosen
    options = {"constraints": [CONSTRAINTS[name] for name in chosen if name in CONSTRAINTS]}
    for name in chosen:
        options |= OPTIONS.get(name, {})
    if "noisy" in chosen:
        options["max_evals"] = 150 * options.get("starts", 1) * (1 + is_fit)
    if "prior" in chosen:
        options["prior"] = earlier_runs(is_fit)

    def objective(x):
        exact = residuals(x) if is_fit else value(x)
        seen = exact + 0.02 * ("noisy" in chosen) * rng.normal(size=np.shape(exact))
        return (seen, output(x)) if "outputs" in chosen else seen

    return ms.minimize(objective, START, **options)


def excess(constraint, points):
    is_linear = isinstance(constraint, LinearConstraint)
    values = points @ constraint.A[0] if is_linear else np.array([*map(constraint.fun, points)])
    return np.maximum(values - constraint.ub, constraint.lb - values).max()


@pytest.mark.filterwarnings("ignore:.*`keep_feasible`.*")  # by the reference
@pytest.mark.parametrize("chosen", [*combinations(FEATURES, 2), *CHOSEN], ids=", ".join)
def test_options_combine(chosen):
    result, is_noisy = solve(chosen), "noisy" in chosen
    points = result.history.to_numpy()[:, :3].astype(float)
    assert result.success or (is_noisy and result.reason == "max_evals")
    assert value(result.x) == pytest.approx(least_value(chosen), abs=0.05 if is_noisy else 1e-5)
    for name in CONSTRAINTS.keys() & chosen:
        at = result.x[np.newaxis] if name.startswith("nonlinear") else points
        assert excess(CONSTRAINTS[name], at) <= (
            1e-7 if "equality" in name or at is not points else 0
        )
    assert "increments" not in chosen or (points[:, 0] % 1 == 0).all()
    assert "outputs" not in chosen or output(result.x) < 2.6 + 1e-3
    assert "batch" not in chosen or math.ceil(result.nfev / 3) <= result.rounds < result.nfev
