import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import metasimplex as ms
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Request
from metasimplex.core.relay import drive
from metasimplex.methods.noisy import auto
from metasimplex.methods.noisy.value import search_and_measure
from metasimplex.problem.bounds import read_bounds
from metasimplex.problem.task import Known, Noise, SimplexRules, Start, Task
from metasimplex.tables.factors import STANDARD
from tests.objectives import Recorder, well


def with_noise(function, deviation=0.5, seed=0):
    rng = np.random.default_rng(seed)
    return lambda x: function(x) + deviation * rng.normal()


def mean_error(function, x0, deviation=0.5, runs=3, **options):
    noisy = [with_noise(function, deviation, seed) for seed in range(runs)]
    return np.mean([function(ms.minimize(each, x0, noisy=True, **options).x) for each in noisy])


def test_noise_is_not_mistaken_for_progress():
    results = [
        ms.minimize(with_noise(well(0, 0), seed=seed), [1, 1], noisy=True, max_evals=300)
        for seed in range(40)
    ]
    truths = np.array([result.x @ result.x for result in results])
    assert truths.mean() < 0.02
    assert abs(np.mean([result.fun for result in results] - truths)) < 0.04
    assert (
        sum(r.interval[0] < truth < r.interval[1] for r, truth in zip(results, truths, strict=True))
        >= 35
    )
    assert sum(result.success for result in results) >= 35
    assert {result.nfev for result in results} <= set(range(280, 301))


def test_fun_is_the_mean_of_the_last_calls_and_those_are_at_x():
    result = ms.minimize(with_noise(well(1, 2)), [0, 0], noisy=True, max_evals=500)
    fresh = result.history.tail(result.replications)
    assert (fresh[["x0", "x1"]] == result.x).all(axis=None)
    assert (result.fun, result.standard_error) == pytest.approx((fresh.fun.mean(), fresh.fun.sem()))
    assert result.factors == ms.recommend(2, "noisy")


def test_without_the_option_the_result_names_it():
    result = ms.minimize(with_noise(well(0, 0)), [1, 1])
    assert not result.success
    assert "noisy=True" in result.message
    assert "noisy=True" in ms.minimize(lambda x, rng: x @ x + rng.normal(), [1, 1]).message


def test_a_larger_budget_keeps_helping():
    def lopsided(x):
        return float((np.exp(x) - 1 - x).sum())

    errors = [
        mean_error(lopsided, [2, -3, 1], runs=6, max_evals=budget) for budget in (100, 1000, 10_000)
    ]
    assert errors[0] > 1.5 * errors[1] > 2.25 * errors[2]


@pytest.mark.parametrize("deviation", [1e-6, 1e-3, 1, 30])
def test_no_noise_level_is_needed(deviation):
    assert mean_error(well(3, -2, 1), [0, 0, 0], deviation, max_evals=1500) < 0.03 * deviation


@pytest.mark.parametrize(
    "noise",
    [
        lambda x, rng: rng.standard_t(1.5),
        lambda x, rng: rng.normal() * (0.1 + x @ x),
        lambda x, rng: (rng.exponential() - 1) * math.exp(math.tanh(x[0])),
        lambda x, rng: math.nan if rng.random() < 0.15 else rng.normal(),
    ],
    ids=["heavy tails", "varying", "skewed", "crashing"],
)
def test_awkward_noise(noise):
    for seed in range(3):
        options = {"noisy": True, "seed": seed, "common_random_numbers": False, "max_evals": 2000}
        result = ms.minimize(lambda x, rng: x @ x + noise(x, rng), [3, -2], **options)
        assert result.x @ result.x < 0.15
        assert math.isfinite(result.fun)


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_any_scale_of_value(scale):
    objective = with_noise(lambda x: scale * well(1, 2)(x), 0.1 * scale)
    assert ms.minimize(objective, [3, 3], noisy=True, max_evals=500).x == pytest.approx(
        [1, 2], abs=0.1
    )


