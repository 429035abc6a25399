"""A linear inequality holds in the user's own arithmetic."""

import math

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import metasimplex as ms

FORMS = {
    "matrix": lambda w, b: LinearConstraint([w], ub=b),
    "dict": lambda w, b: {"type": "ineq", "fun": lambda x: b - w @ x},
    "function": lambda w, b: NonlinearConstraint(lambda x: -(w @ x), -b, np.inf),
}


def run(seed, form, equality=False, **options):
    """Return the least slack at any call, by any way of summing, and the slack at the answer."""
    rng = np.random.default_rng(seed)
    dim = 3 + seed % 4
    weights, limit = (np.ones(dim), 1.0) if seed % 2 else (rng.uniform(0.1, 3, dim), 0.7)
    centre, slacks = rng.uniform(-0.2, 1, dim) + np.eye(dim)[0], []

    def cost(x):
        terms = weights * x
        sums = weights @ x, math.fsum(terms), sum(terms), sum(terms[::-1]), sum(sorted(terms))
        slacks.append(limit - max(sums))
        assert (x >= 0).all()
        return ((x - centre) ** 2).sum()

    constraints = [FORMS[form](weights, limit)]
    constraints += [LinearConstraint([[0.3, -0.7, 0.1] + [0] * (dim - 3)], 0.01, 0.01)] * equality
    start = rng.uniform(0, 1, dim)
    result = ms.minimize(
        cost, start, bounds=(0, None), constraints=constraints, max_evals=120, **options
    )
    return min(slacks), limit - weights @ result.x


@pytest.mark.parametrize("equality", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_auto_comes_within_a_few_roundings_and_no_nearer(form, equality):
    least, last = np.transpose([run(seed, form, equality) for seed in range(6)])
    assert 0 <= least.min() <= least.max() < 1e-12
    assert np.median(last) < 1e-12


@pytest.mark.parametrize(
    "options",
    [{"method": name} for name in ("lcnm", "lcnm-pc", "complex", "DN-IR")]
    + [{"noisy": True}, {"model": False}, {"starts": 3}],
    ids=str,
)
def test_every_method_keeps_the_margin(options):
    assert min(run(seed, "dict", seed > 1, **options)[0] for seed in range(4)) >= 0


def test_a_variable_on_its_bound_stays_exactly_there():
    budget = LinearConstraint([[1, 1, 1]], ub=1)
    first = ms.Optimizer([0, 0.5, 0.5], bounds=(0, 1), constraints=budget).ask()
    assert first[0, 0] == 0
    assert 0 < 1 - first[0].sum() < 1e-14


def test_a_row_of_one_variable_has_a_margin_too():
    for weight in np.linspace(0.1, 3, 12):
        result = ms.minimize(
            lambda x, w=weight: math.sqrt(0.7 - w * x[0]),
            [0],
            method="nelder-mead",
            constraints={"type": "ineq", "fun": lambda x, w=weight: 0.7 - w * x[0]},
            max_evals=80,
        )
        assert result.x[0] == pytest.approx(0.7 / weight, rel=1e-6)
