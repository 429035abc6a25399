"""Problems on which a run could end with a wrong verdict, or far too late."""

import math

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen

import metasimplex as ms


@pytest.mark.parametrize("offset", [1e4, 1e7, 1e8, 1e9])
@pytest.mark.parametrize("lower", [-np.inf, 4])
def test_the_tolerance_of_a_constraint_does_not_grow_with_x(offset, lower):
    ball = NonlinearConstraint(lambda x: (x - offset) @ (x - offset), lower, 4)
    result = ms.minimize(lambda x: np.square(x - offset - 3).sum(), [offset] * 3, constraints=ball)
    assert (result.success, result.maxcv < 1e-6) == (True, True)
    assert result.fun == pytest.approx((math.sqrt(27) - 2) ** 2, abs=1e-5)


@pytest.mark.parametrize("start", [1.0, 1.1, 1.2])
def test_a_constraint_without_a_slope_gives_no_false_success(start):
    squared = NonlinearConstraint(lambda x: (x @ x - 5) ** 2, 0, 0)
    result = ms.minimize(lambda x: x[0] + 2 * x[1], [start] * 2, constraints=squared)
    assert result.fun < -4.999 if result.success else "no slope" in result.message
    assert result.maxcv < 1e-7


@pytest.mark.parametrize("is_fit", [False, True])
def test_variables_that_run_off_together_on_a_log_scale_are_no_success(is_fit):
    def residuals(p, v=np.linspace(0.5, 4, 24)):  # noqa: B008
        return p[1] * v / (p[0] + v) - (v + 0.02 * v**2)

    fun = residuals if is_fit else lambda p: np.square(residuals(p)).sum()
    result = ms.minimize(fun, [1, 1], log=True, residuals=is_fit)
    assert (result.reason, "run off" in result.message) == ("flat", True)
    assert "only a ratio" in result.message


def test_a_far_valley_of_equal_minima_on_a_log_scale_is_a_success():
    result = ms.minimize(lambda p: (math.log10(p[0] * p[1]) - 8) ** 2, [1, 1], log=True)
    assert (result.success, result.x.prod()) == (True, pytest.approx(1e8, rel=1e-3))


def test_a_tie_along_an_edge_is_a_success():
    result = ms.minimize(
        lambda x: x @ [-5, -2, -1, 0] + 0.4 * x[0] * x[1], np.zeros(4), bounds=(0, 5)
    )
    assert (result.success, result.fun, result.nfev < 80) == (True, pytest.approx(-30), True)


@pytest.mark.parametrize("constant", [1e6, 1e9])
def test_a_large_constant_in_the_data_costs_little(constant):
    v = np.linspace(0, 4, 25)
    y = 3 * np.exp(-1.3 * v) + 0.5 + 0.05 * np.sin(np.arange(25) ** 2)
    plain, moved = (
        ms.minimize(
            lambda p, y: p[0] * np.exp(-p[1] * v) + p[2] - y,
            [1, 1, 1 + each],
            y + each,
            residuals=True,
        )
        for each in (0, constant)
    )
    assert (moved.success, moved.nfev < 2.5 * plain.nfev) == (True, True)
    assert moved.x - [0, 0, constant] == pytest.approx(plain.x, abs=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "nelder-mead"},
        {"batch": 4},
        {"increments": 1},
        {"noisy": True, "max_evals": 200},
    ],
)
def test_a_start_that_fails_leads_to_a_search_of_the_bounds(options):
    def objective(x):
        return np.square(x - 8).sum() if x.min() > 5 else math.inf

    result = ms.minimize(objective, [1, 1], bounds=(0, 10), **options)
    assert result.x == pytest.approx([8, 8], abs=0.05)


def test_bounds_in_which_nothing_works_are_given_up():
    result = ms.minimize(lambda x: math.nan, [1, 1], bounds=(0, 10))
    assert (result.reason, result.nfev < 300) == ("no_finite_value", True)
    assert "through the bounds" in result.message


