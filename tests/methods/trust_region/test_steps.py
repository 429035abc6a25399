import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from metasimplex.methods.trust_region.composite import composite_step
from metasimplex.methods.trust_region.models import Quadratics
from metasimplex.methods.trust_region.subproblem import solve_subproblem
from tests.local_searches import random_half_spaces, rotated, slsqp

seeds = st.integers(0, 10**6)


def height(gradient, curvatures, steps):
    return steps @ gradient + steps**2 @ curvatures / 2


@given(seeds, st.sampled_from([0.0, 1e-9, 1.0]), st.sampled_from([1e-200, 1.0, 1e200]))
def test_a_step_in_the_ball_has_the_duals_value(seed, slope, unit):
    """There is no duality gap, even in the hard case, where the gradient is 0."""
    rng = np.random.default_rng(seed)
    gradient, curvatures = slope * rng.normal(size=3), rng.normal(size=3)
    step = solve_subproblem(unit * gradient, unit * curvatures, 2.0, random_half_spaces(rng, 0, 3))
    shifts = max(0, -curvatures.min()) + np.logspace(-12, 1, 4000)
    duals = -(gradient**2 / (curvatures + shifts[:, None])).sum(axis=1) / 2 - 2 * shifts
    assert np.linalg.norm(step) <= 2.002
    assert height(gradient, curvatures, step) == pytest.approx(duals.max(), rel=2e-3, abs=1e-9)


@given(seeds, st.integers(1, 8), st.sampled_from([0.3, 1.0, 100.0]))
def test_a_convex_subproblem_has_slsqps_value(seed, count, radius):
    rng = np.random.default_rng(seed)
    gradient, curvatures = rng.normal(size=4), rng.uniform(0.1, 5, 4)
    normals, gaps = faces = random_half_spaces(rng, count, 4)
    step = solve_subproblem(gradient, curvatures, radius, faces)
    best = slsqp(
        lambda s: height(gradient, curvatures, s),
        np.zeros(4),
        lambda s: np.append(gaps - normals @ s, 1 - s @ s / radius**2),
    )
    assert (normals @ step <= gaps + 1e-9).all()
    assert np.linalg.norm(step) <= 1.001 * radius
    assert height(gradient, curvatures, step) == pytest.approx(best.fun, rel=2e-3, abs=1e-9)


@settings(max_examples=25)
@given(seeds, st.booleans(), st.sampled_from([1e-4, 1.0, 1e4]))
def test_a_composite_step_that_can_be_feasible_has_slsqps_value(seed, has_equality, unit):
    rng = np.random.default_rng(seed)
    hessians = np.array([rotated(rng.uniform(0.1, 1, 4), rng) for _ in range(3)])
    hessians[1] *= not has_equality  # so that the problem stays convex
    gradients = np.linalg.qr(rng.normal(size=(4, 3))).Q.T * [[3], [1], [1]]
    models = Quadratics(np.array([7, *rng.uniform(-0.2, 0.2, 2)]), gradients, hessians)
    normals, gaps = faces = random_half_spaces(rng, 2, 4)
    gaps += 0.4
    is_equality = np.array([has_equality, False])
    stretched = Quadratics(models.values, gradients / unit, hessians / unit**2)
    step = composite_step(stretched, is_equality, faces._replace(gaps=unit * gaps), unit, 0.8)
    best = slsqp(
        lambda s: models.at(s)[0],
        np.zeros(4),
        lambda s: np.r_[-models.at(s)[1:][~is_equality], gaps - normals @ s, 1 - s @ s],
        has_equality and (lambda s: models.at(s)[1]),
    )
    assert step / unit == pytest.approx(best.x, abs=1e-4)


def test_far_from_feasible_the_normal_step_takes_its_share_and_f_the_rest():
    """The constraint is x = 10, and f is -y."""
    models = Quadratics(np.array([0.0, -10]), np.array([[0.0, -1], [1, 0]]), np.zeros((2, 2, 2)))
    no_faces = random_half_spaces(np.random.default_rng(0), 0, 2)
    step = composite_step(models, np.array([True]), no_faces, 2.0, 0.8)
    assert step == pytest.approx([1.6, 1.2], abs=1e-5)
