import math

import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats

from metasimplex.methods.noisy.samples import Cell
from metasimplex.methods.published import criteria
from metasimplex.methods.published.memory import Memory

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
    p_value = stats.f_oneway(*rows).pvalue
    assume(p_value < 0.99)  # a level must be below 1
    assert turns_at(lambda level: criteria.dominant_noise(level, False), cells_of(rows), p_value)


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
