import math

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import metasimplex as ms
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Request
from metasimplex.core.relay import drive
from metasimplex.core.stop import Stop
from metasimplex.run.configuration import configure
from metasimplex.run.keep_feasible import keep_feasible
from metasimplex.run.options import Options
from tests.objectives import Recorder

BALL = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, keep_feasible=True)
TARGET = np.array([1.5, 1.2, 1.8])
LEAST = (np.linalg.norm(TARGET) - 1) ** 2


def distance(x):
    assert x @ x <= 1
    return (x - TARGET) @ (x - TARGET)


@pytest.mark.parametrize("start", [0.1, 3.0], ids=["inside", "outside"])
@pytest.mark.parametrize("method", ["auto", "complex"])
def test_the_objective_is_only_called_inside(method, start):
    fun = Recorder(distance)
    result = ms.minimize(fun, [start] * 3, method=method, constraints=BALL, max_evals=400)
    assert result.fun == pytest.approx(LEAST, rel=1e-2)
    assert result.nfev == len(result.history) == len(fun.points)


@pytest.mark.parametrize("start", [0.1, 3.0], ids=["inside", "outside"])
@pytest.mark.parametrize("method", ["auto", "complex"])
def test_under_noise_the_answer_is_measured_inside(method, start):
    options = {"method": method, "constraints": BALL, "noisy": True, "max_evals": 600}
    result = ms.minimize(lambda x, rng: distance(x) + 0.01 * rng.normal(), [start] * 3, **options)
    assert result.replications > 1
    assert result.fun == pytest.approx(LEAST, rel=0.1)


@pytest.mark.parametrize(
    "options",
    [
        {"constraints": [BALL, LinearConstraint([[0.3, 0.7, -0.9]], 0.1, 0.1)]},
        {"constraints": BALL, "increments": 0.125},
    ],
)
def test_ask_offers_no_point_outside_and_a_journal_replays(options, tmp_path):
    options = options | {"max_evals": 80, "journal": tmp_path / "run.jsonl"}
    optimizer = ms.Optimizer([2, 2, 2], **options)
    while not optimizer.done:
        optimizer.tell(map(distance, optimizer.ask()))
    assert optimizer.result().nfev > 10
    assert ms.Optimizer([2, 2, 2], **options).result().history.equals(optimizer.result().history)


def test_only_the_marked_values_are_kept():
    both = NonlinearConstraint(lambda x: x**2, -np.inf, [1, 1], keep_feasible=[True, False])
    fun = Recorder(lambda x: -x.sum())
    ms.minimize(fun, [0.9, 3], constraints=both, max_evals=40)
    assert np.abs(fun.points).max(axis=0)[0] <= 1 < np.abs(fun.points).max(axis=0)[1]


@pytest.mark.parametrize("noisy", [False, True])
def test_with_no_feasible_point_the_objective_is_never_called(noisy, tmp_path):
    empty = NonlinearConstraint(lambda x: x @ x, -np.inf, -1, keep_feasible=True)
    for _ in range(2):
        options = {"constraints": empty, "noisy": noisy, "journal": tmp_path / "run.jsonl"}
        result = ms.minimize(lambda x: 1 / 0, [2, 2], **options)
        assert (result.reason, result.nfev, len(result.history)) == ("infeasible", 0, 0)
        assert result.maxcv == pytest.approx(1)


def test_a_method_is_told_the_constraints_and_cannot_be_refused_for_ever():
    task, told = configure(Options([0.0], constraints=BALL, output_bounds=[(None, 1)])).task, []

    def stubborn(task, progress):
        while True:
            told.append((yield Request(np.array([[2.0]]))))

    finish = drive(keep_feasible(stubborn, None, task, Progress()), lambda request: 1 / 0)
    assert finish.stop is Stop.STALLED
    assert told[0].values.tolist() == [math.inf]
    np.testing.assert_equal(told[0].constraints, [[3, math.nan]])
