import json
import shutil
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint, curve_fit

import metasimplex as ms
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Request
from metasimplex.core.solution import Solution
from metasimplex.core.stop import Stop
from metasimplex.run import configuration
from studies.nist import regressions

FIXTURES = Path(__file__).parents[1] / "fixtures"
FIELDS = ("x", "residuals", "jac", "x_covariance", "x_errors")
T = np.linspace(0, 4, 25)
START = [1.0, 1.0, 1.0]


def decay(t, height, rate, offset):
    return height * np.exp(-rate * t) + offset


Y = decay(T, 3, 1.3, 0.5) + 0.05 * np.sin(37.0 * np.arange(25) ** 2)
BEST, COVARIANCE = curve_fit(decay, T, Y, START, xtol=1e-14, ftol=1e-14)


def misfit(x):
    return decay(T, *x) - Y


def slopes(x):
    return np.column_stack([np.exp(-x[1] * T), -x[0] * T * np.exp(-x[1] * T), np.ones(25)])


def fit(fun=misfit, x0=START, **options):
    return ms.minimize(fun, x0, residuals=True, **options)


def assert_same(one, other):
    assert (one.nfev, one.message, one.fun) == (other.nfev, other.message, other.fun)
    for name in FIELDS:
        np.testing.assert_array_equal(one[name], other[name])


def use_search(monkeypatch, search):
    monkeypatch.setattr(configuration, "strategy", lambda *_: search)


@pytest.mark.parametrize(
    "options",
    [{}, {"log": True}, {"starts": 2}, {"method": "nelder-mead"}, {"method": "lcnm"}],
    ids=str,
)
def test_it_agrees_with_curve_fit(options):
    result = fit(**options)
    assert result.success
    assert result.x == pytest.approx(BEST, rel=1e-4)
    assert result.residuals.tolist() == misfit(result.x).tolist()
    assert result.fun == np.sum(result.residuals**2)
    assert result.jac == pytest.approx(slopes(result.x), abs=1e-3)
    assert result.x_covariance == pytest.approx(COVARIANCE, rel=2e-3)
    assert result.x_errors == pytest.approx(np.sqrt(COVARIANCE.diagonal()), rel=1e-3)


def test_known_deviations():
    sigma = 0.02 + 0.03 * T
    _, expected = curve_fit(decay, T, Y, START, sigma, absolute_sigma=True)
    result = fit(lambda x: misfit(x) / sigma, absolute_sigma=True)
    assert result.x_covariance == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("name", [name for name in regressions() if name != "Lanczos1"])
def test_nists_certified_deviations(name, monkeypatch):
    def stay(task, progress):
        evaluation = yield Request(task.start.point[np.newaxis])
        return Solution(task.start.point, evaluation.values[0], Stop.CONVERGED)

    use_search(monkeypatch, stay)
    regression = regressions()[name]
    result = fit(regression.residuals, regression.certified)
    assert result.x_errors == pytest.approx(regression.deviations, rel=1e-3)


@pytest.mark.parametrize("digits", [5, 7, 10])
def test_rounded_residuals_get_longer_differences(digits):
    def rounded(x):
        return [float(f"{each:.{digits}g}") for each in decay(T, *x)] - Y

    result = fit(rounded, method="nelder-mead")
    assert result.x_errors == pytest.approx(np.sqrt(COVARIANCE.diagonal()), rel=0.03)


def test_a_jacobian_from_the_search_costs_no_call(monkeypatch):
    def stay(task, progress: Progress):
        evaluation = yield Request(task.start.point[np.newaxis])
        jacobian = slopes(BEST) * BEST  # by the logarithms
        return Solution(task.start.point, evaluation.values[0], Stop.CONVERGED, jacobian=jacobian)

    use_search(monkeypatch, stay)
    result = fit(x0=BEST, log=True)
    assert result.nfev == 1
    assert result.x_covariance == pytest.approx(COVARIANCE, rel=1e-4)


@pytest.mark.parametrize("combine", [np.add, np.multiply])
@pytest.mark.parametrize("method", ["auto", "nelder-mead"])
def test_parameters_that_cannot_be_told_apart(combine, method):
    result = fit(lambda x: misfit([x[0], combine(*x[1:3]), x[3]]), [1, 0.4, 2, 1], method=method)
    assert "cannot tell x[1] and x[2] apart" in result.message
    errors = np.sqrt(COVARIANCE.diagonal())
    assert result.x_errors == pytest.approx([errors[0], np.inf, np.inf, errors[2]], rel=1e-3)


