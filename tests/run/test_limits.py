"""`target`, `max_time` and `progress`."""

import itertools
import math
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, rosen

import metasimplex as ms
from metasimplex.core import compiler
from metasimplex.run import replay

START = [-1.2, 1.0]


@pytest.mark.parametrize(
    "options", [{}, {"batch": 4}, {"starts": 3}, {"method": "nelder-mead"}, {"max_time": 1e6}]
)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_run_ends_at_the_first_value_that_meets_the_target(sign, options):
    values = []

    def objective(x):
        values.append(rosen(x))
        return sign * values[-1]

    result = ms.minimize(objective, START, target=sign * 0.1, maximize=sign < 0, **options)
    assert (result.reason, result.success, result.nfev) == ("target", True, len(values))
    assert sign * result.fun == values[-1] <= 0.1 < min(values[:-1])


def test_an_infeasible_point_does_not_meet_the_target():
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
    result = ms.minimize(np.sum, [-3, -3], constraints=disc, target=-1.2)
    assert result.reason == "target"
    assert -math.sqrt(2) - 1e-8 <= result.fun <= -1.2
    assert ms.minimize(np.sum, [-3, -3], constraints=disc, target=-2).reason == "converged"


def test_a_journal_goes_on_to_a_lower_target(tmp_path):
    run = {"fun": rosen, "x0": START, "journal": tmp_path / "run.jsonl"}
    first = ms.minimize(**run, target=1)
    again = ms.minimize(**run | {"fun": lambda x: 1 / 0}, target=1)
    assert (again.success, again.nfev) == (True, first.nfev)
    assert ms.minimize(**run, target=1e-3).nfev == ms.minimize(rosen, START, target=1e-3).nfev


@pytest.mark.parametrize("seed", range(3))
def test_under_noise_only_the_mean_can_meet_the_target(seed):
    rng = np.random.default_rng(seed)
    run = {"fun": lambda x: x @ x + rng.normal(), "x0": [4, 4], "noisy": True, "max_evals": 400}
    reached = ms.minimize(**run, target=3)
    assert (reached.reason, reached.nfev < 250) == ("target", True)
    assert max(reached.x @ reached.x, reached.interval[1]) <= 3
    missed = ms.minimize(**run, target=-1)
    assert missed.history.fun.min() < -1
    assert (missed.reason != "target", missed.nfev <= 400) == (True, True)


@pytest.fixture
def clock(monkeypatch):
    """Each look at it takes a second."""
    monkeypatch.setattr(replay, "time", SimpleNamespace(monotonic=itertools.count().__next__))


@pytest.mark.parametrize("options", [{}, {"batch": 4}, {"noisy": True}])
def test_no_call_begins_once_the_time_is_up(clock, options):
    calls = []
    result = ms.minimize(lambda x: calls.append(x) or rosen(x), START, max_time=10, **options)
    assert (result.reason, result.success, result.nfev, len(calls)) == ("max_time", False, 10, 10)


def test_a_run_that_was_out_of_time_resumes_on_its_path(clock, tmp_path):
    run = {"fun": rosen, "x0": START, "journal": tmp_path / "run.jsonl"}
    assert [ms.minimize(**run, max_time=10).nfev for _ in range(2)] == [10, 20]
    assert ms.minimize(**run).history.equals(ms.minimize(rosen, START).history)


def test_ask_and_tell_looks_at_the_clock(clock):
    optimizer = ms.Optimizer(START, max_time=3)
    for _ in range(3):
        optimizer.tell([rosen(x) for x in optimizer.ask()])
    assert (optimizer.done, optimizer.result().reason) == (True, "max_time")


def test_progress_is_shown_and_changes_nothing(capsys):
    threads, plain = threading.active_count(), ms.minimize(rosen, START)
    assert capsys.readouterr() == ("", "")
    assert ms.minimize(rosen, START, progress=True).history.equals(plain.history)
    out, shown = capsys.readouterr()
    assert (out, threading.active_count()) == ("", threads)
    assert shown.splitlines()[-1].startswith(f"converged after {plain.nfev} of 3000 evaluations")
    assert f"best {plain.fun:.8g} at x0=" in shown


@pytest.mark.parametrize(
    ("name", "value"),
    [("max_time", -1), ("max_time", "1h"), ("target", math.nan), ("progress", "no")],
)
def test_bad_limits_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        ms.minimize(rosen, START, **{name: value})


@pytest.mark.parametrize("is_terminal", [False, True])
def test_compiling_is_announced_once_and_only_on_a_terminal(is_terminal, monkeypatch, capsys):
    monkeypatch.setattr("sys.stderr.isatty", lambda: is_terminal)
    compiler._announce.cache_clear()
    cache = compiler._ForgivingCache(SimpleNamespace(load_overload=lambda: None))
    assert [cache.load_overload(), cache.load_overload()] == [None, None]
    assert capsys.readouterr().err.count("compiling") == is_terminal
