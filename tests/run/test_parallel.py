import importlib
import os
import sys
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


HOLDERS = {
    "a global": "def f(x): return x @ x + rng.normal()",
    "a helper": "def draw(): return rng.normal()\ndef f(x): return x @ x + draw()",
    "a module": "import draws\ndef f(x): return x @ x + draws.rng.normal()",
    "an import": "def f(x):\n    from draws import rng as own\n    return x @ x + own.normal()",
    "a method": "class F:\n    def __call__(self, x): return x @ x + rng.normal()\nf = F()",
    "an object": "class S: pass\ns = S(); s.r = [rng]\ndef f(x): return x @ x + s.r[0].normal()",
    "a cache": "from functools import cache\n@cache\ndef own(): return np.random.default_rng(1)\n"
    "def f(x): return x @ x + own().normal()",
}


@pytest.fixture
def importable(tmp_path, monkeypatch):
    def write(name, source):
        (tmp_path / f"{name}.py").write_text(f"import numpy as np\n{source}\n")
        importlib.invalidate_caches()
        monkeypatch.delitem(sys.modules, name, raising=False)
        return importlib.import_module(name)

    monkeypatch.syspath_prepend(tmp_path)
    return write


@pytest.mark.parametrize("source", HOLDERS.values(), ids=HOLDERS)
def test_an_importable_generator_is_not_seeded_again_in_each_worker(importable, source):
    importable("draws", "rng = np.random.default_rng(7)")
    module = importable("noisy_model", f"rng = np.random.default_rng(42)\n{source}")
    with pytest.warns(OptimizeWarning, match="parameter named rng"):
        result = ms.minimize(module.f, [1], noisy=True, max_evals=30, n_jobs=2)
    assert result.history.fun.is_unique


def test_a_global_seed_does_not_give_every_worker_the_same_noise(importable):
    source = (
        "import time\nunused = np.random.default_rng(1)\nnp.random.seed(42)\n"
        "def f(x): return time.sleep(0.05) or np.random.normal()"
    )
    result = ms.minimize(importable("seeded", source).f, [1], noisy=True, max_evals=40, n_jobs=2)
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