@pytest.mark.parametrize("x0", [(1e-9, 1e-9), (0, 0), (1e3, -1e3)])
def test_a_start_on_another_scale(x0):
    assert mean_error(well(1, 2), x0, max_evals=600) < 0.03


def test_a_collapsed_simplex_grows_again():
    assert mean_error(well(1, 2), [0.5, 0.5], step=1e-3, max_evals=1500) < 0.05


def test_a_minimum_on_a_bound_is_reached_and_a_pole_there_is_avoided():
    pressed = ms.minimize(with_noise(well(-2, 1)), [3, 3], bounds=(0, None), noisy=True)
    assert pressed.x == pytest.approx([0, 1], abs=0.1)
    assert pressed.x[0] < 1e-9

    def pole(x):
        return float((x + 0.1 / x).sum() - 4 * math.sqrt(0.1))

    assert mean_error(pole, [5, 5], 1, bounds=(1e-4, None), max_evals=1500) < 0.2


@pytest.mark.parametrize(("centre", "x0"), [([-1], [2]), ([-1, -0.5, 1, 2], [2, 2, 2, 3])])
def test_the_bounds_that_bind_are_reached_and_named(centre, x0):
    options = {"bounds": (0, None), "noisy": True, "max_evals": 400 * len(x0)}
    results = [
        ms.minimize(with_noise(well(*centre), 0.3, seed), x0, **options) for seed in range(8)
    ]
    binding = [f"bounds[{axis}]" for axis, place in enumerate(centre) if place < 0]
    assert sum(result.active == binding for result in results) >= 7


def test_noise_that_grows_away_from_the_bounds_does_not_drive_a_run_off():
    def cost(x, rng):
        return x @ rng.exponential(size=8) / 2 + (1 / x).sum()

    options = {"bounds": (0.01, None), "noisy": True, "common_random_numbers": False}
    ends = [ms.minimize(cost, [8] * 8, max_evals=1000, seed=seed, **options).x for seed in range(5)]
    errors = [x.sum() / 2 + (1 / x).sum() - 8 * 2**0.5 for x in ends]
    assert np.median(errors) < 8, "the start is 21.7 above the minimum"


@pytest.mark.parametrize("budget", [500, 600, 700, 800])
def test_noise_that_cancels_is_a_success_at_any_budget(budget):
    def objective(x, rng):
        return well(1, 1)(x) + rng.normal()

    assert ms.minimize(objective, [3, 3], noisy=True, max_evals=budget).success


def test_values_that_overflow_never_lead_to_a_point_of_nan():
    rng = np.random.default_rng(0)
    objective = Recorder(lambda x: rng.choice([-1e308, 1e308, 1.0]))
    assert not ms.minimize(objective, [1, 1], noisy=True, max_evals=400).success
    assert np.isfinite(objective.points).all()


@settings(max_examples=15)
@given(
    st.integers(0, 10**6),
    st.integers(1, 5),
    st.integers(1, 400),
    st.sampled_from(["auto", "nelder-mead"]),
)
def test_bounds_and_budget_hold(seed, dim, budget, method):
    rng = np.random.default_rng(seed)
    lower = rng.normal(size=dim)
    upper = lower + rng.choice([0, 1e-3, 1, np.inf], dim)
    objective = Recorder(with_noise(well(*3 * rng.normal(size=dim)), seed=seed))
    bounds = optimize.Bounds(lower, upper)
    result = ms.minimize(
        objective, lower, method=method, bounds=bounds, noisy=True, max_evals=budget
    )
    assert result.nfev == len(objective.points) <= budget
    assert ((lower <= objective.points) & (objective.points <= upper)).all()
    assert result.x.tolist() == objective.points[-1].tolist()


def test_a_region_of_nan_is_kept_out_of():
    def walled(x):
        return math.nan if x[0] > 1.02 else well(0.5, 0)(x)

    assert mean_error(walled, [1, 1], 0.2, max_evals=800) < 0.02
    assert ms.minimize(lambda x: math.nan, [1, 1], noisy=True).reason == "no_finite_value"


