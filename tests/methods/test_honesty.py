"""Inputs on which a simplex is apt to claim a success that it has not earned."""

import zlib

import numpy as np
import pytest
from scipy.optimize import OptimizeWarning, linprog, rosen

import metasimplex as ms
from metasimplex.core.protocol import Evaluation, Sample
from metasimplex.core.relay import Stepper
from metasimplex.methods.checks.hidden_constraints import is_level_at
from metasimplex.methods.settings import Settings
from metasimplex.problem.bounds import Box
from tests.local_searches import termination_from
from tests.objectives import MCKINNON_SIMPLEX, Recorder, mckinnon, well

both_methods = pytest.mark.parametrize("method", ["auto", "nelder-mead"])


@both_methods
@pytest.mark.parametrize(
    ("unit", "start"),
    [
        (1, [1e-9, 1e-9]),
        (1, [1e-300, 5]),
        (1, [0, 0]),
        (1, [1e6, -1e6]),
        (1e-9, [3e-9, 1e-9]),
        (1e-9, [0, 0]),
        (1e-19, [0, 0]),
        (1e12, [1, 1]),
        (np.array([1e-6, 1e6]), [1, 1]),
    ],
)
def test_variables_of_any_scale(method, unit, start):
    result = ms.minimize(lambda x: well(1, 2)(x / unit), start, method=method)
    assert result.success
    assert result.x / unit == pytest.approx([1, 2], abs=1e-3 if method == "nelder-mead" else 1e-4)


@pytest.mark.parametrize("norm", [np.max, np.sum])
@pytest.mark.parametrize("start", [0, 1])
def test_a_kink_beside_a_far_stiffer_variable(norm, start):
    years = np.arange(1990, 2024.0)
    data = 3 + 0.5 * (years - 2000) + 0.02 * (years - 2000) ** 2
    result = ms.minimize(lambda x: norm(abs(np.vander(years, 3) @ x - data)), [start] * 3)
    assert (result.success, result.fun < 1e-3) == (True, True)


@pytest.mark.parametrize("seed", range(7, 12))
def test_a_minimax_fit_against_calendar_years_reaches_the_linear_programs_value(seed):
    years, ones = np.arange(-17, 17.0), np.ones((34, 1))
    data = np.polyval([0.02, 0.78, 7.48], years) + np.random.default_rng(seed).normal(size=34)
    centred, raw = np.vander(years, 3), np.vander(years + 2007, 3)
    rows = np.block([[centred, -ones], [-centred, -ones]])
    least = linprog([0, 0, 0, 1], rows, np.append(data, -data), bounds=(None, None)).fun
    result = ms.minimize(lambda x: abs(raw @ x - data).max(), [1, 1, 1])
    assert (result.success, result.fun) == (True, pytest.approx(least, rel=1e-4))


@both_methods
@pytest.mark.parametrize(("factor", "offset"), [(1e-200, 0), (1e200, 0), (1, -1e6)])
def test_values_of_any_scale(method, factor, offset):
    result = ms.minimize(lambda x: factor * rosen(x) + offset, [-1.2, 1], method=method)
    assert result.success
    assert result.x == pytest.approx([1, 1], abs=1e-3)


@both_methods
def test_values_in_single_precision_are_not_mistaken_for_a_plateau(method):
    result = ms.minimize(lambda x: np.float32(1 + rosen(x)), [-1.2, 1], method=method)
    assert result.success
    assert result.x == pytest.approx([1, 1], abs=5e-3)


@both_methods
def test_values_printed_to_six_decimals_are_not_mistaken_for_a_plateau(method):
    result = ms.minimize(lambda x: float(f"{well(1, 2)(x):.6f}"), [3, 3], method=method)
    assert (result.success, result.fun) == (True, 0)


def jittery(size):
    """Repeatable, but as erratic from one x to the next as an adaptive solver."""
    return lambda x: well(1, 2)(x) + size * zlib.crc32(x.tobytes()) / 2**32


@pytest.mark.parametrize("start", [[4, 4], [1.001, 2.001]])
def test_fine_jitter_is_not_chased_for_ever(start):
    result = ms.minimize(jittery(1e-6), start)
    assert result.success
    assert result.x == pytest.approx([1, 2], abs=3e-3)
    assert result.nfev < 1500


