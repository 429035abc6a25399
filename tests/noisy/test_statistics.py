import math

import numpy as np
import pytest
from scipy import stats

from metasimplex.noisy.interval import summarize
from metasimplex.noisy.regression import Window, fit


def test_the_interval_of_symmetric_values_is_students():
    values = [1.0, 2.0, 4.0, 6.0, 7.0]
    found = summarize(values)
    assert (found.low, found.high) == pytest.approx(stats.t.interval(0.95, 4, 4, stats.sem(values)))
    assert (found.mean, found.standard_error) == pytest.approx((4, stats.sem(values)))


@pytest.mark.parametrize(
    "law", [stats.norm(), stats.t(3), stats.expon()], ids=["normal", "t", "skew"]
)
def test_the_interval_covers_the_mean(law):
    found = [summarize(row) for row in law.rvs((3000, 40), random_state=0).tolist()]
    assert 0.94 < np.mean([each.low < law.mean() < each.high for each in found]) < 0.972


@pytest.mark.parametrize("dim", [1, 3, 14])
def test_the_fit_finds_a_quadratic_under_block_effects_and_outliers(dim):
    rng = np.random.default_rng(dim)
    places = rng.normal(size=(6000, dim)) / math.sqrt(dim + 2)
    gradient, root = rng.normal(size=dim), rng.normal(size=(dim, dim))
    hessian, blocks = root @ root.T / dim, np.arange(6000) // 30
    values = places @ gradient + 0.5 * np.einsum("ij,jk,ik->i", places, hessian, places)
    values += 0.1 * rng.normal(size=200)[blocks] + 0.02 * rng.standard_t(1.5, size=6000)
    window, surface = Window(places, values, blocks, np.ones(6000)), None
    for _ in range(3):
        surface = fit(window, surface.hessian if surface else np.zeros((dim, dim)), 0.02, 1.0)
    assert surface.gradient == pytest.approx(gradient, abs=0.02)
    assert surface.hessian == pytest.approx(hessian, abs=0.1)
    assert np.abs(surface.gradient - gradient).max() < 5 * surface.slope_error < 0.05
