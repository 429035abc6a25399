import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import Bounds, OptimizeWarning, lsq_linear

import metasimplex as ms
from metasimplex.problem.bounds import read_bounds
from metasimplex.problem.fold import Fold
from tests.objectives import Recorder, well

WAYS = [{"method": "auto"}, {"method": "auto", "model": False}, {"method": "nelder-mead"}]


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, None), (0, None)],
        ((0, np.inf), [0, None]),
        (0, None),
        Bounds(0),
        Bounds([0, 0], [np.inf, np.inf]),
        np.array([[0, np.inf]] * 2),
    ],
)
def test_scipys_forms_read_alike(bounds):
    box = read_bounds(bounds, 2)
    assert (box.lower.tolist(), box.upper.tolist()) == ([0, 0], [np.inf, np.inf])


@pytest.mark.parametrize(
    ("bounds", "cause"),
    [
        ([(0, 1), (2, 1)], r"x\[1\]"),
        (Bounds([0, 2], [1, 1]), r"x\[1\]"),
        ([(0, 1), (np.nan, 1)], r"x\[1\]"),
        ([(np.inf, None), (0, 1)], r"x\[0\]"),
        ([(0, 1)] * 3, "3 variables"),
        ([(0, 1, 2), (0, 1, 2)], "pair"),
        ([(0, 1), (0,)], "numbers or None"),
        ([(0, "high"), (0, 1)], "numbers or None"),
    ],
)
def test_bad_bounds_are_named(bounds, cause):
    with pytest.raises(ValueError, match=cause):
        ms.minimize(well(0, 0), [0.5, 0.5], bounds=bounds)


def test_a_start_outside_is_moved_in_with_a_warning():
    objective = Recorder(well(0.5))
    with pytest.warns(OptimizeWarning, match="x0 is not within the bounds"):
        ms.minimize(objective, 7, bounds=(0, 1))
    assert objective.points[0] == 1


@given(arrays(float, (3, 4), elements=st.floats(-1e6, 1e6)), st.floats(1e-3, 10))
def test_the_fold_lands_in_the_box_and_can_be_undone(points, step):
    box = read_bounds([(-1, 2), (3, None), (None, -5), (None, None)], 4)
    fold = Fold(box, np.full(4, step))
    inside = fold.into_box(points)
    assert box.holds(inside).all()
    np.testing.assert_allclose(fold.into_box(fold.unfold(inside.copy())), inside, atol=1e-12)


@pytest.mark.parametrize("way", WAYS)
@given(st.integers(0, 10_000))
def test_bounded_least_squares_matches_scipy_and_never_leaves_the_box(way, seed):
    rng = np.random.default_rng(seed)
    dim = rng.integers(1, 5)
    matrix, target = rng.normal(size=(dim + 3, dim)), 3 * rng.normal(size=dim + 3)
    lower, upper = rng.uniform(-2, 0, dim), rng.uniform(0.01, 2, dim)
    start = np.choose(rng.integers(3, size=dim), [lower, upper, rng.uniform(lower, upper)])
    lower[rng.random(dim) < 0.2], upper[rng.random(dim) < 0.2] = -np.inf, np.inf
    objective = Recorder(lambda x: np.square(matrix @ x - target).sum())

    result = ms.minimize(objective, start, bounds=Bounds(lower, upper), **way)

    assert ((lower <= objective.points) & (objective.points <= upper)).all()
    assert result.success
    expected = lsq_linear(matrix, target, (lower, upper), method="bvls").x
    np.testing.assert_allclose(result.x, expected, atol=1e-4)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("start", [-3, -3 + 1e-12, 0, -1e-12])
def test_a_start_on_a_bound_finds_a_minimum_inside(way, start):
    result = ms.minimize(well(-1), start, bounds=[(-3, 0)], **way)
    assert result.success
    assert result.x == pytest.approx([-1], abs=1e-5)


def test_a_minimum_on_a_bound_is_returned_exactly():
    result = ms.minimize(well(3, -3, 0.5), [0.1, 0.2, 0.3], bounds=[(0, 1)] * 3)
    assert result.x[:2].tolist() == [1, 0]


@pytest.mark.parametrize("way", WAYS)
def test_fixed_variables_do_not_count_toward_the_dimension(way):
    objective = Recorder(well(1, 2))
    result = ms.minimize(objective, [3, 5], bounds=[(None, None), (5, 5)], **way)
    assert result.x == pytest.approx([1, 5], abs=1e-5)
    assert {point[1] for point in objective.points} == {5}
    assert result.factors == ms.recommend(1)


def test_a_given_simplex_may_include_a_fixed_variable():
    simplex = [[3, 5], [3, 5], [4, 5]]
    result = ms.minimize(well(1, 2), [3, 5], bounds=[(None, None), (5, 5)], initial_simplex=simplex)
    assert result.x == pytest.approx([1, 5], abs=1e-5)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    "bounds", [(1e9, 1e9 + 1e-3), (1, 1 + 1e-12), (0.3, 0.1 + 0.2), (0, 1e-200)]
)
def test_very_narrow_bounds(way, bounds):
    result = ms.minimize(lambda x: -x[0], bounds[0], bounds=[bounds], **way)
    assert result.x[0] == pytest.approx(bounds[1], rel=1e-14, abs=0)


@pytest.mark.parametrize("way", WAYS)
def test_tolerances_follow_a_box_that_is_narrow_beside_its_position(way):
    def objective(x):
        return 1e4 * (x[1] - 1) ** 2 + 1e-7 * (x[0] - 1e6 - 0.7) ** 2

    result = ms.minimize(objective, [1e6, 3], bounds=[(1e6, 1e6 + 1), (None, None)], **way)
    assert result.success
    assert result.x[0] - 1e6 == pytest.approx(0.7, abs=0.01)


def test_a_given_vertex_outside_is_mirrored_in():
    simplex = [[1, 1], [1.25, 1], [1, 1.25]]
    points = ms.Optimizer([1, 1], bounds=(0, 1), initial_simplex=simplex).ask()
    assert points.tolist() == [[1, 1], [0.75, 1], [1, 0.75]]


def test_with_every_variable_fixed_one_evaluation_is_enough():
    result = ms.minimize(well(1, 2), [3, 5], bounds=[(3, 3), (5, 5)])
    assert (result.success, result.nfev, result.fun, list(result.x)) == (True, 1, 13, [3, 5])
