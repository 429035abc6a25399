import logging
import signal
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen

import metasimplex as ms

START = [-1.2, 1.0, -1.2, 1.0]
TIMES = np.linspace(0, 4, 20)
MIXING = np.eye(6) + np.random.default_rng(0).uniform(-0.4, 0.4, (6, 6))


def bowl(x):
    return float(np.square(MIXING[: len(x), : len(x)] @ (x - np.arange(len(x)) - 3)).sum())


def decay(x):
    return x[0] * np.exp(-x[1] * TIMES) + x[2] - (3 * np.exp(-1.3 * TIMES) + 0.5)


DISC = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
# Each has its objective, start, options, answer, and the least speed-up on eight workers.
MODES = {
    "bounds": (rosen, [-1.2, 1], {"bounds": [(None, 0.5), (None, None)]}, [0.5, 0.25], 2.5),
    "linear": (
        lambda x: x @ x,
        [3, 2, 1],
        {"constraints": LinearConstraint([1, 1, 1], 3)},
        [1] * 3,
        2,
    ),
    "nonlinear": (lambda x: x.sum(), [0.1, 0.2, 0, 0.3], {"constraints": DISC}, [-0.5] * 4, 2),
    "residuals": (decay, [1, 3, 1], {"residuals": True}, [3, 1.3, 0.5], 1.5),
    "log": (decay, [1, 3, 1], {"residuals": True, "log": True}, [3, 1.3, 0.5], 1.5),
    "kinks": (lambda x: np.abs(MIXING[:3, :3] @ (x - 1)).sum(), [3, -2, 2], {}, [1] * 3, 2),
    "whole numbers": (bowl, [20] * 4, {"increments": 1}, [3, 4, 5, 6], 2),
    "mixed": (bowl, [20] * 3, {"increments": [1, 1, 0]}, [3, 4, 5], 2),
    "simplex": (bowl, [1] * 6, {"method": "nelder-mead"}, np.arange(6) + 3, 2),
    "many": (lambda x: np.arange(1, 41) @ (x - 1) ** 2, [3] * 40, {}, [1] * 40, 4),
    "starts": (rosen, [-1.2, 1], {"starts": 2}, [1, 1], 3),
}


@pytest.mark.parametrize("mode", MODES)
def test_eight_workers_save_rounds_in_every_mode(mode):
    objective, start, options, answer, least = MODES[mode]
    serial, result = (ms.minimize(objective, start, batch=size, **options) for size in (1, 8))
    assert result.success
    assert result.x == pytest.approx(answer, abs=2e-3)
    assert result.nfev / 8 <= result.rounds <= serial.nfev / least


def test_eight_workers_take_a_third_of_the_rounds_along_a_valley():
    """It has three variables, since with four it has a second minimum."""
    calls = rounds = 0
    for seed in range(8):
        start = [-1.2, 1, 1] + (seed > 0) * np.random.default_rng(seed).uniform(-0.1, 0.1, 3)
        serial, result = (ms.minimize(rosen, start, batch=size) for size in (1, 8))
        assert (result.success, result.x) == (True, pytest.approx(1, abs=2e-3))
        assert result.nfev / 8 <= result.rounds
        calls, rounds = calls + serial.nfev, rounds + result.rounds
    assert rounds <= calls / 3


def test_rounds_notice_a_kink_from_any_start():
    objective, start, *_ = MODES["kinks"]
    starts = start * np.random.default_rng(0).normal(1, 0.1, (10, 3))
    rounds = [ms.minimize(objective, each, batch=8).rounds for each in starts]
    assert max(rounds) < ms.minimize(objective, start).nfev / 2


@pytest.mark.parametrize("residuals", [False, True])
@pytest.mark.parametrize("paired", [False, True])
def test_a_noisy_run_fills_its_rounds(residuals, paired):
    def objective(x, rng):
        errors = x - 1 + 0.1 * rng.normal(size=3) * (1 + x**2) / 2
        return errors if residuals else (x - 1) @ (x - 1) + errors[0] - x[0]

    options = {"residuals": residuals, "common_random_numbers": paired, "max_evals": 400}
    result = ms.minimize(objective, [3, -2, 2], noisy=True, batch=8, **options)
    assert result.x == pytest.approx([1] * 3, abs=0.1)
    assert result.nfev > 6 * result.rounds


def test_a_batch_of_one_is_the_serial_run():
    assert ms.minimize(rosen, START, batch=1).history.equals(ms.minimize(rosen, START).history)


def test_enough_workers_measure_a_quadratic_in_the_first_round():
    optimizer = ms.Optimizer([4.0] * 5, batch=32, step=6)
    for _ in range(2):
        optimizer.tell([bowl(x) for x in optimizer.ask()])
    assert optimizer.result().fun < 1e-3 * bowl(np.full(5, 4.0))


def test_two_workers_save_rounds_in_many_variables_too():
    def ellipsoid(x):
        return np.geomspace(1, 1e4, 9) @ (x - 2) ** 2

    serial, paired = (ms.minimize(ellipsoid, np.ones(9), batch=batch) for batch in (1, 2))
    assert paired.success
    assert paired.rounds < serial.nfev / 1.4


def test_a_result_claims_no_rounds_or_failures_that_it_has_not_seen(tmp_path):
    optimizer = ms.Optimizer(START, batch=4)
    assert "No finite value" not in optimizer.result().message
    serial = ms.minimize(rosen, START, journal=tmp_path / "run.jsonl")
    again = ms.minimize(rosen, START, journal=tmp_path / "run.jsonl", batch=8)
    assert (again.nfev, "rounds" in again) == (serial.nfev, False)