def test_a_parameter_without_effect():
    result = fit(lambda x: misfit(x[:3]), [*START, 1, 1])
    assert "do not determine x[3] and x[4]" in result.message
    assert result.x_covariance[:3, :3] == pytest.approx(COVARIANCE, rel=2e-3)


def test_fewer_residuals_than_variables():
    def two(x):
        return [2 * (x[0] - 1), x[1] + x[2] - 3]

    assert fit(two, absolute_sigma=True).x_errors == pytest.approx([0.5, np.inf, np.inf], rel=1e-4)
    assert np.isinf((result := fit(two)).x_errors).all()
    assert "too few residuals" in result.message


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"bounds": [(None, None), (None, None), (0.6, 2)]}, np.nan, "x[2]: at a bound"),
        ({"bounds": [(None, None), (None, None), (0.6, 0.6)]}, 0, "Converged"),
        ({"increments": [0, 0, 0.6]}, np.nan, "x[2]: kept to increments"),
        ({"constraints": NonlinearConstraint(lambda x: x[2] ** 3, 0.216, 9)}, np.nan, "active"),
        ({"output_bounds": [(0.6, None)]}, np.nan, "x[2]: in an active constraint"),
    ],
)
def test_the_other_errors_are_those_with_a_held_parameter(options, error, words):
    fun = (lambda x: (misfit(x), x[2])) if "output_bounds" in options else misfit
    result = fit(fun, [1, 1, 0.6], **options)
    _, expected = curve_fit(lambda t, a, b: decay(t, a, b, 0.6), T, Y, [1, 1])
    assert result.x_errors == pytest.approx([*expected.diagonal() ** 0.5, error], 2e-3, nan_ok=True)
    assert words in result.message
    assert "bounds" not in options or result.history.x2.min() == 0.6


def test_errors_pass_through_an_equality():
    result = fit(constraints=LinearConstraint([1, 0, 2], 4, 4), log=[False, True, False])
    _, expected = curve_fit(lambda t, b, c: decay(t, 4 - 2 * c, b, c), T, Y, [1, 1])
    through = np.array([[0, -2], [1, 0], [0, 1]])
    assert result.x_covariance == pytest.approx(through @ expected @ through.T, rel=2e-3)
    assert result.jac @ through == pytest.approx(slopes(result.x) @ through, abs=1e-3)
    assert "No error bar" not in result.message


def test_errors_pass_through_a_curved_equality():
    result = fit(constraints=NonlinearConstraint(lambda x: x[0] * x[2], 1.5, 1.5))
    _, expected = curve_fit(lambda t, a, b: decay(t, a, b, 1.5 / a), T, Y, [3, 1])
    assert result.x_covariance[:2, :2] == pytest.approx(expected, rel=2e-3)


def test_differences_stay_inside_at_the_tip_of_a_wedge():
    rows = np.array([[2.0, -1, 0], [-1, 2, 0]])
    options = {"constraints": LinearConstraint(rows, 1, np.inf), "method": "lcnm"}
    result = fit(lambda x: [*x, x[2] - 1], [3, 3, 1], **options)
    assert (result.history.to_numpy()[:, :3] @ rows.T >= 1).all()
    assert result.jac == pytest.approx(np.vstack([np.eye(3), [0, 0, 1]]), abs=1e-5)
    assert "x[0] and x[1]: in an active constraint" in result.message
    assert np.isfinite(result.x_errors).tolist() == [False, False, True]


def test_the_differences_keep_to_the_budget_and_never_cost_a_success(tmp_path):
    search = ms.minimize(lambda x: np.sum(misfit(x) ** 2), START, method="nelder-mead").nfev
    for extra in range(8):
        result = fit(method="nelder-mead", max_evals=search + extra)
        assert result.success
        assert result.nfev <= search + extra
        assert np.isfinite(result.x_errors).all() == (extra >= 3)
        assert ("no error bars" in result.message) == (extra < 3)
    options = {"method": "nelder-mead", "journal": tmp_path / "run.jsonl"}
    fit(max_evals=search, **options)
    assert_same(fit(**options), fit(method="nelder-mead"))


