import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from metasimplex.noisy import criteria
from metasimplex.noisy.interval import summarize
from metasimplex.noisy.memory import Memory
from metasimplex.noisy.regression import Window, fit
from metasimplex.noisy.samples import Cell

SEEDS = st.integers(0, 10**6)


def cells_of(rows):
    return [Cell(np.array([float(index)]), list(row)) for index, row in enumerate(rows)]


def turns_at(criterion_for, cells, p_value):
    """A criterion is met exactly when its test, at that level, is not significant."""
    return criterion_for(0.999 * p_value)(cells) and not criterion_for(1.001 * p_value)(cells)


@given(SEEDS)
def test_dominant_noise_is_the_one_way_f_test(seed):
    rng = np.random.default_rng(seed)
    rows = [rng.normal(index / 3, size=rng.integers(3, 9)) for index in range(4)]
    p_value = min(0.99, stats.f_oneway(*rows).pvalue)
    assert p_value == 0.99 or turns_at(
        lambda level: criteria.dominant_noise(level, False), cells_of(rows), p_value
    )


def test_with_pairing_it_is_the_paired_t_test():
    rng = np.random.default_rng(0)
    rows = 100 * rng.normal(size=6) + rng.normal([[0], [3]], size=(2, 6))
    p_value = stats.ttest_rel(*rows).pvalue
    assert turns_at(lambda level: criteria.dominant_noise(level, True), cells_of(rows), p_value)
    assert p_value < 0.05 < stats.f_oneway(*rows).pvalue


def test_the_chi_square_test_follows_equation_6():
    rows = np.random.default_rng(1).normal([[0], [1], [2]], size=(3, 6))
    between = (rows.sum(axis=1) ** 2).sum() / 6 - rows.sum() ** 2 / 18
    p_value = stats.chi2.sf(between / (2 * rows.var(axis=1, ddof=1).mean()), 2)
    assert turns_at(lambda level: criteria.chi_square(level, False), cells_of(rows), p_value)


def test_lack_of_change_is_the_t_test_of_a_slope():
    bests = [9.0, 5.0, 4.0, 4.0, 3.8, 2.0]
    p_value = stats.linregress(range(5), bests[1:]).pvalue
    for level, expected in ((0.999 * p_value, True), (1.001 * p_value, False)):
        is_met = criteria.lack_of_change(level, 5)
        answers = [is_met(cells_of([[best]])) for best in bests]
        assert (answers[:4], answers[5]) == ([False] * 4, expected)


def test_simplex_size_is_met_when_the_size_stops_growing():
    is_met = criteria.simplex_size(0.01)
    simplexes = [[Cell(np.array([10.0])), Cell(np.array([10 + size]))] for size in (1, 2, 2.05, 1)]
    assert [is_met(cells) for cells in simplexes] == [False, False, True, True]


def test_a_value_is_retained_after_n_plus_one_iterations():
    is_met = criteria.retained_value()
    answers = [is_met(cells_of([[best], [9], [9]])) for best in (1, 1, 1, 1, 2)]
    assert answers == [False, False, False, True, False]


@given(SEEDS, st.integers(0, 300), st.sampled_from([1, math.inf]))
def test_memory_finds_what_a_scan_finds(seed, count, norm):
    points, memory = np.random.default_rng(seed).random((count + 1, 3)), Memory()
    for point in points[1:]:
        memory.add(Cell(point))
    distances = np.linalg.norm(points[1:] - points[0], ord=norm, axis=1)
    expected = [
        points[1 + index].tolist() for index in np.argsort(distances) if distances[index] <= 0.3
    ]
    assert [cell.point.tolist() for cell in memory.within(points[0], 0.3, norm)] == expected


def test_memory_does_not_look_at_far_points():
    class Counted(Cell):
        reads = 0

        def __getattribute__(self, name):
            Counted.reads += name == "point"
            return super().__getattribute__(name)

    memory = Memory()
    for point in np.random.default_rng(0).random((5000, 2)):
        memory.add(Counted(point))
    Counted.reads = 0
    assert memory.within(np.array([0.5, 0.5]), 0.02, math.inf)
    assert Counted.reads < 60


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
