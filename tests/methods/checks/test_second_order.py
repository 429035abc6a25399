"""The check is given a point and a model that knows nothing, and must find out for itself."""

import numpy as np
import pytest

from metasimplex.core.protocol import Evaluation
from metasimplex.core.relay import drive, quietly
from metasimplex.methods.checks import kinks
from metasimplex.methods.checks.cross_probes import CrossProbe
from metasimplex.methods.checks.hessian import lanczos_hessian, whole_hessian
from metasimplex.methods.checks.second_order import SecondOrderCheck, Verdict
from metasimplex.methods.checks.settings import SecondOrderSettings
from metasimplex.methods.checks.stencil import Stencil
from metasimplex.methods.trust_region.models import LocalModel
from metasimplex.problem.bounds import read_bounds
from metasimplex.problem.nonlinear import NonlinearConstraints
from tests.local_searches import rotated, run, state_at
from tests.objectives import Recorder

SETTINGS = SecondOrderSettings()
seeds = pytest.mark.parametrize("seed", range(4))


def round_model(dim, gradients=None):
    return LocalModel(np.eye(dim), np.ones(dim), np.array(gradients or [[0] * dim], dtype=float))


def quadratic(hessian):
    return lambda x: x @ hessian @ x / 2


def checked(objective, dim, bounds=None, seed=0, has_moved=True, gradient=None):
    """Check the origin. Return the verdict, the check and the lowest value that it met."""
    state = state_at(np.zeros(dim), [objective(np.zeros(dim))], bounds, seed=seed)
    with np.errstate(all="ignore"):
        model = round_model(dim, gradient and [gradient])
        check = SecondOrderCheck(state, model, SETTINGS, has_moved)
    return run(check.run(), objective), check, state.samples.best.value


def measured_stencil(hessian):
    """Return a stencil at the origin, and the true Hessian in its terms."""
    dim = len(hessian)
    with np.errstate(all="ignore"):
        stencil = Stencil(state_at(np.zeros(dim), [0]), round_model(dim), SETTINGS)
    assert run(stencil.measure(np.ones(dim, dtype=bool)), quadratic(hessian))
    between = stencil.directions @ hessian @ stencil.directions.T
    sizes = np.sqrt(np.abs(between.diagonal()))
    return stencil, between / np.outer(sizes, sizes)


@seeds
def test_the_whole_hessian_is_the_true_one(seed):
    hessian = rotated([-2, 0.1, 1, 3, 10], np.random.default_rng(seed))
    stencil, expected = measured_stencil(hessian)
    found = run(whole_hessian(stencil, np.ones(5, dtype=bool)), quadratic(hessian))
    assert found == pytest.approx(expected, abs=1e-8)


@seeds
@pytest.mark.parametrize(("dim", "noise"), [(3, 1e-9), (6, 1e-10), (12, 0)])
def test_a_slope_is_seen_along_a_direction_that_the_model_takes_to_be_stiff(dim, noise, seed):
    rng = np.random.default_rng(seed)
    turn, other = np.linalg.qr(rng.normal(size=(2, dim, dim))).Q
    way = other[0]

    def objective(x):
        return 1 + np.square(x - 0.03 * way).sum() + rng.uniform(-noise, noise)

    state = state_at(np.zeros(dim), [objective(np.zeros(dim))], seed=seed)
    stiff = turn @ (np.eye(dim) + 1e6 * np.outer(way, way))
    with np.errstate(all="ignore"):
        model = LocalModel(stiff, np.full(dim, 2.0), np.zeros((1, dim)))
        check = SecondOrderCheck(state, model, SETTINGS, has_moved=True)
    assert run(check.run(), objective) is not Verdict.MINIMUM


def test_a_check_of_one_variable_repeats_no_point():
    points = []
    verdict, *_ = checked(lambda x: points.append(x[0]) or x[0] ** 2 + 1, 1)
    assert verdict is Verdict.MINIMUM
    assert len(points) == len(set(points))


