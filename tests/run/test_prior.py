import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning, rosen

import metasimplex as ms
from metasimplex.priors.curvature import pooled_hessian, secant_hessians

FIXTURES = Path(__file__).parents[1] / "fixtures"
TIMES = np.linspace(0.1, 4, 20)
MIXING = np.array([[3.0, 1, 0], [1, -2, 1], [20, 20, 10]])


def member(seed):
    """Return the answer, residuals that are least there, and their sum of squares."""
    answer = np.array([3, 1.3, 0.5]) * np.random.default_rng(seed).uniform(0.97, 1.03, 3)

    def residuals(x):
        return (
            x[0] * np.exp(-x[1] * TIMES) + x[2] - answer[0] * np.exp(-answer[1] * TIMES) - answer[2]
        )

    return answer, residuals, lambda x: 1 + np.square(residuals(x)).sum()


def solve(seed, x0=(1, 3, 1), **options):
    return ms.minimize(member(seed)[1 if options.get("residuals") else 2], x0, **options)


MODES = {
    "free": {},
    "bounds": {"bounds": [(0, 2.5), (0, 9), (0, 9)]},
    "equality": {"constraints": LinearConstraint([1, 0, 2], 3, 3)},
    "inequality": {"constraints": LinearConstraint([1, 0, 2], ub=3.5)},
    "nonlinear": {"constraints": NonlinearConstraint(lambda x: x[0] * x[1], -np.inf, 3.2)},
    "residuals": {"residuals": True},
    "log": {"residuals": True, "log": True},
    "batch": {"batch": 4},
}


@pytest.mark.parametrize("count", [1, 6])
@pytest.mark.parametrize("mode", MODES)
def test_a_prior_saves_calls_and_changes_no_answer(mode, count):
    options, calls = MODES[mode], np.zeros(2)
    earlier = [solve(seed, **options) for seed in range(count)]
    mean = np.mean([each.x for each in earlier], axis=0)
    for seed in (10, 11, 12):
        cold, warm = (solve(seed, mean, prior=prior, **options) for prior in (None, earlier))
        assert warm.success
        assert warm.x == pytest.approx(cold.x, rel=1e-3)
        calls += cold.nfev, warm.nfev
    assert calls[1] < calls[0]


@pytest.mark.parametrize(
    "options", [{"method": "nelder-mead"}, {"increments": 0.01}, {"starts": 2}, {"model": False}]
)
def test_a_search_with_no_use_for_the_model_takes_the_start(options):
    earlier = solve(0)
    result = solve(1, prior=earlier, **options)
    assert result.history.iloc[0, :3].tolist() == pytest.approx(earlier.x, abs=0.01)
    assert result.x == pytest.approx(member(1)[0], abs=0.03)


@pytest.mark.parametrize("history", [True, False])
def test_the_hessian_is_that_of_the_closed_form(history):
    results = [
        ms.minimize(
            lambda x: 5 - np.square(MIXING @ (x - 2)).sum(),
            [1, 1, 1],
            maximize=True,
            history=history,
        )
    ]
    (hessian,) = ms.tune(journals=results).rows[0].prior.hessians
    assert np.linalg.eigvals(np.linalg.solve(2 * MIXING.T @ MIXING, hessian)) == pytest.approx(
        1, abs=0.01
    )


def test_the_centre_spread_jacobian_and_resolution_are_learned():
    fits = [solve(seed, residuals=True) for seed in range(6)]
    prior, answers = ms.tune(journals=fits).rows[0].prior, [member(seed)[0] for seed in range(6)]
    assert prior.centre == pytest.approx(np.mean(answers, axis=0))
    assert np.array(prior.covariance) == pytest.approx(np.cov(answers, rowvar=False), rel=1e-3)
    exact = optimize.approx_fprime(prior.centre, member(0)[1])
    assert np.array(prior.jacobian) == pytest.approx(exact, abs=2e-3)
    rounded = ms.minimize(lambda x: round(member(0)[2](x), 6), [1, 3, 1])
    assert ms.tune(journals=rounded).rows[0].prior.resolution == pytest.approx(1e-6)


