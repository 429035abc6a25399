import numpy as np
import pytest
from scipy.spatial.distance import pdist

import metasimplex as ms
from metasimplex.methods.simplex.start import spanned_dimensions


def first_points(x0, **options):
    return ms.Optimizer(x0, **options).ask()


def test_axis_simplex_takes_one_step_per_variable():
    assert first_points([1, 2], step=[0.5, -3]).tolist() == [[1, 2], [1.5, 2], [1, -1]]


@pytest.mark.parametrize("dim", [1, 2, 7])
def test_regular_simplex_has_equal_edges(dim):
    points = first_points(np.arange(dim), step=0.3, initial_simplex="regular")
    np.testing.assert_allclose(pdist(points), 0.3)


def test_random_simplex_follows_the_seed_and_the_step():
    first, again, other = (
        first_points([5, 5, 5], step=0.1, initial_simplex="random", seed=seed) for seed in (1, 1, 2)
    )
    assert (first == again).all()
    assert (first != other).any()
    assert np.abs(first - 5).max() <= 0.1


@pytest.mark.parametrize("shape", ["axis", "regular", "random"])
def test_a_start_in_a_corner_keeps_the_simplex_whole(shape):
    points = first_points([0, 1, 1], bounds=[(0, 1)] * 3, step=5, initial_simplex=shape)
    assert ((points >= 0) & (points <= 1)).all()
    assert np.linalg.matrix_rank(points[1:] - points[0]) == 3


def test_degeneracy_does_not_depend_on_units_or_position():
    assert spanned_dimensions(np.array([[0, 0], [1e-12, 0], [0, 1e12]])) == 2
    assert spanned_dimensions(1e6 + np.array([[0, 0], [0.1, 0.3], [0.2, 0.6]])) == 1
