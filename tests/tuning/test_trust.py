"""The user's problems as they really are, and faults that must not become verdicts."""

import itertools
import math

import numpy as np
import optuna
import pytest
from optuna.storages.journal import JournalFileBackend
from scipy.optimize import OptimizeWarning, rosen

import metasimplex as ms
from metasimplex.tuning import progress, storage
from metasimplex.tuning.meter import Meter
from metasimplex.tuning.own.given import read_problems
from metasimplex.tuning.solvers.ours import run_minimize
from tests.solvers import GAIN, QUICK, bowl, bowls, descent

FOREIGN = {"solver": descent, "space": GAIN}
EITHER = pytest.mark.parametrize("solver", [{}, FOREIGN], ids=["ours", "foreign"])
TIMES = np.linspace(0, 10, 21)


def tuned(problems, match, **options):
    with pytest.warns(OptimizeWarning, match=match) as caught:
        (row,) = ms.tune(problems=problems, **QUICK | options).rows
    assert all(str(each.message).partition(": ")[2] in row.note for each in caught)
    return row


def quartics(count, fun=lambda x, centre: float(np.sum((x - centre) ** 4))):
    rng = np.random.default_rng(0)
    return [(fun, at + rng.normal(size=2), (at,)) for at in rng.uniform(500, 900, (count, 2))]


def growth_fits(count, seed):
    def misfit(p, data):
        with np.errstate(all="ignore"):
            return np.square(p[0] * np.exp(p[1] * TIMES) - data).sum()

    rng = np.random.default_rng(seed)
    curves = rng.normal(2, 0.2, (count, 1)) * np.exp(rng.normal(0.2, 0.01, (count, 1)) * TIMES)
    return [(misfit, rng.normal([1, 2], 0.1), (y + rng.normal(0, 0.1, 21),)) for y in curves]


def whole_solves(problems, **options):
    return np.exp(np.mean([np.log(ms.minimize(*each, **options).nfev) for each in problems]))


def test_a_very_high_start_is_named_and_its_gains_are_those_of_whole_solves():
    with pytest.warns(OptimizeWarning, match="very high start"):
        table = ms.tune(problems=growth_fits(30, 0), **QUICK)
    (row,), fresh = table.rows, growth_fits(20, 1)
    for gain, method in (
        (row.gain_with_prior, "nelder-mead"),
        (row.comparisons["prior_with_auto"], "auto"),
    ):
        warm, cold = (whole_solves(fresh, method=method, prior=each) for each in (table, None))
        assert gain.low - 0.05 < 1 - warm / cold < gain.high + 0.05
    assert row.comparisons["prior_over_mean_answer"].value < row.gain_with_prior.value
    assert all(part in " ".join(str(table).split()) for part in ("mean of their answers", "auto"))


@pytest.mark.parametrize("penalty", [False, True])
def test_a_high_start_does_not_shrink_another_solvers_run(penalty):
    def steep(x, centre):
        return 1e12 if x[0] < 2 else bowl(x, centre)

    def high(x, centre):
        return bowl(x, centre) + math.expm1(min(600, 20 * max(0, centre[0] - x[0] - 1)))

    def halving(fun, x0, gain):
        for x in 9 - (9 - x0) * np.array([[1], [0.7]]):
            fun(x)
        descent(fun, x, gain)

    problems = [(steep if penalty else high, [1.7, x0[1]], at) for _, x0, at in bowls(14)]
    row = tuned(problems, "very high start, or one on a penalty", solver=halving, space=GAIN)
    assert row.gain_over_standard.value > 0.5


@pytest.mark.parametrize(("solver", "jitter"), [(FOREIGN, 0), ({}, 1e-9)])
def test_copies_count_once_and_are_named(solver, jitter):
    copies = [(rosen, [-1.2 + jitter * each, 1]) for each in range(40)]
    row = tuned(copies, "copies .* 39 are left out .indices 0, 1, 2", **solver)
    assert (row.tuned, row.gain_over_standard.value, "it has 1" in row.note) == (False, 0, True)