def test_secant_hessians_are_exact_for_quadratic_residuals():
    rng = np.random.default_rng(0)
    hessians, moves = rng.normal(size=(5, 3, 3)), rng.normal(size=(9, 3))
    hessians += hessians.swapaxes(1, 2)
    found = secant_hessians(moves, np.array([hessians @ move for move in moves]))
    assert found == pytest.approx(hessians, abs=0.03)


def test_a_constraints_hessian_is_learned_though_the_objective_is_linear():
    weights = np.array([1.0, 4, 9])
    limit = NonlinearConstraint(lambda x: weights @ (1 / x), -np.inf, 6)
    run = ms.minimize(np.sum, [5, 5, 5], bounds=(0.1, 9), constraints=limit)
    objective, constraint = np.array(ms.tune(journals=run).rows[0].prior.hessians)
    assert run.x == pytest.approx([1, 2, 3], abs=1e-3)
    assert objective == pytest.approx(0, abs=1e-3)
    # The points lie along the constraint, whose normal is (1, 1, 1), and show nothing across it.
    along, exact = np.array([[1, -1, 0], [1, 1, -2]]), np.diag(2 * weights / run.x**3)
    assert along @ constraint @ along.T == pytest.approx(along @ exact @ along.T, rel=0.02)


def test_one_runs_guess_along_a_soft_direction_is_left_out():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3))).Q
    curvatures = [[1e-6, 0.9, 50], [1e-6, 1.1, 50], [1e-2, 1, 50], [1e-6, 1, 44], [1e-6, 1, 56]]
    pooled = pooled_hessian(np.array([turn * each @ turn.T for each in curvatures]))
    assert np.linalg.eigvalsh(pooled) == pytest.approx([1e-6, 1, 50])


def rounded_fit(seed, x0, digits=7, **options):
    errors = np.random.default_rng(seed).normal(0, 3e-4, len(TIMES))
    return ms.minimize(
        lambda x: member(seed)[1](x).round(digits) + errors, x0, residuals=True, **options
    )


def test_a_fit_learns_that_its_residuals_are_rounded(tmp_path):
    earlier = [rounded_fit(k, [1, 3, 1], journal=tmp_path / f"{k}.jsonl") for k in range(6)]
    mean, table = np.mean([each.x for each in earlier], axis=0), ms.tune(journals=tmp_path)
    # Errors that are uniform over 1e-7 give the sum a deviation of 2 |r| 1e-7 / sqrt(12).
    deviation = 2e-7 * np.sqrt(earlier[0].fun / 12)
    assert deviation < table.rows[0].prior.resolution < 10 * deviation
    cold, warm = (
        sum(rounded_fit(seed, mean, prior=prior).nfev for seed in range(10, 15))
        for prior in (None, table)
    )
    assert warm < 0.54 * cold  # it takes no step whose gain the rounding would hide
    # The prior is wrong about these, which have all their digits.
    alone, misled = (rounded_fit(10, mean, 16, prior=prior) for prior in (None, table))
    assert misled.success
    assert misled.fun == pytest.approx(alone.fun, rel=1e-7)
    assert misled.x_errors == pytest.approx(alone.x_errors, rel=1e-3)


def test_under_noise_it_learns_the_level_and_starts_with_the_shape():
    def run(seed, budget, **options):
        rng = np.random.default_rng(seed)
        objective = lambda x: np.square(MIXING @ (x - 2)).sum() + 0.2 * rng.normal()  # noqa: E731
        return ms.minimize(objective, [5, -1, 4], noisy=True, max_evals=budget, **options)

    table = ms.tune(journals=[run(seed, 250) for seed in range(2)])
    assert table.rows[0].prior.noise == pytest.approx(0.2, rel=0.3)
    cold, warm = (
        np.square(MIXING @ (run(9, 24, prior=each).x - 2)).sum() for each in (None, table)
    )
    assert warm < cold