@pytest.mark.parametrize(
    "function", [lambda x: 0.0, lambda x: x[0] + x[1] ** 2, lambda x: -(x @ x)]
)
def test_no_success_without_a_minimum(function):
    for seed in range(5):
        assert not ms.minimize(
            with_noise(function, seed=seed), [1, 1], noisy=True, max_evals=600
        ).success


def test_common_random_numbers_cancel_what_they_can():
    def objective(x, rng):
        return optimize.rosen(x) + 100 * rng.normal()

    paired = ms.minimize(objective, [-1.2, 1], noisy=True)
    assert paired.x == pytest.approx([1, 1], abs=1e-4)
    assert paired.success
    assert paired.standard_error > 1  # the value itself is as uncertain as ever
    unpaired = Recorder(lambda x, rng: rng.random())
    values = ms.minimize(
        lambda x, rng: rng.random(), [1], noisy=True, common_random_numbers=False
    ).history.fun
    assert values.is_unique
    with pytest.raises(TypeError, match="parameter named rng"):
        ms.minimize(unpaired, [1], noisy=True, common_random_numbers=True)


@pytest.mark.parametrize("paired", [False, True])
def test_ask_and_tell_gives_the_answer_of_minimize(paired):
    def objective(x, rng):
        return x @ x + rng.normal() * (1 + x[0] ** 2)

    options = {"noisy": True, "max_evals": 300, "common_random_numbers": paired, "seed": 3}
    optimizer = ms.Optimizer([2, 1], **options)
    while not optimizer.done:
        seeds = [np.random.SeedSequence(3, spawn_key=(stream,)) for stream in optimizer.streams()]
        optimizer.tell(map(objective, optimizer.ask(), map(np.random.default_rng, seeds)))
    expected = ms.minimize(objective, [2, 1], **options)
    assert (optimizer.result().x.tolist(), optimizer.result().fun) == (
        expected.x.tolist(),
        expected.fun,
    )


def test_maximize_turns_the_interval_round():
    result = ms.minimize(with_noise(lambda x: 5 - x @ x), [1, 1], noisy=True, maximize=True)
    assert 4.7 < result.interval[0] < result.fun < result.interval[1] < 5.3


def test_a_tolerance_ends_the_run_early():
    result = ms.minimize(
        with_noise(well(1, 2), 0.1), [3, 3], noisy=True, max_evals=10**5, fatol=0.01
    )
    assert result.success
    assert well(1, 2)(result.x) < 0.01
    assert result.nfev < 4000


def test_an_early_stop_does_not_pass_off_a_rough_value():
    def stop(intermediate_result):
        if intermediate_result.nfev > 100:
            raise StopIteration

    result = ms.minimize(with_noise(well(1, 2)), [3, 3], noisy=True, callback=stop)
    assert (result.replications, result.interval) == (0, (-math.inf, math.inf))
    assert "rough value" in result.message
    limited = ms.minimize(with_noise(well(1, 2)), [3, 3], noisy=True, max_iterations=5)
    assert (limited.reason, limited.nit, limited.replications > 0) == ("max_iterations", 5, True)


def test_many_variables():
    assert mean_error(well(*range(20)), np.ones(20), runs=1, max_evals=4000) < 0.2


def test_the_simplex_alone_and_scipys_interface():
    assert mean_error(well(1, 2), [3, 3], method="nelder-mead", max_evals=2000) < 0.1
    options = {"noisy": True, "maxfev": 400}
    result = optimize.minimize(
        with_noise(well(1, 2)), [3, 3], method=ms.scipy_method, options=options
    )
    assert result.x == pytest.approx([1, 2], abs=0.2)


def shortage(x, rng):
    return x[0] + 10 * max(0, rng.exponential(100) - x[0])