@both_methods
def test_coarse_jitter_counts_as_noise(method):
    assert ms.minimize(jittery(0.5), [4, 4], method=method).reason == "noisy"


def stairs(x):
    return np.square(np.round(x) - 7).sum()


@pytest.mark.parametrize("start", [[2, 2], [0, 0], [-30, 11, 4]])
def test_auto_walks_down_a_staircase(start):
    assert ms.minimize(stairs, start).fun == 0


@both_methods
@pytest.mark.parametrize("objective", [stairs, lambda x: 3.0, lambda x: min(1.0, well(900, 0)(x))])
def test_a_plateau_is_named_and_is_no_success(method, objective):
    result = ms.minimize(objective, [2, 2], method=method)
    assert (result.success, result.reason) == (False, "flat")
    assert "flat" in result.message


@both_methods
def test_a_variable_without_effect_is_no_failure(method):
    result = ms.minimize(lambda x: (x[0] - 1) ** 2, [3, 3], method=method)
    assert result.success
    assert result.x[0] == pytest.approx(1)
    assert "does not change along 1 direction" in result.message


@both_methods
def test_a_degenerate_simplex_is_named_and_replaced(method):
    line = [[0, 0], [1, 1], [2, 2]]
    with pytest.warns(OptimizeWarning, match="degenerate") as warnings:
        result = ms.minimize(well(1, 2), [0, 0], method=method, initial_simplex=line)
    assert result.x == pytest.approx([1, 2], abs=1e-5)
    assert warnings[0].filename == __file__


@pytest.mark.parametrize("bounds", [None, (0, None), [(0, None), (None, None)]])
def test_a_saddle_at_the_start_is_left(bounds):
    result = ms.minimize(lambda x: (x[0] * x[1] - 1) ** 2 + 0.01 * x @ x, [0, 0], bounds=bounds)
    assert result.success
    assert np.abs(result.x) == pytest.approx([0.99**0.5] * 2, abs=1e-5)


@pytest.mark.parametrize("dim", [2, 5, 12])
def test_a_saddle_that_rises_along_every_axis_is_left(dim):
    result = ms.minimize(lambda x: x @ x + 3 * x[0] * x[1], np.zeros(dim), bounds=(-1, 1))
    assert result.fun == pytest.approx(-1)


def test_a_start_far_up_an_exponential_does_not_spoil_the_model():
    times = np.linspace(0, 5, 30)
    data = 2 * np.exp(0.5 * times)
    fit = ms.minimize(lambda x: np.square(x[0] * np.exp(x[1] * times) - data).sum(), [10, 10])
    assert fit.success
    assert fit.x == pytest.approx([2, 0.5], abs=1e-5)
    assert ms.minimize(lambda x: np.exp(x[0]) + well(1, 2)(x), [100, 0], max_evals=600).success


@both_methods
@pytest.mark.parametrize("bad", [np.nan, 1e9, 5])
@pytest.mark.parametrize("dim", [2, 5])
def test_a_slanted_wall_is_never_called_a_minimum(method, bad, dim):
    result = ms.minimize(lambda x: bad if x @ x > 1 else x.sum(), np.zeros(dim), method=method)
    assert result.reason in ("edge", "stalled", "max_evals")
    if method == "auto":
        # How far it gets along the wall turns on the last digits, which differ between machines.
        assert result.fun < -0.9 * dim**0.5
        assert "method='auto'" not in result.message


@pytest.mark.parametrize("centre", [(-1, 2), (-1, -1, 2)])
def test_walls_across_the_axes_work_as_bounds_do(centre):
    result = ms.minimize(
        lambda x: np.inf if x.min() < 0 else well(*centre)(x), np.ones(len(centre))
    )
    assert result.success
    assert result.x == pytest.approx(np.maximum(centre, 0), abs=1e-6)
    assert result.nfev < 1000, "restarts against the walls take thousands"