@pytest.mark.parametrize("residuals", [False, True])
@pytest.mark.parametrize("centre", [(1.1, 2.9, 1), (-40, 7, 300), (3, 1.3, 0.5)])
def test_a_prior_that_misleads_costs_little_and_no_accuracy(residuals, centre):
    def other(shift):
        vector = lambda x: np.resize(MIXING @ (x - centre - shift), len(TIMES))  # noqa: E731
        fun = vector if residuals else lambda x: np.square(vector(x)).sum()
        return ms.minimize(fun, [1, 1, 1], residuals=residuals)

    prior = [other(shift) for shift in np.random.default_rng(0).normal(0, 0.02, (3, 3))]
    cold, warm = (solve(1, residuals=residuals, prior=each) for each in (None, prior))
    assert warm.success
    assert warm.x == pytest.approx(member(1)[0], rel=1e-3)
    assert warm.nfev < 1.3 * cold.nfev + 8


@pytest.mark.parametrize("batch", [1, 4])
def test_a_prior_in_other_units_does_not_make_a_variable_pass_for_spare(batch):
    prior = ms.minimize(lambda x: (x[0] - 1) ** 2 + (x[1] / 1e-9 - 1) ** 2, [2, 2e-9])
    printed = lambda x: float(f"{1 + (x[0] - 1) ** 2 + (x[1] - 0.3) ** 2:.7g}")  # noqa: E731
    result = ms.minimize(printed, [3, 2], prior=prior, batch=batch)
    assert (result.success, result.fun) == (True, pytest.approx(1, abs=1e-5))


@pytest.mark.parametrize("budget", [20, 30])
def test_under_noise_an_exact_prior_is_tested_along_each_axis(budget):
    prior, rng = ms.minimize(lambda x: np.square(x - 1).sum(), [3] * 3), np.random.default_rng(1)

    def mean(x):
        return np.square(x[:2] - 1).sum() + 0.01 * (x[2] - 9) ** 2

    for _ in range(6):
        options = {"noisy": True, "max_evals": budget, "prior": prior}
        result = ms.minimize(lambda x: mean(x) + 0.05 * rng.normal(), [3] * 3, **options)
        assert mean(result.x) < min(1, result.gap_limit)


def test_the_export_of_a_learned_table_lists_its_variables_and_no_figures(tmp_path):
    runs = [ms.minimize(lambda x, a=a: np.square(x - [a, 5]).sum(), [0, 0]) for a in (1, 2, 3)]
    ms.tune(journals=runs).to_csv(tmp_path / "prior.csv")
    frame = pd.read_csv(tmp_path / "prior.csv", index_col="variable")
    assert list(frame) == ["centre", "spread", "log", "runs"]
    assert frame.to_numpy(float) == pytest.approx(np.array([[2, 1, 0, 3], [5, 0, 0, 3]]), abs=1e-4)
    assert ms.tune(journals=runs[:1]).to_frame().spread.isna().all()


def test_a_folder_may_hold_the_runs_own_journal_and_an_empty_one_is_named(tmp_path):
    with pytest.warns(OptimizeWarning, match="There is no journal in"):
        solve(0, prior=tmp_path, journal=tmp_path / "first.jsonl")
    assert solve(1, prior=tmp_path, journal=tmp_path / "second.jsonl").nfev < solve(1).nfev
    with pytest.raises(ValueError, match="has the variables"):
        ms.minimize(rosen, [1, 1], prior=tmp_path, journal=tmp_path / "third.jsonl")
    assert not (tmp_path / "third.jsonl").exists()