def test_the_path_follows_the_batch_and_not_the_workers():
    alone = ms.minimize(rosen, [-1.2, 1], batch=6)
    with joblib.parallel_config(backend="threading"):
        assert ms.minimize(rosen, [-1.2, 1], batch=6, n_jobs=3).history.equals(alone.history)


@settings(max_examples=20)
@given(
    st.integers(0, 10**6),
    st.integers(1, 5),
    st.integers(2, 40),
    st.sampled_from(["auto", "nelder-mead"]),
)
def test_rounds_keep_to_the_batch_the_bounds_and_the_budget(seed, dim, batch, method):
    rng = np.random.default_rng(seed)
    lower, budget = rng.normal(size=dim) + 3, int(rng.integers(1, 250))
    bounds = optimize.Bounds(lower, lower + rng.choice([1e-3, 1, np.inf], dim))
    optimizer = ms.Optimizer(lower, method=method, bounds=bounds, batch=batch, max_evals=budget)
    rounds = 0
    while not optimizer.done:
        points, rounds = optimizer.ask(), rounds + 1
        assert 1 <= len(points) <= batch
        assert ((bounds.lb <= points) & (points <= bounds.ub)).all()
        optimizer.tell([np.nan if rng.random() < 0.03 else bowl(x) for x in points])
    assert optimizer.result().nfev <= budget
    assert optimizer.result().rounds == rounds


@pytest.mark.parametrize("batch", [2, 32])
@pytest.mark.parametrize("method", ["auto", "nelder-mead"])
def test_no_success_at_a_saddle_or_on_a_plateau(batch, method):
    options = {"batch": batch, "method": method}
    saddle = ms.minimize(lambda x: x[0] * x[1] + (x**4).sum(), [0, 0, 0], **options)
    assert saddle.fun == pytest.approx(-1 / 8)
    assert not ms.minimize(lambda x: np.floor(x).sum() ** 2, [3.5, 2.5], **options).success


def test_the_default_budget_allows_a_thousand_rounds(tmp_path):
    ms.Optimizer(START, batch=100, journal=tmp_path / "run.jsonl").close()
    assert '"budget": 104000' in (tmp_path / "run.jsonl").read_text()


@pytest.mark.parametrize(("first", "second"), [(8, 3), (1, 8), (8, 1)])
def test_a_run_resumes_with_another_batch_and_repeats_no_call(tmp_path, first, second):
    calls, path = [], tmp_path / "run.jsonl"

    def objective(x):
        calls.append(tuple(x))
        return rosen(x)

    ms.minimize(objective, START, batch=first, max_evals=100, journal=path)
    result = ms.minimize(objective, START, batch=second, journal=path)
    assert result.success
    assert result.nfev == len(calls) == len(set(calls))


SCRIPT = """
import itertools, os, signal, sys, joblib, metasimplex as ms
from scipy.optimize import rosen

numbers = itertools.count(1)

def objective(x):
    if next(numbers) == 45:
        os.kill(os.getpid(), signal.SIGKILL)
    return rosen(x)

ms.minimize(objective, [-1.2, 1.0, -1.2, 1.0], batch=8, journal=sys.argv[1])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX signals")
def test_a_kill_in_the_middle_of_a_round_loses_no_value(tmp_path):
    path, calls = tmp_path / "run.jsonl", []
    assert subprocess.run([sys.executable, "-c", SCRIPT, path]).returncode == -signal.SIGKILL
    resumed = ms.minimize(lambda x: calls.append(x) or rosen(x), START, batch=8, journal=path)
    whole = ms.minimize(rosen, START, batch=8)
    assert resumed.history.equals(whole.history)
    assert (len(calls), resumed.rounds) == (whole.nfev - 44, whole.rounds)


@pytest.mark.parametrize(("options", "times"), [({}, 1), ({"batch": 4}, 0), ({"n_jobs": 1}, 0)])
def test_idle_workers_are_pointed_out_once(caplog, options, times):
    with joblib.parallel_config(backend="threading"), caplog.at_level(logging.WARNING):
        ms.minimize(rosen, [-1.2, 1], **{"n_jobs": 4} | options)
    assert caplog.text.count("batch=4 would use them") == times


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"batch": 0}, "batch"),
        ({"batch": 2.5}, "batch"),
        ({"batch": 4, "method": "lcnm"}, "batch needs"),
    ],
)
def test_a_bad_batch_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ms.minimize(rosen, START, **options)


def test_the_file_and_the_command_take_it_and_a_variable_may_have_its_name(command, tmp_path):
    Path(tmp_path, "sim.py").write_text("def cost(x): return (x[0] - 3) ** 2 + (x[1] - 1) ** 4")
    text = 'objective = "sim.py:cost"\nbatch = 4\n[variables]\nbatch = 32\nprior = 2'
    (path := tmp_path / "problem.toml").write_text(text)
    for flags, batch in [((), 4), (("--batch", 9), 9)]:
        result = ms.minimize(lambda x: (x[0] - 3) ** 2 + (x[1] - 1) ** 4, [32, 2], batch=batch)
        expected = f"{result.nfev} evaluations in {result.rounds} rounds"
        assert expected in command("minimize", path, "--quiet", *flags)[1]