def test_near_copies_stay_out_of_the_interval():
    rng = np.random.default_rng(1)
    near = [(fun, x0 + rng.normal(0, 2e-3, 2), at) for fun, x0, at in bowls(10) for _ in range(4)]
    assert tuned(near, "30 are left out .indices 0, 1, 2 and 3; indices 4,").runs == 4


def test_each_problem_and_seed_has_its_own_noise():
    def simulator(x, rng):
        return rng.normal()

    draws = []
    for seed in (0, 1):
        for given in read_problems(
            [{"fun": simulator, "x0": [0], "noisy": True}] * 12, None, 12, seed, None
        ):
            problem = given.problem(1.0)
            ours = run_minimize(Meter(problem, 10), max_evals=3, method="nelder-mead")
            foreign = [Meter(problem, 1).value([0]) for _ in range(2)]
            draws += [ours.history.fun.iloc[0], foreign[1]]
    assert len(set(draws)) == 48


@EITHER
@pytest.mark.parametrize(
    ("fun", "cause"),
    [
        (lambda x, at: bowl(x, at) + 0.05 * np.random.normal(), "noise"),
        (lambda x, at: -bowl(x, at), "no minimum"),
    ],
)
def test_problems_that_cannot_be_tuned_on_say_so_at_once(solver, fun, cause):
    row = tuned(bowls(12, fun=fun), f"12 of 12 problems have {cause}", **solver)
    assert (row.tuned, row.calls < 12 * 400) == (False, True)


def test_problems_that_are_left_out_are_counted_and_named():
    problems = bowls(16)
    problems[3] = problems[9] = (lambda x: math.nan, [1, 2])
    problems[5] = (rosen, [1, 1])
    problems[7] = (lambda x: 1e10, [1, 1])
    note = tuned(problems, "left out").note
    assert "2 of 16 problems have no finite value at the start: left out (indices 3 and 9)" in note
    assert "already solved, at the minimum: left out (problems[5])" in note
    assert "no way off it: left out (problems[7])" in note


@EITHER
def test_an_exception_names_the_problem_and_the_point(solver):
    problems = bowls(30)
    problems[17] = (lambda x: 1 / 0, [1.5, 2])
    with pytest.raises(ZeroDivisionError, match=r"problems\[17\], at x = \[1.5, 2.0\]"):
        ms.tune(problems=problems, **QUICK, **solver)


def test_the_command_names_an_exception_in_a_line_and_exits_130_on_ctrl_c(command, tmp_path):
    source = "def f(x): {}\nproblems = [(f, [k]) for k in range(12)]"
    (tmp_path / "a.py").write_text(source.format("return 1 / 0"))
    (tmp_path / "b.py").write_text(source.format("raise KeyboardInterrupt"))
    code, _, errors = command("tune", "--problems", tmp_path / "a.py:problems", "--n-jobs", 1)
    assert (code, len(errors.splitlines()), "ZeroDivisionError" in errors) == (2, 1, True)
    assert command("tune", "--problems", tmp_path / "b.py:problems", "--n-jobs", 1)[0] == 130


@EITHER
def test_max_evals_limits_every_run(solver):
    def counted(x, centre, start):
        runs.append(0) if (x == start).all() else None
        runs[-1] += 1
        return float(np.sum((x - centre) ** 4))

    runs = []
    problems = [
        {"fun": counted, "x0": x0, "args": (*at, x0), "max_evals": 25} for _, x0, at in bowls(12)
    ]
    ms.tune(problems=problems, **QUICK, **solver)
    assert sorted(runs)[-13] == 25  # a reference solve is followed by a few probes


@EITHER
def test_mixed_dimensions_are_pooled_into_rows_that_say_so(solver):
    problems = [each for dim in range(1, 7) for each in bowls(8 if dim < 6 else 12, dim)]
    table = ms.tune(problems=problems, **QUICK | {"budget": 10}, **solver)
    assert {row.dim: row.pooled for row in table.rows} == {
        **dict.fromkeys([1, 2, 3], (1, 2, 3)),
        **dict.fromkeys([4, 5], (3, 4, 5)),
        6: None,
    }
    assert "pooled problems of N = 1, 2 and 3" in table.rows[0].note


