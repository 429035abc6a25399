import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.optimize import rosen

import metasimplex as ms


@pytest.mark.parametrize("method", ["auto", "nelder-mead"])
def test_ask_and_tell_is_the_same_run_as_minimize(method):
    optimizer = ms.Optimizer([-1.2, 1], method=method)
    while not optimizer.done:
        optimizer.tell([rosen(x) for x in optimizer.ask()])
    expected = ms.minimize(rosen, [-1.2, 1], method=method)
    pd.testing.assert_frame_equal(optimizer.result().history, expected.history)
    assert optimizer.result().success


def test_asking_again_gives_the_same_points_whatever_was_done_to_them():
    optimizer = ms.Optimizer([1, 2], step=1)
    optimizer.ask()[:] = 0
    assert optimizer.ask().tolist() == [[1, 2], [2, 2], [1, 3]]


@pytest.mark.parametrize("values", [[1, 2], [1, 2, 3, 4], [1, 2, None], 5, "123"])
def test_refused_values_change_nothing(values):
    optimizer = ms.Optimizer([1, 2])
    with pytest.raises(ValueError, match=r"3 points|returned None"):
        optimizer.tell(values)
    assert optimizer.result().nfev == 0
    optimizer.tell(np.array([3, 1, 2]))
    assert (optimizer.result().fun, optimizer.result().reason) == (1, "running")


def test_a_batch_never_passes_the_budget_and_a_finished_run_says_so():
    optimizer = ms.Optimizer(np.ones(5), max_evals=2)
    assert optimizer.ask().shape == (2, 5)
    optimizer.tell([2, 1])
    assert optimizer.done
    with pytest.raises(RuntimeError, match="finished"):
        optimizer.ask()
    with pytest.raises(RuntimeError, match="finished"):
        optimizer.tell([0])


@pytest.mark.parametrize("method", ["auto", "nelder-mead"])
@pytest.mark.parametrize("bounds", [None, [(0, 2), (1, None)]])
@given(st.lists(st.floats() | st.sampled_from([0.0, 1.0, np.nan]), min_size=1, max_size=40))
@example(values=[np.inf, np.inf, 3.600242294796721e219])
def test_any_values_at_all_leave_the_run_sound(method, bounds, values):
    optimizer = ms.Optimizer([1, 1], method=method, bounds=bounds, max_evals=150)
    told = []
    while not optimizer.done:
        points = optimizer.ask()
        assert len(points)
        assert np.isfinite(points).all()
        assert bounds is None or ((points >= [0, 1]) & (points <= [2, np.inf])).all()
        batch = [values[(len(told) + index) % len(values)] for index in range(len(points))]
        optimizer.tell(batch)
        told += batch
    result = optimizer.result()
    assert result.nfev == len(told) <= 150
    assert result.fun == np.nanmin([np.inf, *told])
