"""Tuning a solver that is a Python function."""

import json
import os
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import differential_evolution

import metasimplex as ms
from metasimplex.report.page import page
from metasimplex.tables.setting import read_space
from metasimplex.tuning.race import Race
from tests.solvers import GAIN, QUICK, WELLS, bowl, bowls, calls_on_a_well, descent

MIXED = GAIN | {
    "number": {"start": 5, "min": -3, "max": 30, "increment": 1},
    "reflection": {"start": "best", "choices": ["best", "=random", None]},
    "dim": {"start": 0.0, "min": -1, "max": 1},
}


def mixed(fun, x0, gain, number, reflection, dim):
    assert (type(number), -3 <= number <= 30, -1 <= dim <= 1) == (int, True, True)
    descent(fun, x0, gain * (1 if reflection == "=random" else 0.2))


@pytest.mark.parametrize(
    "search", [{}, {"search": "koshel"}, {"sampler": "cmaes"}, {"sampler": "random"}]
)
def test_the_gain_is_that_of_the_closed_form_and_the_defaults_come_first(search):
    table = ms.tune(solver=descent, space=GAIN, **WELLS | search)
    advice = ms.recommend(2, table=table)
    expected = 1 - calls_on_a_well(advice.settings["gain"], 2) / calls_on_a_well(0.02, 2)
    assert advice.gain == pytest.approx(expected, abs=1e-4)
    assert advice.gain > 0.9
    assert table.history[0].settings["gain"][0] == 0.02
    assert advice.code == f"descent(fun, x0, **{advice.settings})"


def test_settings_of_every_kind_and_name_are_tuned_stored_and_drawn(tmp_path):
    table = ms.tune(solver=mixed, space=MIXED, **WELLS | {"dims": [2, 4], "budget": 41})
    assert [each["reflection"] for each in table.settings.values()] == ["=random"] * 2
    table.save(tmp_path / "table.json")
    assert json.loads((tmp_path / "table.json").read_text())["version"] == 4
    assert ms.Table.load(tmp_path / "table.json") == table
    between, beyond = (ms.recommend(dim, table=table) for dim in (3, 9))
    low, high = sorted(each["gain"] for each in table.settings.values())
    assert (low <= between.settings["gain"] <= high, type(between.settings["number"])) == (
        True,
        int,
    )
    assert (beyond.settings, beyond.gain, between.gain) == (table.settings[4], None, None)
    assert "unmeasured" in between.note
    assert "unmeasured" in beyond.note
    table.to_csv(tmp_path / "table.csv")
    assert "'=random" in (tmp_path / "table.csv").read_text()
    assert table.to_frame()["dim"].tolist() == [2, 4]
    assert "What mattered most: gain" in " ".join(str(table).split())
    assert "=random" in page(replace(table, rows=table.rows[:1]), "table")
    with pytest.raises(ValueError, match="holds settings for mixed, and no factors"):
        ms.minimize(sum, [1, 2], factors=table)


def test_version_4_opens():
    table = ms.Table.load(Path(__file__).parents[1] / "fixtures" / "table_v4.json")
    assert (table.solver["name"], table.settings[2]["reflection"]) == ("mixed", "=random")
    assert table.space == read_space("space", MIXED)


def test_a_solver_gets_the_extras_that_it_names_and_stays_in_the_bounds():
    seen, outside = [], []

    def solver(fun, x0, bounds, rng, max_evals, gain):
        seen.append((bounds.tolist(), max_evals, rng.random()))
        outside.append(fun(x0 + 100))
        descent(fun, x0, gain)

    def inside(x, centre):
        assert (x <= 9).all()
        return np.square(x - centre).sum()

    keys = "fun", "x0", "args"
    problems = [
        dict(zip(keys, each, strict=True), bounds=(0, 9), max_evals=90)
        for each in bowls(12, fun=inside)
    ]
    ms.tune(solver=solver, space=GAIN, problems=problems, **QUICK)
    assert {(str(bounds), most) for bounds, most, _ in seen} == {(str([[0.0, 9.0]] * 2), 90)}
    assert (len({draw for *_, draw in seen}), set(outside)) == (12, {np.inf})