class Flaky:
    """An objective that counts its calls, and misbehaves in a span of them."""

    def __init__(self):
        self.count, self.span, self.fault = 0, range(0), None

    def __call__(self, x, centre):
        self.count += 1
        if self.count in self.span and self.fault:
            raise self.fault
        return math.nan if self.count in self.span else float(np.sum((x - centre) ** 4))


@EITHER
@pytest.mark.parametrize("fault", [None, KeyboardInterrupt, ConnectionError])
def test_an_outage_or_an_interrupt_stores_nothing_wrong_and_loses_little(solver, fault, tmp_path):
    objective, options = Flaky(), QUICK | solver | {"budget": 10}
    problems = [(objective, x0, at) for _, x0, at in bowls(12)]
    expected, whole = ms.tune(problems=problems, **options), objective.count
    options["storage"], objective.count, objective.fault = tmp_path / "study.log", 0, fault
    for share in (0.02, 0.5, 0.95):
        objective.span = range(round(share * whole), 10**9)
        with pytest.raises(fault if fault is KeyboardInterrupt else OSError):
            ms.tune(problems=problems, **options)
    objective.span = range(0)
    assert ms.tune(problems=problems, **options) == expected
    assert objective.count < 1.35 * whole
    count = objective.count
    assert (ms.tune(problems=problems, **options), objective.count) == (expected, count)