def test_a_prior_does_not_vouch_for_a_saddle_a_plateau_or_a_failing_point():
    prior = ms.minimize(lambda x: np.square(x - 1).sum(), [3, 3])
    saddle = ms.minimize(lambda x: np.prod(x - 1) + ((x - 1) ** 4).sum(), prior.x, prior=prior)
    assert saddle.fun == pytest.approx(-1 / 8)
    assert not ms.minimize(lambda x: 1.0, [3, 3], prior=prior).success
    walled = ms.minimize(
        lambda x: np.nan if x[0] < 2 else np.square(x - 4).sum(), [3, 3], prior=prior
    )
    assert walled.x == pytest.approx([4, 4], abs=1e-3)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(1, 4), st.booleans(), st.booleans())
def test_bounds_hold_whatever_the_prior_says(seed, dim, was_log, is_log):
    rng = np.random.default_rng(seed)
    earlier = [
        ms.minimize(
            lambda x, c: np.square(x - c).sum(), [1] * dim, rng.uniform(0.1, 9, dim), log=was_log
        )
        for _ in range(2)
    ]
    lower = rng.uniform(0.5, 3, dim)
    upper, centre = lower + rng.choice([0, 1e-3, 1, np.inf], dim), rng.uniform(0, 5, dim)
    options = {"bounds": optimize.Bounds(lower, upper), "log": is_log, "prior": earlier}
    result = ms.minimize(lambda x: np.square(x - centre).sum(), lower, **options)
    points = result.history.to_numpy()[:, :dim]
    assert ((lower <= points) & (points <= upper)).all()
    assert result.x == pytest.approx(centre.clip(lower, upper), abs=2e-3)


def test_variables_are_matched_by_name_and_others_are_refused():
    earlier = ms.minimize(lambda x: np.square(x - [1, 50]).sum(), pd.Series({"a": 3.0, "b": 3.0}))
    swapped = ms.minimize(
        lambda x: np.square(x - [50, 1]).sum(), pd.Series({"b": 3.0, "a": 3.0}), prior=earlier
    )
    assert swapped.history.iloc[0, :2].tolist() == pytest.approx([50, 1], abs=1e-3)
    with pytest.raises(
        ValueError, match="the prior has the variables a, b, and this run needs a, c"
    ):
        ms.minimize(rosen, pd.Series({"a": 3.0, "c": 3.0}), prior=earlier)
    with pytest.raises(ValueError, match=r"prior\[1\] has the variables x0, x1, x2"):
        ms.minimize(rosen, [1, 1], prior=[earlier, solve(0)])


def test_failed_runs_are_left_out_with_a_note():
    good, failed = solve(0), solve(1, max_evals=5)
    with pytest.warns(OptimizeWarning, match=r"prior\[1\] ended without a success\.$"):
        assert solve(2, prior=[good, failed]).history.equals(solve(2, prior=good).history)
    with pytest.warns(OptimizeWarning, match="goes without a prior"):
        assert solve(2, prior=[failed]).history.equals(solve(2, prior=[]).history)
    with pytest.raises(ValueError, match="no finished run"):
        ms.tune(journals=[failed])


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (3, "must be a result"),
        ("", "path of a prior or of its journals is empty"),
        (pd.DataFrame({"x0": [1.0], "fun": [2.0]}), "a history goes in known="),
        ("missing.jsonl", "cannot read missing.jsonl"),
        (FIXTURES / "table_v2.json", "holds no prior"),
        ([FIXTURES / "table_v3.json"] * 2, "either one table"),
    ],
)
def test_a_bad_prior_is_named(prior, message):
    with pytest.raises((TypeError, ValueError, OSError), match=message):
        solve(0, prior=prior)


@pytest.mark.parametrize("options", [{}, {"residuals": True, "log": True}, MODES["nonlinear"]])
def test_results_journals_and_their_table_give_one_run(tmp_path, options):
    results = [solve(seed, journal=tmp_path / f"{seed}.jsonl", **options) for seed in range(3)]
    ms.tune(journals=tmp_path).save(tmp_path / "prior.json")
    assert "3 runs" in ms.Table.load(tmp_path / "prior.json").rows[0].note
    assert ms.recommend(3, table=tmp_path / "prior.json").gain is None
    first, *others = (
        solve(9, prior=each, **options).history
        for each in (results, tmp_path / "*.jsonl", tmp_path / "prior.json")
    )
    assert all(first.equals(each) for each in others)


