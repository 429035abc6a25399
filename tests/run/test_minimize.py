import copy
import pickle
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import OptimizeResult, rosen

import metasimplex as ms
from tests.objectives import Recorder, well


@pytest.mark.parametrize(
    "start",
    [
        [3, 4],
        (3, 4),
        np.array([3, 4]),
        np.array([3, 4], np.float32),
        np.array([3.0, 0, 4.0])[::2],
        pd.Series([3.0, 4.0], ["radius", "angle"]),
    ],
)
def test_any_kind_of_start_works_in_float64_and_is_untouched(start):
    objective = Recorder(well(1 / 3, 2))
    result = ms.minimize(objective, start)
    assert result.x == pytest.approx([1 / 3, 2], abs=1e-6)
    assert {point.dtype for point in objective.points} == {np.dtype(float)}
    assert list(start) == [3, 4]


def test_a_scalar_start_and_extra_arguments():
    assert ms.minimize(lambda x, a, b: (x - a * b) ** 2, 0, (2, 3)).x == pytest.approx([6])
    assert ms.minimize(lambda x, a: (x - a) ** 2, 0, args=5).x == pytest.approx([5])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"x0": []}, "x0"),
        ({"x0": [[1, 2], [3, 4]]}, "x0"),
        ({"x0": [1, np.nan]}, "x0 must be finite"),
        ({"x0": [1, None]}, "x0"),
        ({"x0": ["1", "2"]}, "x0 must hold real numbers"),
        ({"x0": [1j, 2]}, "x0 must hold real numbers"),
        ({"x0": np.zeros(20_001)}, "20000"),
        ({"method": "nelder"}, "did you mean 'nelder-mead'"),
        ({"factors": "gaohan"}, "did you mean 'gao-han'"),
        ({"step": 0}, "does not change"),
        ({"step": [1, 2, 3]}, "step must be one number or 2"),
        ({"initial_simplex": [[0, 0], [1, 1]]}, "shape"),
        ({"initial_simplex": "round"}, "initial_simplex"),
        ({"initial_simplex": [[0, 0], [1, 0], [0, 1]], "step": 1}, "not both"),
        ({"max_evals": 0}, "max_evals"),
        ({"max_evals": 2.5}, "max_evals"),
        ({"xatol": -1}, "xatol"),
        ({"fatol": np.nan}, "fatol"),
        ({"seed": -1}, "seed"),
        ({"starts": 0}, "starts"),
        ({"centroid_weight": 1}, "centroid_weight"),
        ({"method": "nelder-mead", "model": True}, "no model step"),
        ({"model": "general"}, "not 'model'"),
    ],
)
def test_bad_options_are_named_before_any_evaluation(options, cause):
    objective = Recorder(well(0))
    with pytest.raises(ValueError, match=cause):
        ms.minimize(objective, **{"x0": [1, 2]} | options)
    assert not objective.points


@pytest.mark.parametrize(
    "value", [None, "1.5", b"2", [1.0, 2.0], np.ones(2), 1j, np.complex128(1), {}]
)
def test_a_bad_value_names_the_objective_the_point_and_the_value(value):
    def my_simulation(x):
        return value

    with pytest.raises(
        ValueError, match=r"my_simulation returned .* at x = \[1.5, 2.0\]"
    ) as caught:
        ms.minimize(my_simulation, [1.5, 2])
    assert repr(value) in str(caught.value)


@pytest.mark.parametrize(
    "wrap", [np.array, np.atleast_2d, np.longdouble, Decimal, lambda v: [v], pd.Series]
)
def test_one_number_in_any_wrapping_is_a_value(wrap):
    result = ms.minimize(lambda x: wrap(well(1)(x)), 4)
    assert result.x == pytest.approx([1])
    assert type(result.fun) is float


@pytest.mark.parametrize("error", [ZeroDivisionError, StopIteration])
def test_an_exception_propagates_with_the_best_point(error):
    def objective(x):
        if x[0] != 3:
            raise error
        return 7

    with pytest.raises(error) as caught:
        ms.minimize(objective, 3)
    assert "7.0, at x = [3.0]" in caught.value.__notes__[0]


