import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from metasimplex.core.protocol import Sample
from metasimplex.methods.variable_metric.differences import tangent_plane
from metasimplex.methods.variable_metric.line_search import parabolic_search
from metasimplex.methods.variable_metric.quasi_newton import bfgs_update
from metasimplex.methods.variable_metric.settings import QuasiNewtonSettings
from metasimplex.problem.bounds import read_bounds
from tests.local_searches import rotated, run, state_at
from tests.objectives import Recorder

seeds = st.integers(0, 10**6)


@given(seeds)
def test_the_product_form_is_the_bfgs_update_and_meets_the_secant_equation(seed):
    rng = np.random.default_rng(seed)
    basis, step = rng.normal(size=(5, 5)), rng.normal(size=5)
    change = rotated(rng.uniform(0.1, 10, 5), rng) @ step
    updated = bfgs_update(basis, step, change)
    left = np.eye(5) - np.outer(step, change) / (step @ change)
    expected = left @ basis @ basis.T @ left.T + np.outer(step, step) / (step @ change)
    assert updated @ updated.T == pytest.approx(expected, abs=1e-8)
    assert updated @ updated.T @ change == pytest.approx(step, abs=1e-8)
    assert np.array_equal(bfgs_update(basis, step, -change), basis)


@given(seeds, st.sampled_from([None, (0, None), [(0, 1), (-1, 0), (-1, 1)]]))
def test_differences_along_any_directions_give_the_gradient_from_within_the_bounds(seed, bounds):
    rng, box = np.random.default_rng(seed), read_bounds(bounds, 3)
    gradient, directions = rng.normal(size=3), 1e-7 * rotated([1, 3, 10], rng)
    objective = Recorder(lambda x: gradient @ x + x @ x)
    plane = run(tangent_plane(Sample(np.zeros(3), 0.0), directions, box), objective)
    assert plane.gradient == pytest.approx(gradient, abs=1e-4)
    assert box.holds(np.array(objective.points)).all()


def test_differences_turn_back_from_a_hidden_constraint():
    search = tangent_plane(Sample(np.zeros(2), 0.0), 1e-6 * np.eye(2), read_bounds(None, 2))
    plane = run(search, lambda x: x @ [2, 3] if x[0] <= 0 else math.inf)
    assert plane.gradient == pytest.approx([2, 3])


def searched(objective, slope, bounds=None):
    start, objective = Sample(np.zeros(1), objective(np.zeros(1))), Recorder(objective)
    state, settings = (
        state_at(start.point, [start.value], bounds),
        QuasiNewtonSettings(line_accuracy=0.1),
    )
    search = parabolic_search(start, np.ones(1), slope, state, 0.0, settings)
    multiple, found = run(search, objective)
    return multiple, found, len(objective.values)


@pytest.mark.parametrize(("vertex", "calls"), [(1, 1), (0.3, 2), (3, 3), (0.004, 4), (50, 5)])
def test_the_line_search_lands_on_a_parabolas_vertex(vertex, calls):
    multiple, _, used = searched(lambda x: (x[0] - vertex) ** 2, -2 * vertex)
    assert (multiple, used) == (pytest.approx(vertex), calls)


def test_the_line_search_stops_at_a_bound_and_backs_off_a_wall():
    _, found, used = searched(lambda x: -x[0], -1, (0, 10))
    assert (found.value, used) == (-10, 3)
    assert -0.3 <= searched(lambda x: -x[0] if x[0] < 0.3 else math.inf, -1)[1].value < -0.2
