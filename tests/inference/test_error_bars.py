"""Error bars against those of the exact Jacobian, where differences by the size of x go wrong."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import metasimplex as ms
from studies import error_bars

V = np.linspace(0, 4, 25)


def wobble(count):
    return np.sin(np.arange(count) ** 2)


def decay(p):
    return p[0] * np.exp(-p[1] * V) + p[2]


Y = decay([3, 1.3, 0.5]) + 0.05 * wobble(25)


def fit(fun, x0, **options):
    with np.errstate(all="ignore"):
        return ms.minimize(fun, x0, residuals=True, **options)


def exact(model, result):
    slopes = [model(p).imag / 1e-30 for p in result.x + 1e-30j * np.eye(len(result.x))]
    return error_bars.exact_errors(np.transpose(slopes), result.residuals)


def assert_sure(result, expected, share=0.01):
    assert result.x_errors == pytest.approx(expected, rel=share)
    assert "unsure" not in result.message


@pytest.mark.parametrize("method", error_bars.METHODS)
@pytest.mark.parametrize("form", ["offset", "all four"])
@pytest.mark.parametrize("model", error_bars.MODELS)
def test_a_slice_of_the_study(model, form, method):
    bars = error_bars.one_fit(model, form, 100, method)
    assert [each["ratio"] for each in bars] == pytest.approx([1] * len(bars), rel=0.05)


def test_a_narrow_line_far_from_zero():
    hertz = 6e9 + np.linspace(-5e3, 5e3, 101)

    def line(p):
        return p[0] / (1 + ((hertz - p[1]) / p[2]) ** 2)

    data = line([1, 6e9 + 200, 1e3]) + 0.02 * wobble(101)
    result = fit(lambda p: line(p) - data, [0.8, 6e9, 1300], step=[0.2, 400, 300])
    assert_sure(result, exact(line, result))
    assert result.x_errors[1] == pytest.approx(4.968, rel=1e-3)


def test_a_drift_against_clock_time():
    seconds = 1.7e9 + 60 * np.arange(50)
    data = 20 + 1e-3 * (seconds - seconds[0]) + 0.01 * wobble(50)
    result = fit(lambda p: p[0] + p[1] * seconds - data, [-1.6e6, 9e-4])
    assert_sure(result, [2019, 1.188e-6], 1e-3)


def test_a_refit_from_an_answer_near_zero():
    u = np.linspace(-2, 2, 21)
    data = u + 0.1 * (wobble(21) - wobble(21).mean())
    line, covariance = np.polyfit(u, data, 1, cov=True)
    assert_sure(fit(lambda p: np.polyval(p, u) - data, line), covariance.diagonal() ** 0.5)


def test_a_far_limit_is_not_active():
    far = LinearConstraint([1, 1, 1], -np.inf, 1e9)
    result = fit(lambda p: decay(p) - Y, [1, 1, 1], bounds=(0, None), constraints=far)
    assert_sure(result, exact(decay, result))
    assert result.active == []


@pytest.mark.parametrize(("least", "active"), [(0.0, []), (0.6, ["bounds[2]"])])
def test_a_bound_is_judged_by_the_error_and_not_by_the_size(least, active):
    bounds = [(0, 9), (0, 9), (1e7 + least, None)]
    result = fit(lambda p: decay(p - [0, 0, 1e7]) - Y, [1, 1, 1e7 + 1], bounds=bounds, step=0.3)
    assert (result.active, np.isnan(result.x_errors[2])) == (active, bool(active))


@pytest.mark.parametrize(
    "model",
    [
        lambda p: decay(p).round(2),
        lambda p: decay(p).astype(np.float32),
        lambda p: decay([float(f"{each:.4g}") for each in p]),
    ],
)
def test_rounded_outputs_or_inputs(model):
    result = fit(lambda p: model(p) - Y, [1, 1, 1])
    assert_sure(result, exact(decay, result), 0.05)


def test_slopes_that_rounding_hides_are_called_unsure():
    def two(p):
        return p[0] * np.exp(-p[1] * V) + p[2] * np.exp(-p[3] * V)

    data = two([3, 2, 1, 0.5]) + 0.05 * wobble(25)
    result = fit(lambda p: two(p).round(1) - data, [3, 2, 1, 0.5])
    assert "unsure" in result.message


def test_a_parameter_that_has_run_off_has_an_infinite_error():
    v = np.linspace(0.5, 4, 24)
    result = fit(lambda p: p[1] * p[0] * v / (1 + p[0] * v) - (2 - 0.02 * v), [1, 1], log=True)
    assert result.x_errors[0] == np.inf
    assert "do not determine x[0]" in result.message


def test_an_error_too_small_to_square_is_not_zero():
    result = fit(lambda p: decay([p[0] * 1e200, *p[1:]]) - Y, [1e-200, 1, 1], log=True)
    assert result.x_errors * [1e200, 1, 1] == pytest.approx([0.0288, 0.0281, 0.0133], rel=0.01)


def test_calls_that_fail_on_one_side_of_the_answer():
    best = fit(lambda p: decay(p) - Y, [1, 1, 1])
    result = fit(
        lambda p: decay(p) - Y if p[2] >= best.x[2] else np.nan, best.x, method="nelder-mead"
    )
    assert result.x_errors == pytest.approx(best.x_errors, rel=0.01)


@pytest.mark.parametrize(
    "options", [{"bounds": (1, 1)}, {"constraints": LinearConstraint(np.eye(3), 1, 1)}]
)
def test_a_fit_without_a_free_variable(options):
    assert fit(lambda p: decay(p) - Y, [1, 1, 1], **options).x_errors.tolist() == [0, 0, 0]


def test_an_exact_fit_on_a_bound_is_on_it():
    result = fit(lambda p: [p[0], p[1] - 1, p[0] + p[1] - 1], [1, 2], bounds=(0, 3))
    assert result.active == ["bounds[0]"]