def test_walls_that_only_the_simplex_meets_become_bounds_too():
    for start in np.random.default_rng(0).uniform(0.8, 1.2, (30, 3)):
        result = ms.minimize(lambda x: np.inf if x.min() < 0 else well(-1, -1, 2)(x), start)
        assert (result.success, result.x) == (True, pytest.approx([0, 0, 2], abs=1e-3))
        assert result.nfev < 1000


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(
    ("inputs", "degree"), [(1.7e9 + np.linspace(0, 86400, 40), 1), (np.linspace(1990, 2020, 40), 2)]
)
def test_a_fit_against_unix_time_or_years_follows_its_narrow_valley(inputs, degree, seed):
    noise = np.random.default_rng(seed).normal(0, 0.1, 40)
    data = np.linspace(1, 3, 40) ** degree * 4 + noise
    exact = np.square(np.polynomial.Polynomial.fit(inputs, data, degree)(inputs) - data).sum()
    start = np.full(degree + 1, seed % 2)
    result = ms.minimize(lambda p: np.square(np.polyval(p, inputs) - data).sum(), start)
    assert result.success
    assert result.fun == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("offset", [1e3, 5e4, 1e6, 1e9, 2e9, 3e9])
def test_a_valley_far_from_the_origin(offset):
    result = ms.minimize(lambda x: rosen(x - offset), np.array([-1.2, 1]) + offset)
    assert result.success
    assert result.fun < 1e-6


@pytest.mark.parametrize("rate", [0.01, 0.02, 0.1])
def test_a_parameter_that_ends_far_below_its_first_step(rate):
    years = np.arange(1950, 2021.0)
    data = 100 * np.exp(0.02 * (years - 2000))
    with np.errstate(all="ignore"):
        result = ms.minimize(
            lambda p: np.square(p[0] * np.exp(p[1] * years) - data).sum(), [1, rate]
        )
    assert (result.success, result.fun < 1e-3) == (True, True)


def test_a_variable_a_billion_times_finer_than_its_start_is_resolved():
    result = ms.minimize(lambda x: np.abs(x / 1e-9 - [1, 2]).sum(), [1, 1])
    assert result.success
    assert result.x == pytest.approx([1e-9, 2e-9], rel=1e-5, abs=0)


@both_methods
def test_a_variable_that_has_lost_its_effect_is_a_plateau(method):
    def saturating(x):
        return (x[0] - 1) ** 2 + 1 + (x[1] - 3) ** 2 * (abs(x[0] - 1) > 0.5)

    assert ms.minimize(saturating, [4, 0.5], method=method).reason == "flat"


def test_a_saddle_under_a_large_offset_is_left():
    result = ms.minimize(lambda x: (x[0] * x[1] - 1) ** 2 + 0.1 * x @ x + 1e7, [0, 0])
    assert result.fun - 1e7 == pytest.approx(0.19, abs=1e-5)


@both_methods
@pytest.mark.parametrize(
    "objective",
    [lambda x: np.log(x[0]) + x[1] ** 2, lambda x: np.log(x[0]) + ((2 - x[1]) / x[0]) ** 2],
)
def test_a_singularity_is_no_minimum(method, objective):
    with np.errstate(all="ignore"):
        assert not ms.minimize(objective, [1, 1], method=method).success


@pytest.mark.parametrize(("shape", "is_level"), [(np.log, False), (np.sqrt, False), (abs, True)])
def test_a_wall_is_no_bound_where_f_still_falls_within_the_error_of_its_place(shape, is_level):
    def objective(x):
        return shape(x[0]) + x[1] ** 2

    point, termination = np.array([1e-11, 0.0]), termination_from([1, 1], objective([1, 1]))
    box = Box(np.full(2, -np.inf), np.full(2, np.inf))
    cut = Box(np.array([1e-11, -np.inf]), box.upper)
    stepper = Stepper(is_level_at(cut, box, Sample(point, objective(point)), termination))
    stepper.tell(Evaluation.of(np.array([objective(*stepper.request.points)])))
    assert stepper.answer == is_level


@both_methods
def test_a_level_floor_between_slopes_is_a_minimum(method):
    result = ms.minimize(lambda x: np.abs(x - [1, 2, 4, 9]).sum(), 0, method=method)
    assert result.success
    assert 2 <= result.x[0] <= 4