@pytest.mark.parametrize("method", ["auto", "nelder-mead"])
def test_an_objective_that_changes_x_does_no_harm(method):
    def vandal(x):
        value = rosen(x)
        x[:] = np.nan
        return value

    harmed, clean = (ms.minimize(each, [-1.2, 1], method=method) for each in (vandal, rosen))
    pd.testing.assert_frame_equal(harmed.history, clean.history)
    assert (harmed.x == clean.x).all()


@pytest.mark.parametrize("calls", [0, 2, 30])
def test_ctrl_c_keeps_the_best_point_even_inside_a_batch(calls):
    objective = Recorder(rosen)

    def interrupted(x):
        if len(objective.values) == calls:
            raise KeyboardInterrupt
        return objective(x)

    result = ms.minimize(interrupted, [-1.2, 1, 1])
    assert (result.success, result.reason, result.nfev) == (False, "interrupted", calls)
    assert result.fun == min(objective.values, default=np.inf)


def test_maximize_reports_the_objectives_own_values():
    seen = []
    result = ms.minimize(
        lambda x: np.nan if x[0] > 4 else 5 - well(1, 2)(x),
        [3, 3],
        maximize=True,
        callback=lambda intermediate_result: seen.append(intermediate_result.fun),
    )
    assert result.x == pytest.approx([1, 2])
    assert result.fun == result.history.fun.max() == result.final_simplex[1][0] == pytest.approx(5)
    assert seen == sorted(seen)


def test_the_result_accounts_for_the_whole_run():
    objective = Recorder(lambda x: np.abs(x - 1).sum())
    result = ms.minimize(objective, pd.Series([3, 4], ["radius", "angle"]))
    assert isinstance(result, OptimizeResult)
    assert result.factors == ms.recommend(2)
    assert sum(result.moves.values()) - result.moves["restart"] == result.nit
    assert list(result.history) == ["radius", "angle", "fun"]
    np.testing.assert_array_equal(
        result.history, np.column_stack([objective.points, objective.values])
    )


def test_the_history_can_be_off_and_survives_copying():
    assert ms.minimize(well(0), 1, history=False).history is None
    result = ms.minimize(well(0), 1)
    for twin in (copy.deepcopy(result), pickle.loads(pickle.dumps(result))):
        pd.testing.assert_frame_equal(twin["history"], result.history)


@pytest.mark.parametrize(("name", "part"), [("xatol", 0), ("fatol", 1)])
def test_either_tolerance_alone_stops_the_simplex(name, part):
    counts = []
    for tolerance in (1e-2, 1e-6):
        only = {"xatol": np.inf, "fatol": np.inf, name: tolerance}
        result = ms.minimize(well(1, 2), [4, 4], method="nelder-mead", **only)
        final = result.final_simplex[part]
        assert tolerance / 1000 < np.abs(final - final[0]).max() <= tolerance
        assert result.success
        counts.append(result.nfev)
    assert counts[0] < counts[1]


@pytest.mark.parametrize(("name", "hint"), [("maxfev", "max_evals"), ("maximise", "maximize")])
def test_an_unknown_option_gets_a_hint(name, hint):
    with pytest.raises(TypeError, match=hint):
        ms.minimize(well(0), 1, **{name: 1})


def test_every_way_of_naming_factors(table, table_path):
    def used(factors):
        return ms.Optimizer([1, 1, 1], factors=factors).result().factors

    assert used("standard") == ms.Factors(1, 2, 0.5, 0.5)
    assert used("gao-han").as_tuple() == pytest.approx((1, 5 / 3, 7 / 12, 2 / 3))
    assert used("parabolic") == ms.recommend(3, "parabolic")
    assert used(None) == used("general") == ms.recommend(3, "general")
    assert used(table) == used(table_path) == used(str(table_path)) == table.rows[1].factors
    with pytest.raises(TypeError, match="factors must be"):
        used((1, 2, 0.5, 0.5))


def test_a_parameter_named_rng_gets_the_same_stream_at_every_point():
    def simulation(x, rng):
        return (x[0] - rng.normal()) ** 2

    first, again, other = (ms.minimize(simulation, 5, seed=seed) for seed in (1, 1, 2))
    assert first.success
    assert first.x == again.x != other.x


def test_an_rng_that_the_caller_supplies_is_left_alone():
    def objective(x, rng):
        return (x[0] - rng) ** 2

    assert ms.minimize(objective, 5, args=(2,)).x == pytest.approx([2])
    assert ms.minimize(partial(objective, rng=3), 5).x == pytest.approx([3])
