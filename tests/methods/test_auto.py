import numpy as np
import pytest
from scipy import optimize
from threadpoolctl import threadpool_info, threadpool_limits

import metasimplex as ms
from metasimplex.methods.simplex.initial_design import DEFAULT_FIRST_STEP
from tests.objectives import Recorder, well


def evaluations_to(target, values):
    return 1 + int(np.flatnonzero(np.array(values) <= target)[0])


def test_thirty_variables():
    result = ms.minimize(well(0), np.ones(30), max_evals=4000)
    assert result.success
    assert result.fun < 1e-8


@pytest.mark.parametrize("seed", range(4))
def test_an_ill_conditioned_quadratic_costs_few_more_points_than_determine_it(seed):
    rotation = np.linalg.qr(np.random.default_rng(seed).normal(size=(8, 8))).Q
    matrix = np.logspace(0, 3, 8)[:, None] * rotation
    objective = Recorder(lambda x: np.square(matrix @ (x - 2)).sum())
    result = ms.minimize(objective, np.ones(8))
    assert result.x == pytest.approx(np.full(8, 2), abs=1e-5)
    assert evaluations_to(1e-8 * objective.values[0], objective.values) < 3 * (9 * 10 / 2)


@pytest.mark.parametrize("dim", [3, 6])
def test_rosenbrock_takes_under_half_of_scipys_evaluations(dim):
    ours, theirs = Recorder(optimize.rosen), Recorder(optimize.rosen)
    start = np.full(dim, 0.2)
    assert ms.minimize(ours, start).success
    options = {"adaptive": True, "xatol": 1e-9, "fatol": 0, "maxfev": 10_000}
    optimize.minimize(theirs, start, method="Nelder-Mead", options=options)
    assert evaluations_to(1e-6, ours.values) < evaluations_to(1e-6, theirs.values) / 2


def test_a_least_absolute_fit_matches_linear_programming():
    rng = np.random.default_rng(3)
    matrix, target = rng.normal(size=(12, 3)), rng.normal(size=12)
    identity = np.eye(12)
    exact = optimize.linprog(
        np.r_[np.zeros(3), np.ones(12)],
        np.block([[matrix, -identity], [-matrix, -identity]]),
        np.r_[target, -target],
        bounds=(None, None),
    )
    result = ms.minimize(lambda x: np.abs(matrix @ x - target).sum(), np.ones(3))
    assert result.success
    assert result.fun == pytest.approx(exact.fun, rel=1e-7)
    assert result.nfev < 400


def test_a_smooth_minimum_needs_no_restart():
    assert ms.minimize(optimize.rosen, [-1.2, 1]).moves["restart"] == 0


def test_the_model_backs_off_where_it_does_not_pay():
    result = ms.minimize(lambda x: np.abs(np.round(x) - 7).sum(), [2, 2, 2])
    assert result.moves["model"] + result.moves["repair"] < result.nfev / 4
    assert result.moves["shrink"] > 0


def test_the_run_ignores_the_thread_count_and_leaves_it_to_the_objective():
    def run(threads):
        def objective(x):
            if len(seen) % 100 == 99:
                assert {library["num_threads"] for library in threadpool_info()} == {threads}
            seen.append(x)
            return optimize.rosen(x)

        seen = []
        with threadpool_limits(threads):
            ms.minimize(objective, np.zeros(20), max_evals=250)
        return seen

    np.testing.assert_array_equal(run(1), run(2))


def test_the_model_is_off_when_asked_and_for_very_many_variables():
    assert ms.minimize(well(1, 2), [5, 5], model=False).moves["model"] == 0
    result = ms.minimize(well(0), np.ones(300), max_evals=700)
    assert result.moves["model"] == 0 < result.nit


def test_the_plain_method_takes_no_model_step_and_no_restart():
    moves = ms.minimize(lambda x: np.abs(x).sum(), [1, 2, 3], method="nelder-mead").moves
    assert moves["model"] == moves["repair"] == moves["restart"] == 0


@pytest.mark.parametrize("factors", [None, "standard"])
def test_the_first_step_comes_with_the_factors(factors):
    share = DEFAULT_FIRST_STEP if factors else ms.recommend(3).controls["first_step"]
    points = ms.Optimizer([200, -0.01, 0], method="nelder-mead", factors=factors).ask()
    assert np.diag(points[1:] - points[0]) == pytest.approx(share * np.array([200, -0.01, 1]))


def test_end_factors_take_over_once_the_simplex_is_small():
    early, switched = Recorder(well(1, 2)), Recorder(well(1, 2))
    options = {"method": "nelder-mead", "factors": "standard"}
    ms.minimize(early, [4, 4], **options)
    result = ms.minimize(switched, [4, 4], end_factors=ms.Factors(contraction=0.33), **options)
    parting = [(a == b).all() for a, b in zip(early.points, switched.points, strict=False)].index(
        False
    )
    assert 1e-9 < min(early.values[:parting]) < 1e-2
    assert result.success


def test_several_starts_are_asked_together_and_find_the_deeper_well():
    def two_wells(x):
        return min(well(-3, -3)(x) + 1, well(3, 3)(x))

    options = {"bounds": [(-5, 5)] * 2, "step": 0.3}
    assert ms.minimize(two_wells, [-4, -4], **options).fun == pytest.approx(1)
    assert len(ms.Optimizer([-4, -4], starts=6, **options).ask()) == 6 * 3
    result = ms.minimize(two_wells, [-4, -4], starts=6, **options)
    assert result.success
    assert result.final_simplex[0] == pytest.approx(np.full((3, 2), 3), abs=1e-3)


def test_a_start_that_converged_counts_when_the_others_use_up_the_budget():
    alone = ms.minimize(optimize.rosen, [0, 0], bounds=(-1e10, 1e10))
    budget = 3 * alone.nfev + 30  # the others start a billion times farther off
    result = ms.minimize(optimize.rosen, [0, 0], bounds=(-1e10, 1e10), starts=3, max_evals=budget)
    assert (result.success, result.nfev, result.fun) == (True, budget, alone.fun)


def test_a_first_step_that_is_taken_again_keeps_both_of_its_values():
    """The short step gains a little and the long one loses, so a mix-up moves the best point."""
    lowest, start = np.array([1, 4 / 3, 0.02, 2]), [1.002, 1.336, 0.003, 2.004]
    result = ms.minimize(lambda x: 100 + np.cosh(x - lowest).sum(), start)
    assert (result.success, result.nfev < 60) == (True, True)