def test_wide_bounds_reveal_a_scale_that_the_start_does_not():
    bounds = [(0, 1e19), (0, 5)]
    result = ms.minimize(lambda x: well(1, 2)(x / [1e18, 1]), [0, 1], bounds=bounds)
    assert result.x == pytest.approx([1e18, 2], rel=1e-4)


def test_the_plain_method_admits_mckinnons_stall():
    options = {"factors": "standard", "initial_simplex": MCKINNON_SIMPLEX}
    result = ms.minimize(mckinnon, [0, 0], method="nelder-mead", **options)
    assert (result.success, result.reason) == (False, "stalled")


@pytest.mark.parametrize("model", [True, False])
def test_auto_escapes_mckinnons_stall(model):
    options = {"factors": "standard", "initial_simplex": MCKINNON_SIMPLEX}
    result = ms.minimize(mckinnon, [0, 0], model=model, **options)
    assert result.success
    assert result.x == pytest.approx([0, -0.5], abs=1e-5)


@pytest.mark.parametrize("model", [True, False])
def test_auto_escapes_a_nearly_flat_simplex(model):
    simplex = [[0, 0], [1, 1], [2, 2 + 1e-11]]
    result = ms.minimize(well(1, 2), [0, 0], initial_simplex=simplex, model=model)
    assert result.x == pytest.approx([1, 2], abs=1e-5)


def test_a_kink_that_no_axis_descends_is_followed():
    result = ms.minimize(lambda x: 50 * abs(x[0] - x[1]) + (x[0] + x[1] - 8) ** 2, [1, 1])
    assert result.success
    assert result.x == pytest.approx([4, 4], abs=1e-3)


def test_a_kink_that_leads_out_of_a_corner_is_followed():
    result = ms.minimize(lambda x: 9 * abs(x[0] - x[1]) - x.sum(), [0, 0], bounds=[(0, 1), (0, 3)])
    assert result.x == pytest.approx([1, 1], abs=1e-6)


@both_methods
@pytest.mark.parametrize("budget", [1, 2, 3, 4, 7, 12, 19])
def test_the_budget_is_exact_and_the_best_point_is_kept(method, budget):
    objective = Recorder(rosen)
    result = ms.minimize(objective, [-1.2, 1, 0.5], method=method, max_evals=budget)
    assert (result.nfev, len(objective.values)) == (budget, budget)
    assert (result.success, result.status) == (False, 1)
    assert result.fun == min(objective.values) == rosen(result.x)


@both_methods
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_no_finite_value_stops_early(method, value):
    result = ms.minimize(lambda x: value, [1, 1], method=method)
    assert (result.success, result.reason, result.fun) == (False, "no_finite_value", np.inf)
    assert result.nfev < 15


@both_methods
@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300, 1e6])
@pytest.mark.parametrize("edge", [1.02, 1.0])
def test_a_bad_region_is_avoided(method, bad, edge):
    result = ms.minimize(lambda x: bad if x[0] > edge else x @ x, [1, 1], method=method)
    assert result.success
    assert result.x == pytest.approx([0, 0], abs=1e-5)


@both_methods
def test_a_start_just_inside_a_bad_region_gets_out(method):
    result = ms.minimize(lambda x: np.nan if x[0] > 0.9 else x @ x, [1, 1], method=method)
    assert result.x == pytest.approx([0, 0], abs=1e-5)


@pytest.mark.parametrize("bad", [np.nan, 1e300, 1e4])
def test_a_minimum_on_the_edge_of_a_bad_region(bad):
    result = ms.minimize(lambda x: bad if x[0] < 0.5 else x @ x, [1, 1])
    assert result.fun == pytest.approx(0.25, abs=1e-6)


@both_methods
@pytest.mark.parametrize(
    "objective",
    [
        lambda x: x[0] + x[1] ** 2,
        lambda x: -(x @ x),
        lambda x: x[1] ** 2 - np.log1p(abs(x[0])),
        lambda x: -np.inf if x[0] < 0 else x.sum(),
    ],
)
def test_an_unbounded_objective_is_named(method, objective):
    result = ms.minimize(objective, [1, 1], method=method)
    assert not result.success
    assert "unbounded" in result.message


