import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from metasimplex.families.model import Model
from metasimplex.problem.half_spaces import HalfSpaces
from metasimplex.trust_region.controls import Controls
from metasimplex.trust_region.fit import refit
from metasimplex.trust_region.quadratic import Quadratic
from metasimplex.trust_region.subproblem import solve_subproblem

CONTROLS = Controls(**Model().standard().controls)
seeds = st.integers(0, 10_000)


def random_quadratic(rng, dim):
    matrix = rng.normal(size=(dim, dim))
    return rng.normal(size=dim), matrix + matrix.T


def height(gradient, hessian, steps):
    return steps @ gradient + 0.5 * ((steps @ hessian) * steps).sum(axis=-1)


@given(seeds)
def test_enough_points_recover_a_quadratic(seed):
    rng = np.random.default_rng(seed)
    gradient, hessian = random_quadratic(rng, 3)
    offsets = rng.normal(size=(25, 3))
    model = Quadratic.blank(np.zeros(3), np.ones(3))
    model.gradient, model.curvatures = rng.normal(size=(2, 3))  # an old model, and a wrong one
    fitted = refit(model, offsets, height(gradient, hessian, offsets), 2.0, CONTROLS)
    np.testing.assert_allclose(fitted[0], gradient, atol=1e-3)
    np.testing.assert_allclose(fitted[1], hessian, atol=5e-3)


@given(seeds)
def test_reshaping_changes_the_coordinates_and_not_the_model(seed):
    rng = np.random.default_rng(seed)
    model = Quadratic.blank(np.zeros(4), rng.uniform(0.1, 3, 4))
    (gradient, hessian), point = random_quadratic(rng, 4), rng.normal(size=4)
    before, condition = -height(gradient, hessian, model.inverse @ point), np.linalg.cond(hessian)
    model.replace(gradient, hessian)
    model.reshape(0.0, 0.5)
    np.testing.assert_allclose(model.decrease(model.inverse @ point), before, atol=1e-9)
    np.testing.assert_allclose(model.basis @ model.inverse, np.eye(4), atol=1e-12)
    assert np.linalg.cond(np.diag(model.curvatures)) < condition


@given(seeds)
def test_reshaping_on_a_face_rounds_that_face_whatever_lies_off_it(seed):
    rng = np.random.default_rng(seed)
    model = Quadratic.blank(np.zeros(4), np.ones(4))
    gradient, hessian = random_quadratic(rng, 4)
    hessian[:2, :2] = [[9, 2], [2, 1]]
    model.replace(gradient, hessian)
    model.reshape_within(model.inverse[:, :2], 0.0, 1.0)
    face, point = np.linalg.qr(model.inverse[:, :2]).Q, rng.normal(size=4)
    np.testing.assert_allclose(np.linalg.cond((face.T * model.curvatures) @ face), 1)
    np.testing.assert_allclose(
        -model.decrease(model.inverse @ point), height(gradient, hessian, point)
    )


@given(seeds, st.sampled_from([0.0, 1e-9, 1.0]))
def test_no_point_in_the_ball_is_lower_than_the_step(seed, slope):
    rng = np.random.default_rng(seed)
    gradient, curvatures = rng.normal(size=(2, 3))
    hessian = np.diag(curvatures)
    step = solve_subproblem(
        slope * gradient, curvatures, 2.0, HalfSpaces(np.empty((0, 3)), np.empty(0))
    )
    others = rng.normal(size=(5000, 3))
    others *= 2 * rng.random((5000, 1)) ** 0.1 / np.linalg.norm(others, axis=1, keepdims=True)
    assert np.linalg.norm(step) <= 2.002
    lowest = height(slope * gradient, hessian, others).min()
    assert height(slope * gradient, hessian, step) <= lowest + 1e-9


@given(seeds)
def test_a_step_keeps_to_the_walls_and_gains_when_slsqp_does(seed):
    rng = np.random.default_rng(seed)
    gradient, curvatures = rng.normal(size=4), rng.uniform(0, 5, 4)
    hessian, normals = np.diag(curvatures), rng.normal(size=(5, 4))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    gaps = rng.choice([0.0, 0.1, 0.5], 5)
    step = solve_subproblem(gradient, curvatures, 1.0, HalfSpaces(normals, gaps))
    best = optimize.minimize(
        lambda s: height(gradient, hessian, s),
        np.zeros(4),
        constraints={"type": "ineq", "fun": lambda s: np.r_[gaps - normals @ s, 1 - s @ s]},
    )
    assert (normals @ step <= gaps + 1e-9).all()
    assert np.linalg.norm(step) <= 1.001
    assert (height(gradient, hessian, step) < -1e-12) or best.fun > -1e-6
