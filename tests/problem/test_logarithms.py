import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint

import metasimplex as ms
from metasimplex.external.description import read_description
from metasimplex.problem.variables import read_variables

BEST = np.array([3e-9, 2e4])
START, BOUNDS = [1e-4, 7.0], [(1e-12, 0.3), (0.7, 1e7)]


def decades(x):
    a, b = np.log10(x[:2] / BEST)
    return a**2 + b**2 + a * b + np.sum((x[2:] - 1) ** 2)


@pytest.mark.parametrize("method", ["auto", "nelder-mead", "lcnm", "complex"])
def test_every_method_crosses_decades_in_the_users_units(method):
    seen = []
    result = ms.minimize(decades, START, (), method, bounds=BOUNDS, log=True, callback=seen.append)
    points = result.history.to_numpy()[:, :2]
    assert result.x == pytest.approx(BEST, rel=1e-3)
    assert result.history.fun.tolist() == list(map(decades, points))
    assert seen[-1] == pytest.approx(BEST, rel=1e-2)
    assert result.final_simplex[0] / BEST == pytest.approx(1, rel=0.1)
    assert (np.clip(points, *np.transpose(BOUNDS)) == points).all()


def test_under_noise():
    def noisy(x, rng):
        return decades(x) + 0.05 * rng.normal()

    options = {"noisy": True, "common_random_numbers": False, "max_evals": 600}
    assert decades(ms.minimize(noisy, START, log=True, **options).x) < 0.05


def test_the_path_does_not_depend_on_the_unit():
    unit = 2.0**-40
    plain = ms.minimize(decades, START, log=True)
    scaled = ms.minimize(lambda x: decades(x / unit), np.multiply(START, unit), log=True)
    assert plain.history.fun.tolist() == scaled.history.fun.tolist()


@settings(max_examples=100, derandomize=True, deadline=None)
@given(
    st.lists(st.floats(1e-290, 1e290), min_size=3, max_size=3, unique=True), st.floats(-2e3, 2e3)
)
def test_the_start_and_the_bounds_map_back_exactly(numbers, anywhere):
    lower, start, upper = sorted(numbers)
    variables = read_variables([start], [(lower, upper)], (), None, True)
    if variables.free.all():
        region = variables.region
        points = np.array([region.lower, variables.contract(variables.start), region.upper])
        if len(np.unique(points)) == 3:
            assert variables.expand(points).ravel().tolist() == [lower, start, upper]
        assert lower <= variables.expand(np.array([[anywhere]])).item() <= upper


def test_an_answer_on_a_bound_is_exact_and_only_that_bound_is_active():
    result = ms.minimize(decades, START, bounds=[(1e-15, 1), (0.7, 3e3)], log=True)
    assert (result.x[1], result.active, result.success) == (3e3, ["bounds[1]"], True)


def test_steps_and_vertices_are_in_the_users_units():
    first = ms.Optimizer([4.0, 4.0, 4.0], log=[True, True, False], step=[1, -3, 2]).ask()
    assert first == pytest.approx(4 + np.vstack([np.zeros(3), np.diag([1, -3, 2])]))
    vertices = np.array([[1e-3, 1], [1e-5, 1], [1e-3, 50]])
    optimizer = ms.Optimizer([1, 1], log=True, initial_simplex=vertices, method="nelder-mead")
    assert optimizer.ask() == pytest.approx(vertices, rel=1e-14)


@pytest.mark.parametrize("start", [1e-3, 1.0, 1e9])
def test_xatol_is_in_the_users_units(start):
    options = {"method": "nelder-mead", "xatol": 1.0, "fatol": np.inf, "log": True}
    result = ms.minimize(lambda x: np.log(x[0] / 1234567) ** 2, [start], **options)
    assert result.success
    assert np.ptp(result.final_simplex[0]) <= 1
    assert abs(result.x[0] - 1234567) <= 1


def test_the_other_variables_keep_their_constraints_and_increments():
    rows = LinearConstraint([[0, 0, 1, 1, 0], [0, 0, 1, 0, 1]], [3, -np.inf], [3, 1.5])
    log, start = [True, True, False, False, False], [*START, 0, 0, 0]
    result = ms.minimize(decades, start, log=log, constraints=rows)
    assert result.x == pytest.approx([*BEST, 7 / 6, 11 / 6, 1 / 3], rel=1e-4)
    result = ms.minimize(decades, [*START, 9], log=log[:3], increments=[0, 0, 0.3])
    assert result.x == pytest.approx([*BEST, 0.9], rel=1e-4)


def test_a_constraint_function_gets_the_users_units():
    limit = NonlinearConstraint(lambda x: x[1], -np.inf, 2e2)
    result = ms.minimize(decades, START, log=True, constraints=limit)
    assert result.x == pytest.approx([3e-8, 2e2], rel=1e-4)


@pytest.mark.parametrize("fun", [lambda x: np.log(x[0]), lambda x: -np.log(x[0])])
@pytest.mark.parametrize("method", ["auto", "nelder-mead"])
def test_a_runaway_is_no_success_and_stays_positive(fun, method):
    result = ms.minimize(fun, [1.0], log=True, method=method)
    assert not result.success
    assert result.history.x0.between(1e-300, 1e300).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x0": [1, 0]}, r"x\[1\] is on a log scale, so its start must be positive, not 0"),
        ({"x0": pd.Series({"a": 1, "rate": -2})}, "rate is on a log scale"),
        ({"bounds": [(1, 2), (0, 2)]}, r"x\[1\] .* lower bound must be positive"),
        ({"increments": [0, 1]}, r"x\[1\] cannot have both"),
        ({"constraints": LinearConstraint([1, 1], ub=0)}, "variables of log above 0"),
        ({"initial_simplex": [[1, 1], [2, 1], [1, 0]]}, r"x\[1\] .* every vertex"),
        ({"noisy": True, "xatol": 0.1}, r"upper bound on x\[0\]"),
        ({"log": [0, 1]}, "log must be True or False"),
        ({"log": [True]}, "a list of 2"),
        ({"log": "false"}, "log must be True or False"),
    ],
)
def test_refusals_name_the_variable(options, message):
    with pytest.raises(ValueError, match=message):
        ms.Optimizer(**{"x0": [1, 1], "log": True} | options)


def test_the_hint_can_be_taken_in_the_same_journal(tmp_path):
    options = {"bounds": BOUNDS, "journal": tmp_path / "run.jsonl"}
    first = ms.minimize(decades, START, max_evals=15, **options)
    assert "x[0] and x[1] span several decades" in first.message
    result = ms.minimize(decades, START, log=True, **options)
    assert result.x == pytest.approx(BEST, rel=1e-4)
    assert result.history.head(15).equals(first.history)
    assert "decades" not in result.message
    assert "decades" not in ms.minimize(lambda x: (x[0] - 2) ** 2, 1, bounds=(1e-3, 1e3)).message


def test_a_description_starts_in_the_middle_of_the_decades():
    description = read_description({"variables": {"c": {"min": 1e-9, "max": 1e-3, "log": True}}})
    first = ms.Optimizer(description.x0, **description.options).ask()
    assert first.ravel() == pytest.approx([1e-6, 2e-6], rel=1e-12)