@pytest.mark.parametrize("paired", [True, False])
@pytest.mark.parametrize(
    ("objective", "x0", "mean", "least"),
    [
        (
            lambda x, rng: x[0] + 20 * (rng.exponential() > x[0]),
            5,
            lambda x: x + 20 * math.exp(-x),
            4,
        ),
        (shortage, 100, lambda x: x + 1000 * math.exp(-x / 100), 330.3),
        (lambda x, rng: abs(x[0] - 4 - rng.normal()), 7, lambda x: math.hypot(0.8, x - 4), 0.8),
        (
            lambda x, rng: x[0] ** 2 + 20 * (rng.random() < 0.05) * (10 - x[0]) ** 2,
            3,
            lambda x: x**2 + (10 - x) ** 2,
            50,
        ),
    ],
    ids=["penalty", "shortage", "median", "rare cost"],
)
def test_rare_events_count_toward_the_mean(objective, x0, mean, least, paired):
    options = {
        "noisy": True,
        "bounds": (0, None),
        "max_evals": 3000,
        "common_random_numbers": paired,
    }
    results = [ms.minimize(objective, [x0], seed=seed, **options) for seed in range(6)]
    errors = np.array([mean(result.x[0]) - least for result in results])
    assert np.median(errors) < 0.07 * least
    assert any(result.success for result in results)
    assert all(
        error < 4 * r.standard_error for r, error in zip(results, errors, strict=True) if r.success
    )


def test_a_narrow_well_is_not_lost():
    def dip(x):
        return 0.9 - 0.9 * math.exp(-well(10, 10)(x) / 2)

    assert mean_error(dip, [10, 10], 0.1, runs=15, max_evals=1000) < 0.03


def test_yes_or_no_outcomes():
    def chance(x):
        return 0.9 * math.exp(-well(1, 1)(x) / 2)

    options = {"noisy": True, "maximize": True, "max_evals": 2000, "common_random_numbers": False}
    results = [
        ms.minimize(lambda x, rng: rng.random() < chance(x), [2, 2], seed=seed, **options)
        for seed in range(10)
    ]
    assert np.median([chance(result.x) for result in results]) > 0.8
    assert sum(result.success for result in results) >= 3
    assert all(chance(result.x) > 0.75 for result in results if result.success)


def test_a_variable_that_was_never_felt_is_no_success_and_bounds_give_its_scale():
    def uneven(x):
        return (x[0] / 1e4 - 1) ** 2 + (x[1] - 1) ** 2

    for seed in range(5):
        result = ms.minimize(with_noise(uneven, 0.1, seed), [1, 3], noisy=True, max_evals=1000)
        assert result.success <= (uneven(result.x) < 0.05)
        assert uneven(result.x) <= result.gap_limit
    assert mean_error(uneven, [1, 3], 0.1, bounds=[(0, 3e4), (-5, 5)], max_evals=1000) < 0.05


@pytest.mark.parametrize("method", ["auto", "DN-IR"])
def test_streams_that_fail_everywhere(method):
    def objective(x, rng):
        return math.nan if rng.random() < 0.2 else well(1, 1)(x) + rng.normal()

    for seed in range(15):
        assert (
            well(1, 1)(
                ms.minimize(
                    objective, [3, 3], method=method, noisy=True, max_evals=300, seed=seed
                ).x
            )
            < 0.1
        )


def test_a_huge_penalty_is_a_failure():
    rng = np.random.default_rng(0)
    for penalized in (lambda x: x[0] < 0.5, lambda x: rng.random() < 0.02):
        objective = with_noise(lambda x, hit=penalized: 1.7e308 if hit(x) else well(1, 1)(x))
        assert well(1, 1)(ms.minimize(objective, [3, 3], noisy=True, max_evals=1000).x) < 0.1


def test_many_variables_on_a_small_budget():
    assert mean_error(well(*[100] * 30), [101] * 30, 1, runs=2, max_evals=500) < 33
    assert mean_error(well(*[1] * 60), [3] * 60, 1, runs=2, max_evals=400) < 120
    assert "too small" in ms.minimize(well(1), [3] * 60, method="DN-IR", max_evals=300).message