def test_a_curved_wall_ends_a_run_early_with_advice():
    result = ms.minimize(lambda x: x @ [1, 2, 2] if x @ x <= 4 else math.inf, [0.5, 0.2, 1.8])
    assert (result.reason, result.nfev < 2000, "constraint" in result.message) == (
        "edge",
        True,
        True,
    )


def test_a_far_linear_limit_makes_no_bound_active():
    far = LinearConstraint([1, 1], ub=1e9)
    result = ms.minimize(
        lambda x: np.square(x - 0.5).sum(), [1, 1], bounds=(0, None), constraints=far
    )
    assert (result.success, result.active) == (True, [])


def test_an_active_output_beside_a_kept_constraint_costs_no_more():
    def solve(is_kept):
        ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 2, keep_feasible=is_kept)
        options = {"constraints": ball, "output_bounds": [(None, 0.3)]}
        return ms.minimize(lambda x: (np.square(x - 2).sum(), x[0] * x[1]), [0.1] * 3, **options)

    free, kept = solve(False), solve(True)
    assert (kept.success, kept.fun, kept.nfev < 1.5 * free.nfev) == (
        True,
        pytest.approx(free.fun),
        True,
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_top_of_a_noisy_valley_is_no_success(seed):
    rng = np.random.default_rng(seed)
    result = ms.minimize(
        lambda x: rosen(x) + rng.normal(), np.zeros(12), noisy=True, max_evals=300, seed=seed
    )
    assert rosen(result.x) > 5
    assert (result.success, "unlikely" in result.message) == (False, False)


def test_noise_and_whole_numbers_get_a_verdict():
    rng, options = np.random.default_rng(0), {"bounds": (2, 20), "increments": 1, "max_evals": 500}
    result = ms.minimize(
        lambda x: x[0] + 30 / (x[0] - 1.5) + 0.3 * rng.normal(), [12], noisy=True, **options
    )
    assert (result.success, result.x[0], result.gap < 0.1) == (True, 7, True)


@pytest.mark.parametrize(
    ("options", "answer", "error"),
    [
        ({"constraints": NonlinearConstraint(lambda p: p[0] ** 2, -np.inf, 1000)}, 2, 0.1),
        ({"constraints": NonlinearConstraint(lambda p: p[0] ** 2, -np.inf, 2.25)}, 1.5, 1e-6),
        ({"increments": 0.5}, 2, 0),
        ({"method": "nelder-mead"}, 2, 0.4),
    ],
)
def test_a_noisy_fit_minimizes_the_mean_residuals_under_any_option(options, answer, error):
    """The mean of the sum is least at 1."""
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 20)
    result = ms.minimize(
        lambda p: p[0] * t * (1 + rng.normal(size=20)) - 2 * t,
        [1.0],
        noisy=True,
        residuals=True,
        **options,
    )
    assert result.x[0] == pytest.approx(answer, abs=error)


@pytest.mark.parametrize("fatol", [None, 1e-9])
def test_the_cap_on_calls_holds_across_noisy_resumes(fatol, tmp_path):
    rng, calls = np.random.default_rng(0), []

    def objective(x):
        calls.append(x)
        return np.square(x - 1).sum() + rng.normal()

    for cap in (200, 210, 300):
        options = {"noisy": True, "fatol": fatol, "journal": tmp_path / "run.jsonl"}
        result = ms.minimize(objective, [-1.2, 1], max_evals=cap, **options)
        assert result.nfev == len(calls) == len(result.history) <= cap
        assert result.x == pytest.approx([1, 1], abs=0.4)
    assert len(calls) == 300


@pytest.mark.parametrize("noisy", [False, True])
def test_several_starts_find_the_lower_basin_under_a_constraint(noisy):
    rng, ring = np.random.default_rng(0), NonlinearConstraint(lambda x: x[0] ** 2, 1.21, np.inf)
    run = {"x0": [1.5], "bounds": (-2, 2), "constraints": ring, "noisy": noisy, "max_evals": 400}

    def objective(x):
        return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0] + 0.02 * noisy * rng.normal()

    ends = [ms.minimize(objective, **run, starts=starts, step=0.1).x[0] for starts in (1, 4)]
    assert ends == pytest.approx([1.1, -1.1], abs=1e-2)
