import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

import metasimplex as ms
from metasimplex.problem.variables import read_variables
from tests.objectives import Recorder, well

INF = np.inf


def first_point(x0, constraints, **options):
    return ms.Optimizer(x0, constraints=constraints, **options).ask()[0]


def test_an_infeasible_start_moves_to_the_nearest_feasible_point():
    assert first_point([3, 1], LinearConstraint([[1, 1]], ub=1)) == pytest.approx([1.5, -0.5])
    assert first_point([3, 1], LinearConstraint([[1, 1]], ub=1), bounds=(0, None)) == pytest.approx(
        [1, 0]
    )
    assert first_point([100, 1], LinearConstraint([[1, 2]], 2, 2)) == pytest.approx([80, -39])


@given(st.integers(0, 10**6))
def test_the_projection_is_slsqps(seed):
    rng = np.random.default_rng(seed)
    rows, x0 = rng.normal(size=(6, 4)), 3 * rng.normal(size=4)
    constraint = LinearConstraint(rows, ub=rng.random(6))
    nearest = optimize.minimize(
        well(*x0), np.zeros(4), constraints=constraint, method="SLSQP", tol=1e-14
    )
    assert read_variables(x0, None, constraint, None).start == pytest.approx(nearest.x, abs=1e-5)


@pytest.mark.parametrize(
    ("constraints", "bounds", "named"),
    [
        (
            LinearConstraint([[1, 1], [1, 0], [-1, -1]], [2, -9, -1]),
            None,
            r"constraints\[0\]\[0\], constraints\[0\]\[2\]$",
        ),
        (
            [LinearConstraint([[1, 1]], 3)],
            (None, 1),
            r"upper bound of x\[0\], the upper bound of x\[1\], constraints\[0\]$",
        ),
        (
            [{"type": "eq", "fun": lambda x: x[0] - 1}, LinearConstraint([[2, 0]], 3, 3)],
            None,
            r"constraints\[.\], constraints\[.\]$",
        ),
        (LinearConstraint([[0, 0]], 1), None, r"conflict: constraints\[0\]$"),
    ],
)
def test_an_empty_region_names_the_rows_that_conflict(constraints, bounds, named):
    with pytest.raises(ValueError, match=named):
        ms.Optimizer([0.5, 0.5], constraints=constraints, bounds=bounds)


@pytest.mark.parametrize(
    "constraints",
    [
        LinearConstraint([[1, 1, 1]], 3, 3),
        LinearConstraint(sparse.csr_array([[1.0, 1, 1], [2, 2, 2]]), [3, 6], [3, 6]),
        [LinearConstraint([[1, 1, 1]], lb=3), LinearConstraint([[1e9, 1e9, 1e9]], ub=3e9)],
        {"type": "EQ", "fun": lambda x, total: x.sum() - total, "args": (3,)},
        NonlinearConstraint(np.mean, 1, 1),
    ],
    ids=["given", "twice", "forced", "dict", "function"],
)
def test_an_equality_takes_a_dimension_away(constraints):
    objective = Recorder(well(1, 2, 3))
    result = ms.minimize(objective, [5, 0, 0], constraints=constraints, method="nelder-mead")
    assert result.success
    assert result.x == pytest.approx([0, 1, 2], abs=1e-5)
    assert result.factors == ms.recommend(2)
    assert np.sum(objective.points, axis=1) == pytest.approx(3, abs=1e-12)


def test_inequalities_that_leave_one_point():
    cycle = LinearConstraint([[1, -1], [-1, 0], [0, 1]], [0, -1, 1])
    result = ms.minimize(well(5, 5), [0, 0], constraints=cycle)
    assert (result.nfev, result.success) == (1, True)
    assert result.x == pytest.approx([1, 1])


def test_a_kink_is_not_taken_for_a_line():
    result = ms.minimize(
        well(-9, 0), [1, 0], constraints={"type": "ineq", "fun": lambda x: 3 - abs(x[0])}
    )
    assert result.x == pytest.approx([-3, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": LinearConstraint([[1, 1, 1]])}, "3 columns, but x0 has 2"),
        ({"constraints": LinearConstraint([[1, np.nan]])}, "must be finite"),
        ({"constraints": LinearConstraint([[1, 1]], 2, 1)}, "its lb is 2 and its ub is 1"),
        ({"constraints": {"type": "ineq"}}, "has no 'fun'"),
        ({"constraints": {"type": "le", "fun": sum}}, "choose from eq, ineq"),
        ({"constraints": {"type": "eq", "func": sum}}, "did you mean 'fun'"),
        (
            {"constraints": {"type": "ineq", "fun": lambda x: x[0] > 0}},
            "how far x is from the limit",
        ),
        ({"constraints": [optimize.Bounds(0, 1)]}, "pass it as bounds"),
        (
            {"constraints": LinearConstraint([[1, 1]], 0), "method": "nelder-mead"},
            "cannot honour linear",
        ),
        (
            {"constraints": NonlinearConstraint(np.prod, 0, 9), "method": "lcnm"},
            "use 'auto' or 'complex'",
        ),
        (
            {"constraints": NonlinearConstraint(np.prod, 1, 1), "method": "complex"},
            "nonlinear equalities",
        ),
        ({"increments": 1, "method": "DN-IR"}, "cannot honour increments"),
        ({"increments": [1, -1]}, "none negative"),
        ({"increments": 1e-300}, "at least 1e-100"),
        (
            {"increments": 1, "bounds": [(0.2, 0.8), (0, 3)], "x0": [0.5, 1]},
            r"no multiple of 1 .* x\[0\]",
        ),
        ({"increments": 1, "constraints": LinearConstraint([[2, 2]], 3, 3)}, "no multiples"),
        ({"output_bounds": [(2, 1)]}, "output_bounds must hold"),
        ({"output_bounds": [(0, 1)], "risk": 0.1}, "noisy=True"),
        ({"output_bounds": [(0, 1)], "risk": 2, "noisy": True}, "between 0 and 1"),
        ({"variant": {"saving": False}}, "needs method='lcnm'"),
        ({"variant": {"dynamic": "yes"}, "method": "lcnm"}, "choose from none, expansion, both"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ms.Optimizer(**{"x0": [1, 2]} | options)
