from functools import partial

import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import OptimizeResult, OptimizeWarning, rosen

import metasimplex as ms
from tests.objectives import Recorder, well

START = [-1.2, 1.0]
ours = partial(optimize.minimize, method=ms.scipy_method)
theirs = partial(optimize.minimize, method="Nelder-Mead")


@pytest.mark.parametrize("method", ["auto", "nelder-mead"])
@pytest.mark.parametrize(
    "options", [{}, {"maxfev": 2}, {"maxfev": 20}, {"maxiter": 7}, {"maxiter": 7, "maxfev": 500}]
)
def test_status_and_fields_are_scipys(method, options):
    result, expected = (
        ours(rosen, START, options={**options, "method": method}),
        theirs(rosen, START, options=options),
    )
    assert (result.status, result.success) == (expected.status, expected.success)
    assert result.keys() >= expected.keys()
    if result.status:
        assert result.message == expected.message
        assert (result.nfev == options.get("maxfev")) or (result.nit == options["maxiter"])
    vertices, values = result.final_simplex
    assert vertices.shape == (3, 2)
    assert (vertices[0] == result.x).all()
    assert list(values) == sorted(values)
    assert all(value in (rosen(x), np.inf) for x, value in zip(vertices, values, strict=True))


@pytest.mark.parametrize("budget", [10, 40, 1000])
def test_the_final_simplex_can_start_another_run(budget):
    first = ours(rosen, START, options={"maxfev": budget})
    second = ours(rosen, first.x, options={"initial_simplex": first.final_simplex[0]})
    assert second.x == pytest.approx([1, 1], abs=1e-5)


def test_adaptive_and_initial_simplex_retrace_scipy():
    mine, reference = Recorder(rosen), Recorder(rosen)
    options = {"adaptive": True, "initial_simplex": np.eye(4, 3) * [1, 2, 3], "maxfev": 60}
    ours(mine, np.zeros(3), options=options | {"method": "nelder-mead"})
    theirs(reference, np.zeros(3), options=options)
    np.testing.assert_allclose(mine.points, reference.points, atol=1e-10)


def test_tol_sets_both_tolerances_unless_they_are_given():
    def count(**arguments):
        options = arguments.pop("options", {}) | {"method": "nelder-mead"}
        return ours(rosen, START, options=options, **arguments).nfev

    loose, tight = {"xatol": 1e-4, "fatol": 1e-4}, {"xatol": 1e-12, "fatol": 1e-12}
    assert count(tol=1e-4) == count(options=loose) < count(tol=1e-4, options=tight)


def test_a_tolerance_left_out_is_scipys():
    assert ours(rosen, START, options={"fatol": 1e-2}).x == pytest.approx([1, 1], abs=1e-3)
    assert ours(lambda x: rosen(x * 1e9), [-1.2e-9, 1e-9], options={"xatol": 1e-8}).fun < 1e-3


@pytest.mark.parametrize("maxiter", [0, 1, 30])
def test_iterations_are_counted_as_scipy_counts_them(maxiter):
    options = {"maxiter": maxiter, "initial_simplex": np.eye(3, 2) * [2, 3], "return_all": True}
    result = ours(rosen, START, options=options | {"method": "nelder-mead", "factors": "standard"})
    expected = theirs(rosen, START, options=options)
    assert (result.nit, result.nfev, result.status) == (expected.nit, expected.nfev, 2)
    np.testing.assert_allclose(result.allvecs, expected.allvecs, atol=1e-12)


def test_args_and_bounds():
    for bounds in ([(None, 0.5), (None, None)], optimize.Bounds(ub=[0.5, np.inf])):
        result = ours(lambda x, c: well(c, c)(x), [0, 0], args=(2,), bounds=bounds)
        assert result.x == pytest.approx([0.5, 2])


def test_both_forms_of_callback_run_once_per_iteration():
    points, results = [], []

    def spoiling(x):
        points.append(x.copy())
        x[:] = np.nan

    result = ours(rosen, START, callback=spoiling)
    ours(rosen, START, callback=lambda intermediate_result: results.append(intermediate_result))
    assert result.success
    assert len(points) == len(results) == result.nit - 1
    assert all(isinstance(each, OptimizeResult) and each.fun == rosen(each.x) for each in results)
    np.testing.assert_array_equal(points, [each.x for each in results])


def test_stop_iteration_ends_the_run_as_in_scipy():
    def stop(x):
        raise StopIteration

    result, expected = ours(rosen, START, callback=stop), theirs(rosen, START, callback=stop)
    assert (result.status, result.success, result.message) == (99, False, expected.message)


def test_return_all_lists_the_start_and_each_iterations_best():
    seen = []
    result = ours(rosen, START, callback=seen.append, options={"return_all": True})
    assert len(result.allvecs) == result.nit == len(seen) + 1
    assert list(result.allvecs[0]) == START
    assert (result.allvecs[-1] == result.x).all()
    assert "allvecs" not in ours(rosen, START)


def test_disp_prints_a_success_and_warns_of_a_failure(capsys):
    result = ours(rosen, START, options={"disp": True})
    assert f"Function evaluations: {result.nfev}" in capsys.readouterr().out
    with pytest.warns(RuntimeWarning, match="Maximum number of function evaluations"):
        ours(rosen, START, options={"disp": True, "maxfev": 5})


def test_unknown_options_and_derivatives_warn():
    with pytest.warns(OptimizeWarning, match="Unknown solver options: gtol"):
        assert ours(rosen, START, options={"gtol": 1}).success
    with pytest.warns(RuntimeWarning, match="jac"):
        assert ours(lambda x: (rosen(x), optimize.rosen_der(x)), START, jac=True).success


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "ineq", "fun": lambda x: 1 - sum(x)},
        optimize.LinearConstraint([1, 1], ub=1),
        [{"type": "eq", "fun": lambda x: x @ x - 0.5}],
    ],
)
def test_constraints_are_never_ignored(constraints):
    assert ours(well(2, 2), [0, 0], constraints=constraints).x == pytest.approx([0.5, 0.5])


def test_basinhopping_finds_the_global_minimum():
    def ripples(x):  # the example in SciPy's documentation
        return np.cos(14.5 * x[0] - 0.3) + (x[0] + 0.2) * x[0]

    result = optimize.basinhopping(
        ripples, [1.0], 30, minimizer_kwargs={"method": ms.scipy_method}, seed=1
    )
    assert result.x == pytest.approx([-0.1951], abs=1e-4)
    assert result.minimization_failures == 0


def test_ctrl_c_propagates():
    def interrupted(x):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ours(interrupted, START)