def test_a_short_outage_changes_no_figure():
    objective = Flaky()
    expected = ms.tune(problems=quartics(12, objective), **QUICK).rows[0]
    objective.span = range(objective.count * 3 // 2, objective.count * 3 // 2 + 4)
    row = ms.tune(problems=quartics(12, objective), **QUICK).rows[0]
    assert (row.settings, row.fom, row.calls) == (
        expected.settings,
        expected.fom,
        expected.calls + 5,
    )


def test_other_data_or_code_get_a_new_study_and_an_unseeded_solver_keeps_its_own(tmp_path):
    def problems(scale):
        return bowls(12, fun=lambda x, centre: bowl(x * [1, scale], centre))

    options = QUICK | FOREIGN | {"budget": 10, "storage": tmp_path / "study.log"}
    ms.tune(problems=problems(1.0), **options)
    assert ms.tune(problems=problems(1.5), **options) == ms.tune(
        problems=problems(1.5), **options | {"storage": None}
    )
    options["solver"] = lambda fun, x0, gain: descent(fun, x0, gain * np.random.uniform(0.5, 1))
    assert ms.tune(problems=problems(1.0), **options) == ms.tune(problems=problems(1.0), **options)


def test_a_study_is_a_good_citizen_beside_another_in_its_file(tmp_path, monkeypatch):
    def theirs():
        return optuna.storages.JournalStorage(JournalFileBackend(str(path)))

    def append_after_another(self, logs):
        other = optuna.create_study(storage=theirs(), study_name=f"other {next(count)}")
        other.optimize(lambda trial: trial.suggest_float("z", 0, 1), n_trials=1)
        append(self, logs)

    path, count, append = tmp_path / "study.log", itertools.count(), storage._SafeFile.append_logs
    monkeypatch.setattr(storage._SafeFile, "append_logs", append_after_another)
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    table = ms.tune("parabolic", 2, **FOREIGN, runs=4, storage=path, **QUICK | {"budget": 10})
    store = theirs()
    studies = {
        name: optuna.load_study(study_name=name, storage=store)
        for name in optuna.get_all_study_names(store)
    }
    (ours,) = [study for name, study in studies.items() if not name.startswith("other")]
    assert {len(study.trials) for study in studies.values() if study is not ours} == {1}
    assert tuple(trial.params["gain"] for trial in ours.trials) == table.history[0].settings["gain"]
    assert [trial.state.name == "COMPLETE" for trial in ours.trials] == list(
        map(bool, table.history[0].complete)
    )
    assert {trial.state.name for trial in ours.trials} == {"COMPLETE", "PRUNED"}
    assert all(trial.duration.total_seconds() > 0 for trial in ours.trials[1:])


@EITHER
def test_the_forecast_is_said_before_the_search_and_a_limit_is_kept(solver, capsys):
    if solver:
        solver = solver | {"space": {"gain": {"start": 0.15, "min": 0.05, "max": 0.6}}}
    options = QUICK | solver | {"budget": 30, "progress": None}
    options["problems"] = bowls(30) if solver else quartics(30)
    (row,) = ms.tune(**options).rows
    assert f"about {float(f'{row.expected_calls:.2g}'):,.0f} calls" in capsys.readouterr().err
    assert 0.5 < row.expected_calls / row.calls < 2
    (limited,) = ms.tune(max_calls=row.calls // 2, **options).rows
    assert row.calls / 4 < limited.calls <= row.calls / 2
    assert ("Within the limits" in limited.note, limited.runs >= 4) == (True, True)
    assert limited.tuned or not solver  # whose gain is large enough to show on a few problems
    (hurried,) = ms.tune(max_time=0, **options).rows
    assert (hurried.tuned, "no room for a search" in hurried.note) == (False, True)


@pytest.mark.parametrize(("start", "is_promising"), [(0.02, True), (0.5, False)])
def test_a_pilot_says_whether_the_settings_matter(start, is_promising):
    space = {"gain": GAIN["gain"] | {"start": start}}
    options = QUICK | {"solver": descent, "space": space, "problems": bowls(60), "budget": 200}
    (row,) = ms.tune(pilot=True, **options).rows
    assert (row.promising, row.tuned, row.settings) == (is_promising, False, {"gain": start})
    assert row.calls < row.expected_calls / 5


def test_a_score_on_the_users_problems_is_what_minimize_gives():
    problems, factors = quartics(6) + bowls(6, 3), ms.Factors(1, 1.5, 0.4, 0.4)
    found = ms.score(factors, problems=problems)
    given = [
        ms.minimize(*each, method="nelder-mead", factors=factors).nfev
        / ms.minimize(*each, method="nelder-mead").nfev
        for each in problems
    ]
    assert found.runs == 12
    assert found.gain == pytest.approx(1 - np.exp(np.log(given).mean()))
    assert ms.score({"gain": 0.5}, problems=bowls(5), **FOREIGN).gain > 0.9


def test_a_score_of_a_learned_table_is_that_of_its_prior():
    problems = growth_fits(7, 0)
    prior = ms.tune(journals=[ms.minimize(*each) for each in problems[:3]])
    with pytest.warns(OptimizeWarning, match="very high start"):
        found = ms.score(prior, problems=problems[3:])
    given = whole_solves(problems[3:], prior=prior) / whole_solves(problems[3:])
    assert found.gain == pytest.approx(1 - given)


def test_another_solvers_gain_is_also_stated_in_whole_solves():
    def stopping(fun, x0, gain):
        descent(fun, x0, gain, tolerance=1e-5)

    table = ms.tune(solver=stopping, space=GAIN, problems=bowls(14), **QUICK)
    whole = ms.score(table, problems=bowls(14, seed=1), solver=stopping, cost="stop")
    assert table.rows[0].comparisons["whole_solves"].value == pytest.approx(whole.gain, abs=0.02)
    assert all(part in " ".join(str(table).split()) for part in ("gain from 0.02", "solves repay"))


def test_a_pipe_gets_lines_of_progress_and_a_summary_in_words(command, monkeypatch):
    monkeypatch.setattr(progress, "LEAST_SECONDS", 0.01)
    options = "--dims", 2, "--budget", 10, "--runs", 2, "--n-jobs", 1
    _, output, errors = command("tune", "--profile", "model", *options)
    assert ("% done" in errors, "handover" in output.splitlines()[1]) == (True, False)
    assert "use the shipped general table" in " ".join(command("tune", *options)[1].split())