@pytest.mark.parametrize("failure", [np.nan, [np.nan], np.full(25, np.inf), np.full(25, 1e200)])
def test_failed_calls(failure):
    result = fit(lambda x: failure if x[0] == 1 or x[1] > 1.5 else misfit(x))
    assert result.x == pytest.approx(BEST, rel=1e-4)
    assert fit(lambda x: failure).reason == "no_finite_value"


def test_a_method_gets_a_row_for_each_point(monkeypatch):
    told = []

    def look(task, progress):
        for points in ([[-1.0]], [[-1.0], [2.0]], [[-1.0]]):
            told.append((yield Request(np.array(points))).residuals)
        return Solution(task.start.point, 0, Stop.STALLED)

    use_search(monkeypatch, look)
    fit(lambda x: [x[0], 3] if x[0] > 0 else np.nan, [1])
    np.testing.assert_equal(told, [np.empty((1, 0)), [[np.nan] * 2, [2, 3]], [[np.nan] * 2]])


@pytest.mark.parametrize(
    ("fun", "options", "message"),
    [
        (misfit, {"residuals": False}, "use residuals=True"),
        (lambda x: (x, 1), {"residuals": False, "output_bounds": (0, 1)}, "residuals=True"),
        (lambda x: misfit(x)[: 25 if x[0] == 1 else 24], {}, "24 residuals, where earlier .* 25"),
        (lambda x: np.ones(250_001), {}, "the limit for 3 variables is 250000"),
        (lambda x: np.ones(50_000), {"x0": np.ones(100)}, "limit for 100 variables is 49504"),
        (lambda x: x, {"x0": np.ones(2001)}, "up to 2000 variables"),
        (lambda x: (x, 1.0), {}, "need output_bounds"),
        (lambda x: [], {}, "vector of numbers"),
        (lambda x: None, {}, "vector of numbers"),
        (lambda x: ["1", "2"], {}, "vector of numbers"),
        (misfit, {"output_bounds": (0, 1)}, "vector of residuals and then 1 output"),
        (misfit, {"maximize": True}, "maximize cannot"),
        (np.sum, {"residuals": False, "absolute_sigma": True}, "needs residuals=True"),
    ],
)
def test_refusals(fun, options, message):
    with pytest.raises(ValueError, match=message):
        ms.minimize(fun, **{"x0": START, "residuals": True} | options)


def test_every_way_to_run_gives_the_same_fit():
    expected, optimizer, buffer = fit(), ms.Optimizer(START, residuals=True), np.empty(25)
    with pytest.raises(ValueError, match="where earlier calls gave 2"):
        optimizer.tell([np.ones(2 + place) for place in range(len(optimizer.ask()))])
    assert np.isnan(optimizer.result().x_errors).all()
    while not optimizer.done:
        optimizer.tell(np.array([misfit(x) for x in optimizer.ask()]))
    assert_same(optimizer.result(), expected)
    assert_same(fit(lambda x: np.subtract(decay(T, *x), Y, out=buffer)), expected)
    options = {"method": ms.scipy_method, "options": {"residuals": True}}
    assert_same(scipy.optimize.minimize(misfit, START, **options), expected)

    def in_threads(x):
        return misfit(x)

    in_threads.waits_outside = True
    assert_same(fit(in_threads, n_jobs=2), expected)


def test_under_noise_the_residuals_are_the_mean_of_the_fresh_ones(tmp_path):
    returned = []

    def noisy(x, rng):
        returned.append(misfit(x) + 0.01 * rng.normal(size=25))
        return returned[-1]

    options = {"noisy": True, "max_evals": 300, "journal": tmp_path / "run.jsonl"}
    result = fit(noisy, **options)
    assert result.residuals == pytest.approx(np.mean(returned[-result.replications :], axis=0))
    assert_same(fit(lambda x, rng: 1 / 0, **options), result)


@pytest.mark.parametrize("copies", [1, 50])
def test_a_journal_resumes_and_gives_the_fit_again(tmp_path, copies, monkeypatch):
    def fun(x):
        return np.nan if x[1] > 1.6 else np.tile(misfit(x), copies)

    path, expected = tmp_path / "run.jsonl", fit(fun)
    fit(fun, max_evals=9, journal=path)
    assert_same(fit(fun, journal=path), expected)
    size = path.stat().st_size
    assert_same(fit(lambda x: 1 / 0, journal=path), expected)
    assert path.stat().st_size == size
    absolute = fit(lambda x: 1 / 0, journal=path, absolute_sigma=True)
    assert_same(absolute, fit(fun, absolute_sigma=True))

    def of_a_later_release(task, progress):
        yield Request(task.start.point[np.newaxis] + 0.123)

    use_search(monkeypatch, of_a_later_release)
    assert_same(fit(lambda x: 1 / 0, journal=path, absolute_sigma=True), absolute)


