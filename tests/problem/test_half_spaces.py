import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from metasimplex.problem.bounds import read_bounds
from metasimplex.problem.half_spaces import (
    HalfSpaces,
    constraint_multipliers,
    half_spaces_within,
    restoration,
)
from tests.local_searches import random_half_spaces, slsqp

seeds = st.integers(0, 10**6)


@given(seeds)
def test_within_the_ball_the_half_spaces_hold_the_same_points_as_the_bounds(seed):
    rng, box = np.random.default_rng(seed), read_bounds([(0, 1), (None, 2), (0, 50)], 3)
    centre, basis, steps = rng.random(3), rng.normal(size=(3, 3)), rng.uniform(-1, 1, (200, 3))
    normals, gaps = half_spaces_within(box, centre, basis, np.sqrt(3))
    is_inside = box.holds(centre + steps @ basis.T).all(axis=1)
    assert np.array_equal((steps @ normals.T <= gaps).all(axis=1), is_inside)
    assert np.linalg.norm(normals, axis=1) == pytest.approx(1)
    assert len(gaps) <= 4


@given(seeds, st.integers(1, 7))
def test_restoration_is_the_projection(seed, count):
    rng = np.random.default_rng(seed)
    outside = rng.normal(size=4)
    normals, gaps = faces = random_half_spaces(rng, count, 4).seen_from(outside)
    best = slsqp(lambda s: s @ s, -outside, lambda s: gaps - normals @ s)
    assert restoration(faces) == pytest.approx(best.x, abs=1e-5)
    assert np.linalg.norm(restoration(faces, 0.1)) == pytest.approx(
        min(0.1, best.fun**0.5), abs=1e-5
    )


def test_half_spaces_that_conflict_are_met_half_way():
    apart = HalfSpaces(np.array([[1.0, 0], [-1, 0]]), np.array([-1.0, -3]))
    assert restoration(apart) == pytest.approx([1, 0])


def test_multipliers_have_either_sign_for_an_equality_and_are_0_where_there_is_slack():
    jacobian = np.array([[2.0, 0, 0, 0], [1, 5, 0, 0], [0, 0, 1, 0]])
    bound = HalfSpaces(np.array([[0.0, 0, 0, 1]]), np.zeros(1))
    gradient = -np.array([-3, 0.5, 7]) @ jacobian - 4 * bound.normals[0]
    values, is_equality = np.array([0.3, 0, -1]), np.array([True, False, False])
    found = constraint_multipliers(
        np.vstack([gradient, jacobian]), values, is_equality, bound, 0.01
    )
    assert found == pytest.approx([-3, 0.5, 0])
