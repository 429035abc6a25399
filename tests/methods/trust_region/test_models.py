import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from metasimplex.methods.trust_region.fit import refit
from metasimplex.methods.trust_region.models import Models, Quadratics
from metasimplex.methods.trust_region.settings import TrustRegionSettings
from tests.local_searches import rotated

SETTINGS = TrustRegionSettings(cubic=1e-3, ridge=1e-9)
seeds = st.integers(0, 10**6)


def random_quadratics(rng, count, dim):
    halves = rng.normal(size=(count, dim, dim))
    return Quadratics(np.zeros(count), rng.normal(size=(count, dim)), halves + halves.mT)


def random_models(rng, count, dim):
    models = Models.blank(np.zeros(dim), np.zeros(count), count, np.diag(rng.uniform(0.1, 3, dim)))
    drawn = random_quadratics(rng, count, dim)
    models.gradients[:], models.hessians[:] = drawn.gradients, drawn.hessians
    return models


def predictions(models, point):
    return models.at(models.inverse @ (point - models.centre))


@given(seeds)
def test_enough_points_recover_several_quadratics_from_wrong_ones(seed):
    rng = np.random.default_rng(seed)
    true, models = random_quadratics(rng, 3, 3), random_quadratics(rng, 3, 3)
    offsets, units = rng.normal(size=(30, 3)), np.array([1, 1e-3, 1e8])
    refit(models, offsets, np.array([*map(true.changes, offsets)]) * units, 2.0, SETTINGS)
    assert models.gradients / units[:, None] == pytest.approx(true.gradients, abs=5e-3)
    assert models.hessians / units[:, None, None] == pytest.approx(true.hessians, abs=5e-3)


@given(seeds)
def test_the_faint_priors_are_taken_for_a_quadratic_and_not_for_a_cubic(seed):
    rng = np.random.default_rng(seed)
    true, offsets = random_quadratics(rng, 1, 3), rng.normal(size=(16, 3))
    exact = np.array([*map(true.changes, offsets)])

    def hessian(changes, cubic, faint):
        models = Models.blank(np.zeros(3), np.zeros(1), 1, np.eye(3))
        refit(models, offsets, changes, 1.0, TrustRegionSettings(cubic=cubic, faint=faint, ridge=0))
        return models.hessians

    assert hessian(exact, 0.1, 1e-3) == pytest.approx(hessian(exact, 1e-4, 1.0), abs=1e-6)
    cubic = exact + 3 * offsets[:, :1] ** 3
    assert (hessian(cubic, 0.1, 1e-3) == hessian(cubic, 0.1, 1.0)).all()


def test_the_rounding_of_a_far_larger_hessian_leaves_no_antisymmetric_part():
    rng = np.random.default_rng(0)
    true, models = random_quadratics(rng, 1, 3), random_quadratics(rng, 1, 3)
    models.hessians[0, 0, 1] += 5.0
    offsets = rng.normal(size=(30, 3))
    for _ in range(2):
        refit(models, offsets, np.array([*map(true.changes, offsets)]), 2.0, SETTINGS)
    assert models.hessians == pytest.approx(true.hessians, abs=5e-3)


@given(seeds)
def test_one_fit_of_several_models_interpolates_and_equals_separate_fits(seed):
    rng = np.random.default_rng(seed)
    models = random_quadratics(rng, 3, 4)
    offsets, changes = rng.normal(size=(9, 4)), rng.normal(size=(9, 3))
    parts = models.values, models.gradients, models.hessians
    separate = [Quadratics(*(part[[index]] for part in parts)) for index in range(3)]
    settings = TrustRegionSettings(cubic=0.0, ridge=0.0)
    refit(models, offsets, changes, 2.0, settings)
    assert np.array([*map(models.changes, offsets)]) == pytest.approx(changes, abs=1e-3)
    for index, one in enumerate(separate):
        refit(one, offsets, changes[:, [index]], 2.0, settings)
        assert one.gradients[0] == pytest.approx(models.gradients[index], abs=1e-3)
        assert one.hessians[0] == pytest.approx(models.hessians[index], abs=1e-3)


@given(seeds)
def test_without_the_other_priors_the_change_has_the_least_frobenius_norm(seed):
    """The answer is that of the KKT system in Powell (2004)."""
    rng = np.random.default_rng(seed)
    models = random_quadratics(rng, 1, 4)
    offsets, changes = rng.normal(size=(8, 4)), rng.normal(size=(8, 1))
    system = np.block([[(offsets @ offsets.T) ** 2 / 2, offsets], [offsets.T, np.zeros((4, 4))]])
    misfits = changes - [*map(models.changes, offsets)]
    weights = np.linalg.solve(system, np.append(misfits, np.zeros(4)))[:8]
    expected = models.hessians[0] + (offsets.T * weights) @ offsets
    bare = TrustRegionSettings(cubic=0.0, ridge=0.0, rescaling=0.0)
    refit(models, offsets, changes, 2.0, bare)
    assert models.hessians[0] == pytest.approx(expected, abs=2e-3 * np.abs(expected).max())


@given(seeds, st.sampled_from([None, 1, 3]))
def test_a_change_of_basis_keeps_every_model_and_diagonalizes_the_lagrangian(seed, free):
    rng = np.random.default_rng(seed)
    models, point, centre = random_models(rng, 2, 4), *rng.normal(size=(2, 4))
    models.weights[1] = 0.7
    before, old_step = predictions(models, point), models.inverse @ (point - centre)
    models.move_to(centre, predictions(models, centre))
    offsets, face = old_step[None].copy(), free and np.linalg.qr(rng.normal(size=(4, free))).Q
    models.reshape(face, offsets, 0.0, 1.0, 1e9)
    assert predictions(models, point) == pytest.approx(before, abs=1e-8)
    assert models.basis @ offsets[0] == pytest.approx(point - centre)
    assert models.basis @ models.inverse == pytest.approx(np.eye(4), abs=1e-12)
    lagrangian = models.hessians[0] + 0.7 * models.hessians[1]
    assert lagrangian == pytest.approx(np.diag(models.curvatures), abs=1e-10)


@pytest.mark.parametrize("free", [4, 2])
def test_at_the_full_rate_one_change_makes_a_face_round_and_keeps_the_volume(free):
    rng = np.random.default_rng(0)
    models = random_models(rng, 1, 4)
    models.hessians[0, :free, :free] = rotated(np.linspace(1, 20, free), rng)
    first = models.basis.copy()
    models.reshape(
        None if free == 4 else np.eye(4)[:, :free], np.ones((1, 4)), 0.0, 1.0 * free, 1e9
    )
    face = np.linalg.qr(models.inverse @ first[:, :free]).Q
    assert np.linalg.cond(face.T @ models.hessians[0] @ face) == pytest.approx(1)
    assert abs(np.linalg.det(models.basis)) == pytest.approx(np.linalg.det(first))