@both_methods
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("start", [1, 1e4])
def test_noise_is_not_mistaken_for_convergence(method, seed, start):
    noise = np.random.default_rng(seed)
    result = ms.minimize(lambda x: x @ x + noise.normal(0, 0.5), [start] * 2, method=method)
    assert (result.success, result.reason) == (False, "noisy")


@pytest.mark.parametrize("tolerance", [{"xatol": 1e-2}, {"fatol": 1e-3}])
def test_a_loose_tolerance_does_not_end_auto_half_way_down_a_valley(tolerance):
    assert ms.minimize(rosen, [-1.2, 1], **tolerance).fun < 0.05
    assert ms.minimize(rosen, np.zeros(5), **tolerance).fun < 0.05


def test_a_way_down_that_no_probe_sees_is_found_from_the_gradients():
    def groove(x):  # falls only within a thousandth of a radian of the line x = t (1, 2, 3)
        return abs(2 * x[0] - x[1]) + abs(3 * x[0] - x[2]) - 1e-3 * x.sum()

    down, stay = (ms.minimize(groove, np.zeros(3), bounds=each) for each in ((0, 6), (-6, 0)))
    assert (down.success, down.fun) == (True, pytest.approx(-0.012, abs=1e-7))
    assert (stay.success, stay.fun) == (True, 0), "with these bounds the origin is the minimum"


def test_the_plain_method_admits_a_stall_on_a_kink():
    def kinked(x):
        return abs(x[0] - 1) + 10 * np.abs(x[1:] - x[:-1] ** 3).sum()

    starts = [np.full(dim, 0.5) for dim in (5, 6, 7, 8, 12, 13)]
    results = [ms.minimize(kinked, start, method="nelder-mead") for start in starts]
    # The minimum is 0. Reaching it would be no fault, but claiming it without reaching it is.
    assert [result.success for result in results] == [result.fun < 1e-6 for result in results]
    assert all(result.reason == "stalled" for result in results if not result.success)


@pytest.mark.parametrize(
    ("objective", "start"),
    [
        (stairs, [2, 2]),
        (jittery(0.5), [4, 4]),
        (lambda x: x[0] + x[1] ** 2, [1, 1]),
        (lambda x: np.sqrt(abs(x[1] - x[0] ** 2)) + 0.01 * abs(x[0] + 1), [1, 2]),
    ],
)
@pytest.mark.parametrize("model", [None, False])
def test_auto_never_advises_itself(objective, start, model):
    assert "auto" not in ms.minimize(objective, start, model=model).message


@pytest.mark.parametrize("dim", [10, 13, 16, 21, 27])
@pytest.mark.parametrize(
    ("pair", "start", "least"),
    [
        (lambda a, b: (a * b - 1) ** 2, 0, 0),
        (lambda a, b: a**2 + b**2 + 3 * a * b + a**4 + b**4, 0, -0.125),
        (lambda a, b: (a + b - 1) ** 2 + ((a - b) ** 2 - 0.25) ** 2, 2, 0),
        (lambda a, b: (a + b - 1) ** 2 + (a**2 + b**2 - 0.6) ** 2, 2, 0),
    ],
)
@pytest.mark.usefixtures("quasi_newton")
def test_a_saddle_on_a_plane_of_symmetry_is_left_among_many_variables(pair, start, least, dim):
    x0 = np.append([start] * 2, np.full(dim - 2, 2.0))
    for seed in (0, 1, 10, 11, 12):
        result = ms.minimize(lambda x: pair(*x[:2]) + well(1)(x[2:]), x0, seed=seed)
        assert (result.success, result.fun) == (True, pytest.approx(least, abs=1e-5))


@pytest.fixture
def quasi_newton(monkeypatch):
    """Open with the quasi-Newton method, whatever the table says."""
    from_row = Settings.from_row
    monkeypatch.setattr(Settings, "from_row", lambda row: from_row(row | {"quasi_newton": 1}))


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("weight", [1e6, 1e9, 1e12])
def test_a_steep_penalty_is_not_taken_for_one_bound_after_another(weight, power):
    result = ms.minimize(lambda x: (x[0] - 3) ** 2 + weight * max(0, x[0] - 1) ** power, [0.2])
    assert (result.success, result.fun) == (True, pytest.approx(4, abs=1e-5))
