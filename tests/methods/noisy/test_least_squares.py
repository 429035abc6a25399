"""Fits under noise, against SciPy's fit of the mean residuals."""

import numpy as np
import pytest
from scipy.optimize import curve_fit, least_squares

import metasimplex as ms

HOURS = np.linspace(0, 4, 25)
START = [1, 1, 1]


def curve(hours, height, rate, offset):
    return height * np.exp(-rate * hours) + offset


DATA = curve(HOURS, 3, 1.3, 0.5) + np.random.default_rng(0).normal(0, 0.05, 25)
BEST, COVARIANCE = curve_fit(curve, HOURS, DATA, START)


def misfit(x):
    return curve(HOURS, *x) - DATA


def fit(deviation, **options):
    def simulate(x, rng):
        return misfit(x) + deviation(x) * rng.normal(size=25)

    return ms.minimize(
        simulate, START, **{"residuals": True, "noisy": True, "max_evals": 1000} | options
    )


@pytest.mark.parametrize("paired", [False, True])
def test_noise_that_depends_on_x_does_not_bias_the_fit(paired):
    of_the_mean_sum = least_squares(lambda x: np.append(misfit(x), 5 * 0.1 * x[0]), START).x
    result = fit(lambda x: 0.1 * x[0], common_random_numbers=paired)
    assert abs(result.x[0] - BEST[0]) < 0.2 * abs(of_the_mean_sum[0] - BEST[0])


@pytest.mark.parametrize("deviation", [1e-5, 0.05])
@pytest.mark.parametrize("highest_rate", [np.inf, 1.1])
def test_the_gap_limit_holds_and_falls_with_the_noise(deviation, highest_rate):
    result = fit(lambda x: deviation, bounds=[(0, 5), (0, highest_rate), (0, 2)])
    tight = {"bounds": (0, [5, highest_rate, 2]), "ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}
    gap = np.square(misfit(result.x)).sum() - 2 * least_squares(misfit, START, **tight).cost
    assert gap <= result.gap_limit <= deviation / 10
    assert result.history.x1.max() <= highest_rate


def test_the_error_bars_are_those_of_the_mean_residuals():
    result = fit(lambda x: 0.02)
    assert result.success
    assert result.x_errors == pytest.approx(np.sqrt(COVARIANCE.diagonal()), rel=0.1)


def test_a_tolerance_ends_the_run_early():
    result = fit(lambda x: 0.02, fatol=2e-3, max_evals=10_000)
    assert (result.success, result.nfev < 1000) == (True, True)
    assert np.square(misfit(result.x)).sum() - np.square(misfit(BEST)).sum() < 2e-3


def test_a_slope_that_the_noise_hides_is_no_success():
    def simulate(x, rng):
        return np.array([x[0] - 1, 1e-4 * x[1] - 1]) + 0.1 * rng.normal(size=2)

    options = {"noisy": True, "common_random_numbers": False, "max_evals": 200}
    result = ms.minimize(simulate, [0.5, 0.5], residuals=True, **options)
    assert (result.success, result.gap_limit) == (False, np.inf)


@pytest.mark.parametrize("seed", range(5))
def test_failed_calls_are_left_out(seed):
    def simulate(x, rng):
        return np.nan if rng.random() < 0.1 else misfit(x) + 0.02 * rng.normal(size=25)

    options = {"noisy": True, "common_random_numbers": False, "max_evals": 600, "seed": seed}
    assert ms.minimize(simulate, START, residuals=True, **options).x == pytest.approx(
        BEST, abs=0.02
    )
