"""A journal outlives the release that wrote it. An odd `step` stands in for a change of path."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest

import metasimplex as ms
from metasimplex.run import configuration
from metasimplex.service.runs import Runs
from tests.stored_runs import RUNS, valley

FIXTURES = Path(__file__).parents[1] / "fixtures" / "release_3cd34f5"
RESULTS = json.loads((FIXTURES / "results.json").read_text())
PATHS = pytest.mark.parametrize("change", [{}, {"step": 0.123}], ids=["as it was", "another path"])


def refusing(x, rng=None):
    raise AssertionError("the objective was called")


def without_calls(run):
    return run | {"fun": refusing if run.get("noisy") else lambda x: refusing(x)}


def evaluations(path):
    return [line for line in map(json.loads, path.read_text().splitlines()) if "fun" in line]


def assert_equal(first, second):
    np.testing.assert_equal(dict(first), dict(second))
    assert first.history.equals(second.history)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


@PATHS
@pytest.mark.parametrize("name", RUNS)
def test_an_ended_journal_gives_its_recorded_result(name, change, path):
    shutil.copy(FIXTURES / f"{name}.jsonl", path)
    result = ms.minimize(**without_calls(RUNS[name]), **change, journal=path)
    for field, recorded in RESULTS[name].items():
        np.testing.assert_equal(result[field], recorded, field)
    assert result.history.fun.tolist() == [line["fun"] for line in evaluations(path)]
    assert path.read_bytes() == (FIXTURES / f"{name}.jsonl").read_bytes()


@PATHS
@pytest.mark.parametrize("name", RUNS)
def test_an_unended_journal_keeps_its_evaluations_and_replays_exactly(name, change, path):
    shutil.copy(FIXTURES / f"{name}_unended.jsonl", path)
    paid, run = [line["fun"] for line in evaluations(path)], RUNS[name] | change
    result = ms.minimize(**run, journal=path)
    assert result.history.fun.tolist()[: len(paid)] == paid
    assert result.nfev == len(evaluations(path))
    assert result.x == pytest.approx(RESULTS[name]["x"], abs=0.4 if "noisy" in run else 1e-4)
    lines = path.read_text().splitlines(True)
    path.write_text("".join(lines[:-4]))  # a kill, after any restart
    assert_equal(ms.minimize(**run, journal=path), result)
    assert path.read_text() == "".join(lines)


def test_the_method_is_told_what_an_unended_journal_holds(path, monkeypatch):
    def hill(x):
        return math.nan if x[0] < -1.25 else -valley(x[::2]), x[0]

    run = {"fun": hill, "x0": [-1.2, 7, 1], "bounds": [(-5, 5), (7, 7), (-5, 5)], "journal": path}
    run |= {"maximize": True, "output_bounds": [(None, 0.5)]}
    first, tasks, begin = ms.minimize(**run, step=-0.2, max_evals=15), [], configuration.strategy
    monkeypatch.setattr(configuration, "strategy", lambda *all: tasks.append(all[1]) or begin(*all))
    ms.minimize(**run, step=0.123, max_evals=20)
    points, evaluation, _ = tasks[-1].start.known
    assert points.tolist() == first.history[["x0", "x2"]].to_numpy().tolist()
    assert evaluation.values.tolist() == (-first.history.fun).fillna(math.inf).tolist()
    assert math.inf in evaluation.values
    assert evaluation.constraints[:, 0].tolist() == (points[:, 0] - 0.5).tolist()
    assert tasks[-1].start.point.tolist() == first.x[::2].tolist()


@pytest.mark.parametrize("name", ["exact", "constrained", "noisy", "outputs"])
def test_the_whole_result_comes_back_when_the_path_is_lost(name, path):
    first = ms.minimize(**RUNS[name], journal=path)
    again = ms.minimize(**without_calls(RUNS[name]), step=0.123, journal=path)
    assert_equal(again, first)


@pytest.mark.parametrize(
    ("before", "after", "goes_on"),
    [
        ({}, {"max_evals": 10**5}, False),
        ({}, {"factors": "standard"}, False),
        ({"xatol": 1e-2}, {"xatol": 1e-1}, False),
        ({"xatol": 1e-2}, {"xatol": 1e-6}, True),
        ({"fatol": 1e-2}, {}, True),
        ({}, {"method": "lcnm"}, True),
        ({}, {"starts": 2}, True),
        ({"max_evals": 9}, {"max_evals": 9, "method": "auto"}, False),
        ({"max_evals": 9}, {"max_evals": 19, "step": 0.123}, True),
        ({"max_iterations": 5}, {"max_iterations": 5}, False),
        ({"max_iterations": 5}, {"max_iterations": 9}, True),
        ({"callback": lambda x: next(iter(()))}, {}, True),
    ],
)
def test_an_ended_run_goes_on_only_if_more_is_asked(before, after, goes_on, path):
    run = RUNS["exact"] | {"method": "nelder-mead", "journal": path}
    first, paid = ms.minimize(**run | before), len(evaluations(path))
    again = ms.minimize(**run | after)
    assert (len(evaluations(path)) > paid) == goes_on
    assert goes_on or (again.x.tolist(), again.message) == (first.x.tolist(), first.message)


def test_advice_can_be_followed_in_the_same_journal(path):
    def shelf(x):
        return min(1.0, (x[0] - 1e6) ** 2 / 1e10)

    run = {"fun": shelf, "x0": [0], "method": "nelder-mead", "journal": path}
    assert ms.minimize(**run, step=1e-6).reason == "flat"
    assert ms.minimize(**run, step=1e6).success


def test_an_inherited_answer_still_counts_its_failed_replications(path):
    def flaky(x, rng):
        return math.nan if rng.random() < 0.2 else x @ x + rng.normal()

    run = {"fun": flaky, "x0": [3, 3], "noisy": True, "max_evals": 300, "journal": path}
    run["common_random_numbers"] = False  # or the noise cancels, and some of the budget is left
    failures = ms.minimize(**run).message.split(". ")[-1]
    path.write_text("".join(path.read_text().splitlines(True)[:-1]))
    message = ms.minimize(**run, step=0.123).message
    assert "replications at x failed" in failures
    assert failures in message
    assert "the journal's answer" in message


def test_a_damaged_end_line_is_named(path):
    path.write_text((FIXTURES / "exact.jsonl").read_text().replace('"reason"', '"raisin"'))
    with pytest.raises(ValueError, match=r"end line of .* is damaged: it lacks the key 'reason'"):
        ms.minimize(**RUNS["exact"], journal=path)


@PATHS
def test_the_runs_of_a_service_survive(change, tmp_path):
    shutil.copytree(FIXTURES / "service", tmp_path, dirs_exist_ok=True)
    for record in tmp_path.glob("runs/*/run.json"):
        stored = json.loads(record.read_text())
        stored["problem"]["variables"]["a"] |= change
        record.write_text(json.dumps(stored))
    runs, ended, unended = Runs(tmp_path), RESULTS["service_ended"], RESULTS["service_unended"]
    with runs.using(ended["id"]) as exchange:
        assert exchange.ask() == {"done": True, "points": []}
        assert exchange.result() == ended["result"]
    with runs.using(unended["id"]) as exchange:
        for field in ("x", "fun", "nfev", "told"):
            assert exchange.result()[field] == unended["result"][field]
        while points := exchange.ask()["points"]:
            exchange.tell({each["id"]: valley([*each["x"].values()]) for each in points})
        assert exchange.result()["x"] == pytest.approx({"a": 1, "b": 1}, abs=1e-4)


def test_an_end_line_with_the_whole_result_and_its_options(path):
    """Never regenerate the fixture."""
    shutil.copy(FIXTURES.with_name("journal_v2_whole_result.jsonl"), path)
    end, run = json.loads(path.read_text().splitlines()[-1])["end"], RUNS["constrained"]
    result = ms.minimize(**without_calls(run), xatol=1e-3, step=0.123, journal=path)
    assert result.final_simplex[0].tolist() == end["final_simplex"][0]
    assert (result.nit, result.nfev, result.active) == (end["nit"], end["nfev"], end["active"])
    assert ms.minimize(**run, xatol=1e-7, journal=path).nfev > end["nfev"]