def test_a_search_on_a_new_path_is_told_the_earlier_residuals(tmp_path, monkeypatch):
    fit(max_evals=9, journal=tmp_path / "run.jsonl")
    known = []

    def look(task, progress):
        known.append(task.start.known and task.start.known[:2])
        yield Request(task.start.point[np.newaxis] + 0.123)

    use_search(monkeypatch, look)
    ms.Optimizer(START, residuals=True, log=True, journal=tmp_path / "run.jsonl").close()
    points, evaluation = known[-1]
    assert evaluation.residuals == pytest.approx(np.array([misfit(np.exp(u - 1)) for u in points]))
    assert len(points) == 9


def test_a_journal_keeps_to_one_kind_and_one_length(tmp_path):
    path = tmp_path / "run.jsonl"
    fit(max_evals=9, journal=path)
    with pytest.raises(ValueError, match="residuals was True"):
        ms.minimize(np.sum, START, journal=path)
    with pytest.raises(ValueError, match="earlier calls gave 25"):
        fit(lambda x: x, journal=path)
    path.write_text(path.read_text().replace('"residuals": [', '"residuals": [1, ', 1))
    with pytest.raises(ValueError, match=r"line 3 .* is damaged: 25 residuals where 26"):
        fit(journal=path)
    shutil.copy(FIXTURES / "journal_v2.jsonl", path)
    with pytest.raises(ValueError, match="residuals was False"):
        fit(x0=[-1.2, 1], output_bounds=[(None, 1.5)], journal=path)


def test_the_fixture_of_version_3_opens_whole(tmp_path):
    """Never regenerate it."""
    path = shutil.copy(FIXTURES / "journal_v3_fit.jsonl", tmp_path)
    result = fit(lambda x: 1 / 0, log=[False, True, False], journal=path)
    assert result.success
    assert result.residuals == pytest.approx(misfit(result.x))
    assert result.jac == pytest.approx(slopes(result.x), abs=1e-5)
    assert result.x_covariance == pytest.approx(COVARIANCE, rel=1e-3)
    assert len(result.history) == result.nfev


def test_old_residuals_are_not_kept_in_memory(tmp_path):
    def long(x):
        return np.tile(misfit(x), 800)

    options = {"method": "nelder-mead", "journal": tmp_path / "run.jsonl"}
    fit(method="nelder-mead")  # so that loading code is not counted
    tracemalloc.start()
    try:
        calls = [fit(long, max_evals=most, **options).nfev for most in (100, 120)]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert calls == [100, 120]
    assert peak < 60 * long(START).nbytes


def test_a_command_prints_its_residuals_and_then_its_outputs(command, tmp_path):
    (tmp_path / "model.py").write_text(
        "import sys; a = float(sys.argv[1]); print(a - 1, a - 2, a - 3, a * a)"
    )
    words = json.dumps([sys.executable, "-S", "model.py", "{a}"])
    (tmp_path / "problem.toml").write_text(
        f"command = {words}\nresiduals = true\n[outputs]\nsquare = {{ max = 90 }}\n"
        "[variables]\na = { start = 1, log = true }"
    )
    document = json.loads(command("minimize", tmp_path / "problem.toml", "--json")[1])
    assert document["x_errors"] == pytest.approx({"a": 3**-0.5}, rel=1e-4)
    assert document["residuals"] == pytest.approx([1, 0, -1], abs=1e-4)


def test_differences_keep_to_a_kept_constraint():
    disc = NonlinearConstraint(lambda x: x[:2] @ x[:2], -np.inf, 1, keep_feasible=True)
    result = fit(lambda x: [x[0] - 2, x[1], x[2] - 1, x[2]], [0.1, 0.1, 1], constraints=disc)
    assert (result.history.x0**2 + result.history.x1**2 <= 1 + 1e-15).all()
    assert result.jac == pytest.approx(np.eye(3)[[0, 1, 2, 2]], abs=1e-4)
    assert np.isnan(result.x_errors[0])
