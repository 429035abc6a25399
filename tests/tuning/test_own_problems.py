import numba
import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import metasimplex as ms
from metasimplex.tuning.own.given import generator

QUICK = {"budget": 24, "starts": 1, "n_jobs": 1}


def valley(x, centre):
    return 7.0 + (x[0] - centre[0]) ** 2 + 30 * (x[1] - centre[1] + x[0] - centre[0]) ** 2


def close_starts(count, fun=valley):
    """Each start is within 0.1% of its answer, so the default first step is far too long."""
    rng = np.random.default_rng(0)
    centres = rng.uniform(500, 900, (count, 2))
    return [(fun, centre + rng.normal(0, 0.5, 2), (centre,)) for centre in centres]


def cost(problems, **options):
    """The geometric mean of the calls of a whole solve."""
    runs = [ms.minimize(*problem, method="nelder-mead", **options) for problem in problems]
    assert [run.fun for run in runs] == pytest.approx([7] * len(runs))
    return np.exp(np.mean([np.log(run.nfev) for run in runs]))


def test_a_reported_gain_is_real_on_new_problems(tmp_path):
    problems = close_starts(140)
    table = ms.tune(problems=problems[:100], **QUICK | {"budget": 60})
    table.save(tmp_path / "table.json")
    (row,) = table.rows
    assert row.fom.high < 1
    ratio = cost(problems[100:], factors=tmp_path / "table.json") / cost(problems[100:])
    assert ratio == pytest.approx(1 - row.gain_over_standard.value, abs=0.07)


def test_no_gain_is_said_plainly():
    # With one variable, the default first step lands on the minimum of each of these.
    step = ms.recommend(1).controls["first_step"]
    problems = [(lambda x, a: abs(x[0] - a), [k], k * (1 + step)) for k in range(1, 13)]
    table = ms.tune(problems=problems, **QUICK)
    assert table.rows[0].factors.as_tuple() == ms.recommend(1).as_tuple()
    assert "default factors" in table.rows[0].note


def test_compiled_objectives_give_the_same_row():
    compiled = ms.tune(problems=close_starts(14, numba.njit(valley)), **QUICK)
    assert compiled == ms.tune(problems=close_starts(14), **QUICK)


def test_the_model_profile_tunes_auto():
    table = ms.tune("model", problems=close_starts(12), search="optuna", budget=10, n_jobs=1)
    assert ms.minimize(*close_starts(1)[0], model=table).fun == pytest.approx(7)


def test_a_constrained_family_gets_a_prior_and_its_cost_is_counted():
    calls, rng = [], np.random.default_rng(0)

    def distance(x, target):
        calls.append(x)
        return np.square(x - target).sum() ** 2  # a quadratic would leave a prior nothing to save

    def problem():
        disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
        return {
            "fun": distance,
            "x0": [-3, 0.1],
            "args": rng.normal(2, 0.05, 2),
            "constraints": disc,
        }

    table = ms.tune(problems=[problem() for _ in range(12)], search="optuna", budget=10, n_jobs=1)
    (row,), new = table.rows, problem()
    assert (table.profile, row.calls, row.prior.runs) == ("model", len(calls), 4)
    cold, warm = ms.minimize(**new), ms.minimize(**new, prior=table)
    assert warm.x == pytest.approx(new["args"] / np.linalg.norm(new["args"]), abs=1e-3)
    assert 1 - warm.nfev / cold.nfev == pytest.approx(row.gain_with_prior.value, abs=0.15)
    assert row.repaid_after == pytest.approx(row.calls / (cold.nfev - warm.nfev), rel=0.5)


def test_a_noisy_family_is_tuned_on_its_error():
    def problem(dim, rng):
        centre = rng.normal(5, 0.05)
        objective = lambda x, rng: (x[0] - centre) ** 4 + 0.01 * rng.normal() * x[0]  # noqa: E731
        return {"fun": objective, "x0": [300], "noisy": True, "max_evals": 30}

    table = ms.tune(problems=problem, dims=1, search="optuna", budget=10, runs=2, n_jobs=1)
    (row,) = table.rows
    assert (table.profile, row.repaid_after, row.gain_with_prior.low > 0) == ("noisy", None, True)
    result = ms.minimize(**problem(1, np.random.default_rng(1)), prior=table)
    assert result.x == pytest.approx([5], abs=0.5)


def decay(x, rate):
    times = np.linspace(0, 3, 8) / rate
    return x[0] * np.exp(-x[1] * times) - 2 * np.exp(-rate * times)


@pytest.mark.parametrize(("profile", "option"), [("fits", "model"), ("general", "factors")])
def test_fits_on_a_log_scale_are_tuned(profile, option):
    fits = [
        {"fun": decay, "x0": [1, 3 * rate], "args": (rate,), "log": True, "residuals": True}
        for rate in np.geomspace(1e-5, 1e5, 12)
    ]
    table = ms.tune(profile, problems=fits, search="optuna", budget=10, n_jobs=1)
    assert (table.profile, table.rows[0].standard_failure_rate) == (profile, 0)
    assert ms.minimize(**fits[0], **{option: table}).x == pytest.approx([2, 1e-5], rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"problems": close_starts(11)}, "11 problems with N = 2, and it takes 12"),
        ({"problems": []}, "0 problems"),
        ({"problems": close_starts(12), "dims": 3}, "0 problems with N = 3"),
        ({"problems": [valley]}, r"problems\[0\] must be \(fun, x0\)"),
        ({"problems": [{"fun": valley, "xo": [1]}]}, "unknown key of problems"),
        ({"problems": lambda dim, rng: None}, "needs dims"),
        ({"problems": "fits.py"}, "must be a list"),
        ({"problems": [(lambda x: 1.0, [0, 0])] * 12}, "only 0 of the problems"),
        ({"problems": close_starts(12), "profile": "batch"}, "'model', 'fits' or 'noisy'"),
        ({"problems": [{"fun": sum, "x0": [1], "noisy": True}] * 12, "profile": "model"}, "noisy"),
        (
            {"problems": [{"fun": valley, "x0": [1], "residuals": False}], "profile": "fits"},
            "has no residuals",
        ),
    ],
)
def test_bad_problems_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        ms.tune(**QUICK, **options)


def test_a_stored_row_is_not_reused_for_other_held_back_problems(tmp_path):
    problems, options = close_starts(13), QUICK | {"budget": 10}
    ms.tune(problems=problems[:12], storage=tmp_path / "study.log", **options)
    changed = problems[:12]
    changed[generator(2, 0).permutation(12)[-1]] = problems[12]
    resumed = ms.tune(problems=changed, storage=tmp_path / "study.log", **options)
    assert resumed == ms.tune(problems=changed, **options)