@pytest.mark.parametrize("coupling", [-0.15, 0.8])
@seeds
def test_lanczos_finds_a_hessian_that_differs_from_the_models_in_one_direction(seed, coupling):
    rng, dim = np.random.default_rng(seed), 12
    signs = rng.choice([-1, 1], dim)
    hessian = (1 - coupling) * np.eye(dim) + coupling * np.outer(signs, signs)
    stencil, expected = measured_stencil(hessian)
    start = signs + rng.normal(size=dim)
    start, sizes = start / np.linalg.norm(start), np.sqrt(stencil.second_differences)
    offset, objective = sizes.min() * (start / sizes) @ stencil.directions, quadratic(hessian)
    changes, chosen = np.array([objective(offset)] * 2), np.ones(dim, dtype=bool)
    objective = Recorder(objective)
    found = run(
        lanczos_hessian(stencil, chosen, CrossProbe(start, sizes.min(), changes), SETTINGS),
        objective,
    )
    # The Krylov space holds the start and the odd direction, which has the extreme eigenvalue.
    assert found @ start == pytest.approx(expected @ start, abs=1e-7)
    assert found @ signs == pytest.approx((1 + (dim - 1) * coupling) * signs, abs=1e-7)
    assert len(objective.values) <= 2 * (dim + 2)


@seeds
def test_a_minimum_passes_and_its_derivatives_are_measured(seed):
    rng = np.random.default_rng(seed)
    hessian, gradient = rotated([1, 2, 5, 20], rng), 1e-6 * rng.normal(size=4)
    verdict, check, lowest = checked(lambda x: gradient @ x + x @ hessian @ x / 2, 4, seed=seed)
    assert verdict is Verdict.MINIMUM
    assert not check.is_singular.any()
    assert check.basis.T @ hessian @ check.basis == pytest.approx(np.eye(4), abs=1e-6)
    assert check.model.gradient == pytest.approx(gradient, rel=1e-6)
    assert lowest == pytest.approx(-gradient @ np.linalg.solve(hessian, gradient) / 2, rel=1e-6)


@pytest.mark.parametrize("dim", [10, 40])
def test_a_minimum_that_the_model_knows_costs_three_calls_per_variable(dim):
    objective = Recorder(quadratic(np.eye(dim)))
    assert checked(objective, dim)[0] is Verdict.MINIMUM
    assert len(objective.values) <= 3 * dim + 6


@seeds
def test_a_point_short_of_the_minimum_is_improved(seed):
    hessian = rotated([1, 2, 5], np.random.default_rng(seed))
    verdict, _, lowest = checked(lambda x: quadratic(hessian)(x - 0.01), 3, seed=seed)
    assert verdict is Verdict.IMPROVED
    assert lowest < quadratic(hessian)(np.full(3, 0.01)) / 2


@pytest.mark.parametrize(("dim", "has_moved"), [(2, True), (6, True), (20, False), (20, True)])
@seeds
def test_a_saddle_that_rises_along_every_axis_is_left(seed, dim, has_moved):
    def saddle(x):
        return x @ x + 3 * x[0] * x[1] + (x @ x) ** 2

    verdict, _, lowest = checked(saddle, dim, seed=seed, has_moved=has_moved)
    assert verdict is Verdict.IMPROVED
    assert lowest < -0.01  # the minimum is -1/16


@pytest.mark.parametrize(
    "objective",
    [
        lambda x: np.abs(x).sum(),
        lambda x: abs(x[0] - x[1]) + x @ x,
        lambda x: np.abs(x).max(),
        lambda x: x @ x if x[0] <= 0 else np.inf,
    ],
)
@seeds
def test_a_kink_or_a_wall_is_rough(seed, objective):
    assert checked(objective, 3, seed=seed)[0] is Verdict.ROUGH


@pytest.mark.parametrize(
    ("objective", "singular"),
    [
        (lambda x: x[0] ** 2 + x[1] ** 2, 1),
        (lambda x: x.sum() ** 2, 2),
        (lambda x: (x[0] - x[1]) ** 2 + x[2] ** 2 + (x[0] + x[1]) ** 4, 1),
    ],
)
@seeds
def test_a_singular_minimum_passes_and_its_rank_is_found(seed, objective, singular):
    verdict, check, _ = checked(objective, 3, seed=seed)
    assert (verdict, check.is_singular.sum()) == (Verdict.MINIMUM, singular)


@pytest.mark.parametrize("objective", [lambda x: 1e8 * (x**4).sum(), lambda x: 1e8 * (x @ x) ** 2])
def test_a_minimum_that_no_hessian_fits_passes_if_f_grows_faster(objective):
    assert checked(objective, 3)[0] is Verdict.MINIMUM