def raising(fun, x0):
    raise KeyError("no such mode")


def swallowing(fun, x0):
    for _ in range(2000):
        try:  # noqa: SIM105
            fun(x0)
        except BaseException:
            pass


MISDEEDS = {
    "raised KeyError": raising,
    "raised SystemExit": lambda fun, x0: exit(3),
    "hung": lambda fun, x0: time.sleep(60),
    "not a point of 2 numbers": lambda fun, x0: fun("banana"),
    "without a call": lambda fun, x0: "banana",
}


def misbehaving(misdeed, fun, x0, gain):
    return misdeed(fun, x0) if gain > 0.5 else descent(fun, x0, gain)


@pytest.mark.parametrize("cause", MISDEEDS)
def test_a_candidate_that_fails_is_named_and_the_study_goes_on(cause):
    solver = partial(misbehaving, MISDEEDS[cause])
    (row,) = ms.tune(solver=solver, space=GAIN, timeout=0.3, **WELLS | {"sampler": "random"}).rows
    assert (row.tuned, row.settings["gain"] <= 0.5) == (True, True)
    assert "candidates failed" in row.note
    assert cause in row.note


@pytest.mark.parametrize("cause", MISDEEDS)
def test_defaults_that_crash_are_named_at_once(cause):
    runs = []

    def solver(fun, x0, gain):
        runs.append(gain)
        MISDEEDS[cause](fun, x0)

    with pytest.raises(ValueError, match=f"with its default settings, the solver .*{cause}"):
        ms.tune(solver=solver, space=GAIN, timeout=0.3, **WELLS)
    assert set(runs) == {0.02}
    assert len(runs) <= 5


def test_defaults_that_crash_cost_one_of_the_users_problems():
    solved = set()
    problems = bowls(12, fun=lambda x, centre: solved.add(centre[0]) or bowl(x, centre))
    with pytest.raises(ValueError, match="with its default settings"):
        ms.tune(solver=lambda fun, x0, gain: 1 / 0, space=GAIN, problems=problems, **QUICK)
    assert len(solved) == 1


def test_a_candidate_that_kills_its_worker_has_failed():
    solver = partial(misbehaving, lambda fun, x0: os._exit(9))
    options = WELLS | {"sampler": "random", "n_jobs": 2, "budget": 10}
    space = {"gain": GAIN["gain"] | {"max": 0.7}}
    (row,) = ms.tune(solver=solver, space=space, **options).rows
    assert (row.tuned, "exited with status 9" in row.note) == (True, True)


def test_a_solver_that_swallows_the_end_or_diverges_has_only_missed():
    def solver(fun, x0, gain):
        return swallowing(fun, x0) if gain < 0.1 else fun(x0) and fun(np.full(2, np.nan))

    (row,) = ms.tune(solver=solver, space=GAIN, **WELLS).rows
    assert (row.tuned, row.failure_rate, "failed" in row.note) == (False, 1, False)


def test_defaults_that_solve_nothing_are_tuned_all_the_same():
    space = {"gain": {"start": 1e-5, "min": 1e-6, "max": 0.05, "log": True}}
    (row,) = ms.tune(solver=descent, space=space, **WELLS).rows
    assert (row.standard_failure_rate, row.failure_rate, row.tuned) == (1, 0, True)


def test_without_a_clear_gain_the_row_keeps_the_defaults():
    (row,) = ms.tune(solver=descent, space={"gain": GAIN["gain"] | {"start": 0.5}}, **WELLS).rows
    assert (row.settings, row.tuned, row.gain_over_standard.value) == ({"gain": 0.5}, False, 0)
    assert "Keeps the default settings" in row.note


def test_a_run_that_has_lost_is_cut_off_and_all_calls_are_counted():
    counts = []

    def solver(fun, x0, gain):
        counts.append(0)

        def counted(x):
            counts[-1] += 1
            return fun(x)

        descent(counted, x0, gain)

    space = {"gain": {"start": 0.4, "min": 1e-4, "max": 0.4, "log": True}}
    (row,) = ms.tune(solver=solver, space=space, **WELLS | {"budget": 10}).rows
    capped = 4 * calls_on_a_well(0.4, 2)
    assert max(counts) == capped + 1  # the last is refused
    assert row.calls == sum(min(count, capped) for count in counts)