def test_a_curved_valley_is_followed_and_a_success_there_is_real():
    options = {"noisy": True, "max_evals": 300}
    results = [
        ms.minimize(with_noise(optimize.rosen, 1, seed), [-1.2, 1], **options) for seed in range(8)
    ]
    errors = np.array([optimize.rosen(result.x) for result in results])
    claimed = np.array([result.success for result in results])
    assert np.median(errors) < 0.2, "the valley is entered at 4"
    assert claimed.sum() >= 3
    assert (errors < [np.ptp(result.interval) for result in results])[claimed].all()
    assert (errors <= [result.gap_limit for result in results]).sum() >= 7


@pytest.mark.parametrize("dim", [1, 3, 6])
def test_ten_calls_per_variable_and_twenty_more_are_enough(dim):
    error = mean_error(well(*[1] * dim), [3] * dim, max_evals=10 * dim + 20, runs=3)
    assert error < 0.25, f"half the noise; the start is {4 * dim} above the minimum"


def test_the_ending_says_whether_more_calls_would_help():
    options = {"noisy": True, "max_evals": 60}
    early = ms.minimize(with_noise(optimize.rosen, 0.01), [-1.2, 1, -1.2, 1], **options)
    assert (early.success, early.gap > early.standard_error) == (False, True)
    assert "More calls are likely to help" in early.message
    strict = ms.minimize(with_noise(well(1)), [3], fatol=1e-9, **options)
    assert (strict.success, strict.gap < strict.gap_limit) == (False, True)
    assert "More calls are unlikely" in strict.message
    plain = ms.minimize(with_noise(well(1)), [3], method="nelder-mead", **options)
    assert (math.isnan(plain.gap), plain.gap_limit) == (True, math.inf)


@pytest.mark.parametrize("method", ["auto", "nelder-mead"])
def test_a_noisy_table_of_an_earlier_release_and_sampling_still_steer(method):
    table = Path(__file__).parents[2] / "fixtures" / "table_noisy_v2.json"
    row, objective = ms.recommend(3, table=table), Recorder(with_noise(well(1, 1, 1), 0.1))
    options = {"factors": table, "sampling": {"replications": 3, "level": 0.2, "growth": 1.2}}
    result = ms.minimize(objective, [2, 2, 2], method=method, noisy=True, max_evals=300, **options)
    assert (result.factors, well(1, 1, 1)(result.x) < 0.1) == (row, True)
    assert next(x[0] for x in objective.points if x[0] != 2) == 2 + 2 * row.controls["first_step"]
    assert np.median(np.unique(objective.points, axis=0, return_counts=True)[1]) >= 3


@pytest.mark.parametrize("paired", [False, True])
def test_evaluations_that_are_paid_for_feed_the_model(paired):
    rng, offsets = np.random.default_rng(0), 50 * np.sin(np.arange(100.0)) * paired

    def evaluate(request):
        values = np.array([well(*[1] * 4)(x) for x in request.points])
        noise = offsets[np.array(request.streams) % 100] + 0.3 * rng.normal(size=len(values))
        return Evaluation.of(values + noise)

    earlier = Request(rng.uniform(-1, 3, (140, 4)), np.arange(140) // 10)
    box, start = read_bounds(None, 4), np.full(4, 2.0)
    noise = Noise(paired=paired, budget=19)
    task = Task(Start(start, start / 2, True), box, SimplexRules(STANDARD), rng, {}, noise=noise)
    fed = task.with_start(known=Known(earlier.points, evaluate(earlier), earlier.streams))
    ends = [
        drive(search_and_measure(auto.search, each, Progress()), evaluate).point
        for each in (fed, task)
    ]
    assert well(*[1] * 4)(ends[0]) < 0.2 * well(*[1] * 4)(ends[1])


@pytest.mark.parametrize("seed", range(3))
def test_pairing_does_not_slow_a_descent_that_is_far_above_the_noise(seed):
    def simulate(x, rng):
        return (x[0] - 5) ** 4 + 0.01 * x[0] * rng.normal()

    result = ms.minimize(simulate, [30], noisy=True, max_evals=30, seed=seed)
    assert result.x == pytest.approx([5], abs=0.6)
