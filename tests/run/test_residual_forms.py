import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit

import metasimplex as ms

T = np.linspace(0, 4, 25)
Y = 3 * np.exp(-1.3 * T) + 0.5 + 0.05 * np.sin(np.arange(25) ** 2)
IS_MISSING = np.isin(np.arange(25), [0, 7, 8, 20])
GAPPY = np.where(IS_MISSING, np.nan, Y)


def decay(t, height, rate, offset):
    return height * np.exp(-rate * t) + offset


def fit(fun, x0=(1, 1, 1), **options):
    return ms.minimize(fun, x0, residuals=True, **options)


def assert_is_scipys_fit(result, t, y, model=decay):
    best, covariance = curve_fit(model, t, y, result.x * 1.01, xtol=1e-14, ftol=1e-14)
    assert result.success
    assert result.x == pytest.approx(best, rel=1e-4)
    assert result.x_errors == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-3)
    assert result.jac.shape == (len(y), len(best))
    assert result.residuals @ result.residuals == pytest.approx(result.fun)


@pytest.mark.parametrize(
    ("fun", "policy"),
    [
        (lambda x: decay(T, *x) - GAPPY, "omit"),
        (lambda x: decay(T, *x) - np.ma.masked_invalid(GAPPY), "propagate"),
        (lambda x: decay(T, *x) - np.ma.array(Y, mask=IS_MISSING), "raise"),
        (lambda x: np.split(decay(T, *x) - np.ma.array(Y, mask=IS_MISSING), [9]), "propagate"),
        (lambda x: np.split(decay(T, *x) - np.ma.array(Y, mask=IS_MISSING), 5), "propagate"),
    ],
)
def test_missing_rows_count_neither_in_the_sum_nor_in_the_degrees_of_freedom(fun, policy):
    result = fit(fun, nan_policy=policy)
    assert_is_scipys_fit(result, T[~IS_MISSING], Y[~IS_MISSING])
    assert "4 of 25 residuals are left out" in result.message


def test_the_other_policies_fail_the_call_or_the_run():
    assert "nan_policy='omit'" in fit(lambda x: decay(T, *x) - GAPPY).message
    with pytest.raises(ValueError, match="residual 0 is NaN"):
        fit(lambda x: decay(T, *x) - GAPPY, nan_policy="raise")


def test_complex_residuals_are_their_real_and_imaginary_parts():
    def parts(t, *x):
        z = x[0] / (1 + 1j * x[1] * T)
        return np.append(z.real, z.imag)

    data = 2 / (1 + 0.7j * T) + 0.02 * np.exp(1j * np.arange(25) ** 2)
    result = fit(lambda x: x[0] / (1 + 1j * x[1] * T) - data, [1, 1])
    assert_is_scipys_fit(result, T, np.append(data.real, data.imag), parts)


@pytest.mark.parametrize("start", [1.0, 1.45])
@pytest.mark.parametrize("options", [{}, {"batch": 3}])
def test_a_row_that_is_nan_at_some_points_never_makes_a_smaller_sum(start, options, tmp_path):
    def fun(x):
        return np.where((x[1] > 1.4) & (T > 1), np.nan, decay(T, *x) - GAPPY)

    options = options | {"nan_policy": "omit", "journal": tmp_path / "run.jsonl"}
    fit(fun, [1, start, 1], max_evals=12, **options)
    result = fit(fun, [1, start, 1], **options)
    assert_is_scipys_fit(result, T[~IS_MISSING], Y[~IS_MISSING])
    assert result.history.fun[result.history.x1 > 1.4].isna().all()
    again = fit(fun, [1, start, 1], nan_policy="omit", known=options["journal"])
    assert again.fun == pytest.approx(result.fun)


def test_a_series_names_its_bounds():
    start = pd.Series({"height": 1.0, "rate": 1.0, "offset": 1.0})
    result = fit(lambda x: decay(T, *x) - Y, start, bounds=[(0, 9), (0, 9), (0.6, 9)])
    assert result.active == ["bounds[offset]"]
    assert "offset: at a bound" in result.message