def test_koshels_search_scores_each_whole_number_once(monkeypatch):
    scored, run = [], Race.run
    monkeypatch.setattr(Race, "run", lambda *each: scored.append(each[1]["tenths"]) or run(*each))
    space = {"tenths": {"start": 1, "min": 1, "max": 9, "increment": 1}}
    solver = lambda fun, x0, tenths: descent(fun, x0, tenths / 10)  # noqa: E731
    table = ms.tune(solver=solver, space=space, search="koshel", **WELLS | {"budget": 100})
    assert table.settings == {2: {"tenths": 5}}
    assert len(scored) <= len(set(scored)) + 2


def test_the_error_at_a_budget_is_that_of_the_solvers_own_answer():
    def solver(fun, x0, max_evals, answers):
        points = x0 * np.random.default_rng(0).uniform(0, 2, (max_evals, len(x0)))
        best = points[np.argmin([fun(point) for point in points])]
        return {"start": x0, "best": (best, 0.0), "text": "done"}[answers]

    space = {"answers": {"start": "start", "choices": ["start", "best", "text"]}}
    (row,) = ms.tune("noisy", 1, solver=solver, space=space, runs=8, **QUICK).rows
    assert (row.settings, "returned 'done'" in row.note) == ({"answers": "best"}, True)


def test_differential_evolution_is_tuned_in_its_bounds_and_scored_alike():
    def solver(fun, x0, bounds, rng, popsize):
        differential_evolution(fun, bounds, popsize=popsize, rng=rng, tol=0, polish=False)

    space = {"popsize": {"start": 15, "min": 3, "max": 20, "increment": 1}}
    table = ms.tune("bounded", 2, solver=solver, space=space, runs=3, **QUICK | {"budget": 10})
    assert table.settings[2]["popsize"] < 15
    assert ms.score(table, 2, solver=solver, runs=12).gain_interval[0] > 0
    with pytest.raises(ValueError, match="give that as solver="):
        ms.score(table, 2)


@given(st.floats(0, 1), st.integers(-50, 50), st.integers(1, 40), st.sampled_from([1, 2, 0.25]))
def test_a_stepped_setting_stays_on_its_steps_and_in_its_range(share, start, steps, increment):
    keys = {"start": start, "min": start - 1.3, "max": start + steps * increment}
    setting = read_space("space", {"a": keys | {"increment": increment}})["a"]
    value = setting.at(share)
    assert (keys["min"] <= value <= keys["max"], (value - start) % increment) == (True, 0)
    assert setting.at(setting.share_of(value)) == value


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"space": None}, "space must name"),
        ({"space": {"gain": (0, 1)}}, "must have a start"),
        ({"space": {"gain": {"min": 0, "max": 1}}}, "lacks its start"),
        ({"space": {"gain": {"start": 2, "min": 0, "max": 1}}}, "must be from 0 to 1"),
        ({"space": {"gain": {"start": 1, "min": 0, "max": 1, "log": True}}}, "above 0"),
        ({"space": {"gain": {"start": 1, "min": 1, "max": 1}}}, "below its max"),
        ({"space": {"gain": {"start": 1, "min": 0, "mxa": 1}}}, "did you mean 'max'"),
        ({"space": {"gain": {"start": 3, "choices": [1, 2]}}}, "one of its choices"),
        ({"space": {"gain": {"start": 1, "choices": [1, sum]}}}, "a number, a text"),
        ({"space": {"gain": {"start": 1, "choices": [1, 2]}}, "search": "koshel"}, "choices"),
        ({"space": {"gian": GAIN["gain"]}}, "descent cannot be called so"),
        ({"solver": None}, "space goes with solver"),
        ({"solver": "r_optm", "space": None}, "did you mean 'r-optim'"),
        ({"solver": 3}, "must be a function"),
        ({"profile": "model"}, "smooth, bounded"),
        ({"profile": "noisy", "cost": "target"}, "must be 'error'"),
        ({"timeout": 0}, "above 0"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ms.tune(**{"solver": descent, "space": GAIN} | WELLS | options)
