"""Whole numbers under equalities, against a search of every grid point."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import metasimplex as ms
from tests.objectives import Recorder

CENTRE = np.array([4.2, 0.3, 2.6, 5.1, 1.4])
POINTS = np.array(list(product(range(8), repeat=5)))


def cost(x):
    return ((x - CENTRE) ** 2) @ np.arange(1, 6)


@pytest.mark.parametrize("method", ["auto", "complex"])
@pytest.mark.parametrize("unit", [1, 0.1])
@pytest.mark.parametrize(
    ("weights", "totals"),
    [
        ([[1, 1, 1, 1, 1]], [12]),
        ([[1, 1, 1, 1, 1]], [4]),
        ([[6, 10, 15, 4, 9]], [131]),
        ([[1, 1, 1, 1, 1], [2, 3, 5, 7, 4]], [12, 55]),
        ([[1, -1, 0, 0, 0], [0, 0, 2, 3, 0]], [0, 17]),
    ],
)
def test_every_call_keeps_the_totals(weights, totals, unit, method):
    fun, total = Recorder(lambda x: cost(x / unit)), np.multiply(totals, unit)
    options = {"increments": unit, "constraints": LinearConstraint(weights, total, total)}
    result = ms.minimize(fun, np.zeros(5), method=method, bounds=(0, 7 * unit), **options)
    feasible = POINTS[(POINTS @ np.transpose(weights) == totals).all(axis=1)]
    counts = np.array(fun.points) / unit
    assert counts == pytest.approx(counts.round(), abs=1e-12)
    assert set(map(tuple, counts.round())) <= set(map(tuple, feasible))
    if method == "auto":
        assert (result.success, result.fun) == (True, pytest.approx(cost(feasible).min()))


def test_a_total_may_stand_beside_continuous_variables():
    totals = [
        {"type": "eq", "fun": lambda x: x[:3].sum() - 7},
        {"type": "eq", "fun": lambda x: x[2:].sum() - 9.5},
    ]
    result = ms.minimize(cost, np.zeros(5), increments=[1, 1, 1, 0, 0], constraints=totals)
    assert result.success
    assert result.x == pytest.approx([4, 0, 3, 5.1, 1.4], abs=1e-5)


def test_any_two_of_many_variables_can_make_an_exchange():
    target = np.random.default_rng(0).integers(0, 3, 16)
    total = LinearConstraint(np.ones(16), target.sum(), target.sum())
    options = {"increments": 1, "bounds": (0, 2), "constraints": total}
    assert ms.minimize(lambda x: ((x - target) ** 2).sum(), np.ones(16), **options).fun == 0


@given(
    st.lists(st.lists(st.integers(-9, 9), min_size=5, max_size=5), min_size=1, max_size=3),
    st.lists(st.integers(-20, 60), min_size=3, max_size=3),
)
def test_a_start_is_found_if_and_only_if_there_is_one(weights, totals):
    totals = totals[: len(weights)]
    options = {"increments": 1, "constraints": LinearConstraint(weights, totals, totals)}
    feasible = POINTS[(POINTS @ np.transpose(weights) == totals).all(axis=1)].tolist()
    if feasible:
        assert ms.Optimizer(np.ones(5), bounds=(0, 7), **options).ask()[0].tolist() in feasible
    else:
        with pytest.raises(ValueError, match=r"no point|increments|no multiple"):
            ms.Optimizer(np.ones(5), bounds=(0, 7), **options)


@pytest.mark.parametrize(
    ("weights", "total", "message"),
    [
        ([1, 1], 2.5, "no multiples of the increments satisfy"),
        ([2, 4], 7, "no multiples of the increments satisfy"),
        ([1, np.pi], 7, "ratios of whole numbers"),
    ],
)
def test_a_total_that_cannot_be_met_is_refused(weights, total, message):
    with pytest.raises(ValueError, match=message):
        ms.Optimizer([0, 0], increments=1, constraints=LinearConstraint(weights, total, total))
