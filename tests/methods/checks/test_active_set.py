import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from metasimplex.methods.checks.active_set import feasible_directions
from metasimplex.problem.half_spaces import HalfSpaces


def through_the_origin(normals):
    normals = np.array(normals, dtype=float)
    return HalfSpaces(normals / np.linalg.norm(normals, axis=1)[:, None], np.zeros(len(normals)))


def on_faces(faces, gradient):
    return feasible_directions(faces, faces.select([]), np.zeros(0, dtype=bool), gradient)


@given(st.integers(0, 10**6), st.integers(1, 5))
def test_each_direction_leaves_one_face_or_keeps_to_all(seed, count):
    rng = np.random.default_rng(seed)
    faces = through_the_origin(rng.normal(size=(count, 5)))
    rows, is_one_sided, _ = on_faces(faces, rng.normal(size=5))
    assert np.linalg.matrix_rank(rows) == 5
    assert rows[~is_one_sided] @ faces.normals.T == pytest.approx(0, abs=1e-12)
    approach = rows[is_one_sided] @ faces.normals.T
    assert approach[approach.argmin(axis=0)] == pytest.approx(-np.eye(count), abs=1e-9)


@pytest.mark.parametrize("sides", [4, 5, 12])
@pytest.mark.parametrize("gradient", [(0, 0, -1), (1, 0.3, -1), (0, 0, 1)])
def test_at_the_tip_of_a_pyramid_all_directions_are_feasible_and_span_the_space(sides, gradient):
    angles = 2 * np.pi * np.arange(sides) / sides
    faces = through_the_origin(np.column_stack([np.cos(angles), np.sin(angles), np.ones(sides)]))
    rows, is_one_sided, _ = on_faces(faces, np.array(gradient, dtype=float))
    assert is_one_sided.all()
    assert (rows @ faces.normals.T).max() < 1e-12
    assert np.linalg.cond(rows / np.linalg.norm(rows, axis=1, keepdims=True)) < 100


def test_an_equality_comes_before_a_face_that_repeats_it():
    tangents, faces = through_the_origin([[1, 0, 0], [-1, 0, 0]]), through_the_origin([[2, 0, 0]])
    found = feasible_directions(faces, tangents, np.array([True, True]), np.array([-1.0, 0, 0]))
    assert found.is_equality.tolist() == found.is_one_sided.tolist() == [False, False, True]
    assert found.rows[:2, 0] == pytest.approx(0)
