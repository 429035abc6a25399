import zlib

import numpy as np
import pytest

from metasimplex.core.protocol import Sample
from metasimplex.methods.checks.repeatability import scatter
from metasimplex.problem.bounds import read_bounds
from tests.local_searches import run, termination_from

ORIGIN, ROWS = np.zeros(3), np.random.default_rng(0).normal(size=(200, 4))


def measured(objective):
    """Return what is found at the origin, along 30 random lines."""
    centre, box = Sample(ORIGIN, objective(ORIGIN)), read_bounds(None, 3)
    termination = termination_from(ORIGIN + 1, centre.value + 1)
    rngs = map(np.random.default_rng, range(30))
    return np.array([run(scatter(centre, box, termination, rng), objective) for rng in rngs])


@pytest.mark.parametrize(
    "objective",
    [
        lambda x: x @ x + 1e-5 * zlib.crc32(x.tobytes()) / 2**32,
        lambda x: x @ x + (x**2 @ [1, 3, 9]) % 1e-5,
        lambda x: 1e-5 * np.floor(x**2 @ [1, 3, 9] / 1e-5),
    ],
)
def test_errors_of_a_known_range_are_measured_on_most_lines(objective):
    found = measured(objective) / 1e-5
    assert np.mean((found > 0.5) & (found < 5)) > 0.7
    assert found.max() < 10


def test_errors_below_the_tolerance_are_measured_under_a_strong_curvature():
    found = measured(lambda x: 10 * x @ x + 1e-9 * zlib.crc32(x.tobytes()) / 2**32) / 1e-9
    assert np.mean((found > 0.1) & (found < 5)) > 0.7


@pytest.mark.parametrize(
    "objective",
    [
        lambda x: np.abs(x).sum() - np.abs(ROWS[:20, :3] @ x - 0.05 * ROWS[:20, 3]).sum() / 50,
        lambda x: np.cosh(10 * x).sum(),
        lambda x: np.abs(ROWS[:20, :3] @ x - 0.05 * ROWS[:20, 3]).sum(),
        lambda x: np.abs(ROWS[:, :3] @ x - 0.05 * ROWS[:, 3]).sum(),
        lambda x: np.abs(ROWS[:, :3] @ x - 0.01 * ROWS[:, 3]).max(),
    ],
)
def test_curvature_and_kinks_are_never_taken_for_errors(objective):
    assert measured(objective).max() < 1e-8
