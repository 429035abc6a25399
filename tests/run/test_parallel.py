import os
import threading
import time

import joblib
import numpy as np
import pytest
from scipy.optimize import OptimizeWarning, rosen

import metasimplex as ms


@pytest.mark.parametrize(
    "options", [{}, {"noisy": True, "max_evals": 200}, {"method": "DN-IR", "max_evals": 200}]
)
def test_the_answer_does_not_depend_on_the_workers(options):
    def objective(x, rng):
        time.sleep(0.002 * (hash(x.tobytes()) % 2))
        return rosen(x) + rng.normal() * x[0]

    alone = ms.minimize(objective, [-1.2, 1], **options)
    with joblib.parallel_config(backend="threading"):
        assert ms.minimize(objective, [-1.2, 1], n_jobs=5, **options).history.equals(alone.history)


def test_a_python_objective_runs_in_other_processes():
    history = ms.minimize(lambda x: float(os.getpid()), [1, 2, 3], max_evals=4, n_jobs=2).history
    assert os.getpid() not in set(history.fun)


def test_a_first_simplex_runs_at_once():
    meeting = threading.Barrier(4, timeout=20)
    with pytest.warns(OptimizeWarning, match="cannot be copied"):
        result = ms.minimize(lambda x: float(meeting.wait()), [1, 2, 3], max_evals=4, n_jobs=4)
    assert sorted(result.history.fun) == [0, 1, 2, 3]


def test_a_shared_generator_is_not_copied_into_the_same_noise():
    rng = np.random.default_rng(0)
    with pytest.warns(OptimizeWarning, match="parameter named rng"):
        result = ms.minimize(
            lambda x: x @ x + rng.normal(), [1], noisy=True, max_evals=100, n_jobs=2
        )
    assert result.history.fun.is_unique


def test_an_exception_does_not_lose_the_rest_of_its_batch(tmp_path):
    def objective(x):
        if x.tolist() == [1, 2, 3]:
            raise KeyError("mesh")
        return rosen(x)

    path = tmp_path / "run.jsonl"
    with joblib.parallel_config(backend="threading"), pytest.raises(KeyError, match="mesh"):
        ms.minimize(objective, [1, 2, 3], n_jobs=2, journal=path)
    calls = []
    result = ms.minimize(lambda x: calls.append(x) or rosen(x), [1, 2, 3], journal=path)
    assert result.nfev - len(calls) == 3


def test_speculation_takes_the_same_moves_in_fewer_rounds():
    def run(speculate):
        options = {"method": "nelder-mead", "bounds": (-2, 2), "max_iterations": 60}
        optimizer, rounds = ms.Optimizer([-1.2, 1], speculate=speculate, **options), 0
        while not optimizer.done:
            optimizer.tell(map(rosen, optimizer.ask()))
            rounds += 1
        return optimizer.result(), rounds

    (plain, plain_rounds), (eager, eager_rounds) = run(False), run(True)
    assert eager.moves == plain.moves
    assert set(plain.history.fun) < set(eager.history.fun)
    assert eager_rounds == 61 < 0.65 * plain_rounds