def test_a_journal_resumes_without_the_files_of_its_prior(tmp_path):
    earlier, own = tmp_path / "earlier.jsonl", tmp_path / "run.jsonl"
    solve(0, journal=earlier)
    whole = solve(1, prior=earlier)
    solve(1, prior=earlier, journal=own, max_evals=7)
    earlier.unlink()
    shutil.copy(own, tmp_path / "copy.jsonl")
    assert solve(1, prior=earlier, journal=own).history.equals(whole.history)
    assert solve(1, journal=tmp_path / "copy.jsonl").history.equals(whole.history)


def test_a_prior_that_comes_too_late_and_a_table_among_journals_are_named(tmp_path):
    solve(0, journal=tmp_path / "run.jsonl", max_evals=5)
    with pytest.warns(OptimizeWarning, match="begun without a prior"):
        assert solve(0, journal=tmp_path / "run.jsonl", prior=solve(1)).success
    with pytest.raises(ValueError, match=r"table_v3\.json is no journal"):
        ms.tune(journals=FIXTURES / "table_v3.json")


def test_the_stored_formats_open(tmp_path):
    table = ms.Table.load(FIXTURES / "table_v3.json")
    table.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(
        (FIXTURES / "table_v3.json").read_text()
    )
    assert solve(7, residuals=True, prior=table).nfev < solve(7, residuals=True).nfev
    path = shutil.copy(FIXTURES / "journal_v3_prior.jsonl", tmp_path)
    result = solve(7, residuals=True, journal=path)
    assert (result.success, result.history.x0.iloc[0]) == (True, table.rows[0].prior.centre[0])
    assert ms.tune(journals=FIXTURES / "journal_v2_whole_result.jsonl").rows[0].prior.hessians


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("centre", [1, 2], r"prior\.centre must be a list of 3 entries"),
        ("hessians", [[[1, 2, "x"]] * 3], r"prior\.hessians\[0\]\[0\]\[2\]"),
        ("names", [], "must list the variables"),
        ("jacobian", [], "a matrix for each row"),
        ("centre", [1e300] * 3, "too large"),
        ("noise", -1, r"prior\.noise"),
    ],
)
def test_a_damaged_prior_is_named(tmp_path, key, value, message):
    document = json.loads((FIXTURES / "table_v3.json").read_text())
    document["rows"][0]["prior"][key] = value
    (tmp_path / "prior.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=message):
        solve(0, prior=tmp_path / "prior.json")


def test_the_commands_learn_and_use_a_table(command, tmp_path):
    def run(centre, *flags, keys=""):
        (tmp_path / f"sim{centre}.py").write_text(
            f"def f(x): return (x[0] - {centre}) ** 2 + (x[1] - x[0]) ** 2"
        )
        (tmp_path / "p.toml").write_text(
            f'objective = "sim{centre}.py:f"\n{keys}\nvariables = {{ a = 1, b = 2 }}'
        )
        return json.loads(command("minimize", tmp_path / "p.toml", "--json", *flags)[1])

    journals, table = [tmp_path / f"{centre}.jsonl" for centre in (50, 52)], tmp_path / "prior.json"
    cold = [run(int(path.stem), "--journal", path) for path in journals]
    code, output, _ = command("tune", "--journals", *journals, "--out", table)
    assert (code, "Learned from 2 runs" in output, command("show", table)[1]) == (0, True, output)
    warm = run(53, "--prior", table)
    assert warm == run(53, keys='prior = "*.jsonl"')
    assert (warm["success"], warm["nfev"] < cold[0]["nfev"]) == (True, True)
    assert command("report", table, "--out", tmp_path / "page.html")[0] == 0
    assert "Learned from 2 runs" in (tmp_path / "page.html").read_text()
    assert command("tune", "--journals", tmp_path, "--out", journals[0])[0] == 2
    assert warm == run(53, "--prior", *journals)