@seeds
def test_an_inflection_is_left(seed):
    def inflected(x):
        return (x[0] - x[1]) ** 2 + (x[0] + x[1]) ** 3 + (x @ x) ** 2

    assert checked(inflected, 2, seed=seed)[0] is Verdict.IMPROVED


def test_curvature_does_not_matter_off_strongly_active_bounds():
    objective = Recorder(lambda x: x.sum() - x @ x)
    verdict, check, _ = checked(objective, 5, (0, 0.5), gradient=[1] * 5)
    assert verdict is Verdict.MINIMUM
    assert check.stencil.is_strongly_active.all()
    assert len(objective.values) <= 5 + 2


@pytest.mark.parametrize(
    ("objective", "verdict"),
    [
        (lambda x: x @ x + x[0] * x[1], Verdict.MINIMUM),
        (lambda x: x @ x + 3 * x[0] * x[1], Verdict.MINIMUM),  # it falls only outside the bounds
        (lambda x: x @ x - 3 * x[0] * x[1], Verdict.IMPROVED),
        (lambda x: x[0] - x[1] ** 2, Verdict.IMPROVED),
        (lambda x: x[0] - 0.01 * x[1], Verdict.IMPROVED),
    ],
)
def test_curvature_decides_at_weakly_active_bounds(objective, verdict):
    objective = Recorder(objective)
    assert checked(objective, 2, (0, 1))[0] is verdict
    assert np.min(objective.points) >= 0


def test_a_kink_that_leads_out_of_a_corner_does_not_pass():
    verdict, _, _ = checked(lambda x: 9 * abs(x[0] - x[1]) - x.sum(), 2, (0, 1), gradient=[8, 8])
    assert verdict is not Verdict.MINIMUM


@pytest.mark.parametrize("is_equality", [False, True])
@pytest.mark.parametrize(
    ("curvature", "bend", "verdict"),
    [(1, -2, Verdict.IMPROVED), (-1, 2, Verdict.MINIMUM), (1, -0.5, Verdict.MINIMUM)],
)
def test_on_a_curved_constraint_the_lagrangian_decides(curvature, bend, verdict, is_equality):
    """On y = bend x^2, the objective y + curvature x^2 is (bend + curvature) x^2."""

    def evaluate(request):
        x, y = request.points.T
        constraints = (bend * x**2 - y)[:, np.newaxis]
        return Evaluation(y + curvature * x**2 + x**4, constraints, np.empty((len(x), 0)))

    limits = read_bounds((0 if is_equality else None, 0), 1)
    state = state_at(np.zeros(2), [0, 0], nonlinear=NonlinearConstraints([], limits, [np.nan]))
    state.samples.set_penalty(2.0)
    with np.errstate(all="ignore"):
        check = SecondOrderCheck(state, round_model(2, [[0, 1], [0, -1]]), SETTINGS, True)
    assert drive(quietly(check.run()), evaluate) is verdict
    assert check.stencil.weights == pytest.approx([1, 1], rel=1e-3)


@pytest.mark.parametrize(
    ("line", "is_singular"),
    [
        (lambda t: t**4, True),
        (lambda t: (t - 0.3) ** 6, True),
        (lambda t: t**2, False),
        (lambda t: np.maximum(t, -2 * t - 4.5) + 0.01 * t**2, False),  # a kink at -1.5
    ],
)
def test_a_kink_beyond_the_near_probes_is_no_singular_minimum(line, is_singular):
    assert kinks.is_of_higher_order(line(kinks.MULTIPLES) - line(0), 1e-12) == is_singular


@seeds
def test_shorter_probes_turn_to_the_eigenvectors_from_axes_that_are_nearly_parallel(seed):
    rng = np.random.default_rng(seed)
    eigenvectors, turn = np.linalg.qr(rng.normal(size=(2, 4, 4))).Q
    root = np.array([1e-3, 1e-2, 1, 10])[:, np.newaxis] * eigenvectors.T
    model = LocalModel(turn @ root, np.ones(4), np.zeros((1, 4)))
    with np.errstate(all="ignore"):
        stencil = Stencil(state_at(np.zeros(4), [0]), model, SETTINGS)
        assert stencil.shorten().all()
    units = stencil.directions / np.linalg.norm(stencil.directions, axis=1, keepdims=True)
    assert np.abs(units @ eigenvectors).max(axis=0) == pytest.approx(1)
