import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Sample
from metasimplex.methods.variable_metric.bundle import Bundle
from metasimplex.methods.variable_metric.cutting_planes import proximal_step
from metasimplex.methods.variable_metric.settings import BundleSettings
from metasimplex.problem.bounds import read_bounds
from metasimplex.problem.task import SimplexRules, Start, Task
from metasimplex.tables.factors import Factors
from tests.local_searches import random_half_spaces, run, slsqp, termination_from


@given(
    st.integers(0, 10**6), st.integers(1, 9), st.integers(0, 4), st.sampled_from([1e-9, 1.0, 1e9])
)
def test_the_proximal_step_is_slsqps(seed, planes, count, unit):
    rng = np.random.default_rng(seed)
    slopes, errors = rng.normal(size=(planes, 4)), rng.exponential(0.3, planes)
    normals, gaps = faces = random_half_spaces(rng, count, 4)
    step, gain = proximal_step(unit * slopes, unit**2 * errors, faces._replace(gaps=unit * gaps))
    best = slsqp(
        lambda z: z[4] + z[:4] @ z[:4] / 2,
        np.zeros(5),
        lambda z: np.append(z[4] - slopes @ z[:4] + errors, gaps - normals @ z[:4]),
    )
    # The least-distance form changes the proximal term by up to 1%.
    assert step / unit == pytest.approx(best.x[:4], abs=0.02 * np.sqrt(-best.x[4]))
    assert gain / unit**2 == pytest.approx(-best.x[4], rel=0.02)
    assert (normals @ step / unit <= 1.02 * gaps + 1e-9).all()


def bundle_at(objective, start, seed, bounds=None):
    start = np.array(start, dtype=float)
    termination, dim = termination_from(start + 1, objective(start) + 1, bounds), len(start)
    box, rng = read_bounds(bounds, dim), np.random.default_rng(seed)
    centre = Sample(start, objective(start))
    task = Task(Start(start, np.ones(dim)), box, SimplexRules(Factors()), rng)
    return Bundle(centre, 1e-3 * np.eye(dim), task, termination, BundleSettings())


def descended(objective, start, seed, bounds=None):
    """Return whether the bundle method claims a stationary point, and its lowest value."""
    bundle, values = bundle_at(objective, start, seed, bounds), []
    claim = run(bundle.descend(Progress()), lambda x: values.append(objective(x)) or values[-1])
    return claim, min(values)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("objective", "start", "bounds", "least"),
    [
        (lambda x: np.abs(x - 1).max(), [0, 0, 0], None, 0),
        (lambda x: np.abs(x - 1).sum(), [0, 0, 0], (0, 0.5), 1.5),
        (lambda x: abs(x[0] - 1) + 10 * abs(x[1] - x[0] ** 2), [-1, 1], None, 0),
    ],
)
def test_the_bundle_method_follows_kinks_to_the_minimum(objective, start, bounds, least, seed):
    assert descended(objective, start, seed, bounds) == (True, pytest.approx(least, abs=1e-6))


@pytest.mark.parametrize("seed", range(3))
def test_a_maximum_along_a_curved_kink_is_left(seed):
    assert (
        descended(lambda x: 5 * abs(x @ x - 1) + x[0], [1, 0], seed)[1] < -0.9
    )  # from 1, and the minimum is -1


@pytest.mark.parametrize(
    ("floor", "is_minimum"),
    [
        (lambda t: 1e-9 * t - min(t + 0.005, 0) ** 2, False),  # a restart uphill misses the drop
        (lambda t: 1e-9 * t**2, True),
        (lambda t: 0, True),
    ],
)
def test_a_nearly_level_kink_is_stationary_only_if_it_falls_on_neither_side(floor, is_minimum):
    def valley(x):
        return abs(x[0] - x[1]) + floor(np.tanh(x.sum() - 2))

    claims = [run(bundle_at(valley, [1, 1], seed).is_stationary(), valley) for seed in range(20)]
    assert claims == [is_minimum] * 20
