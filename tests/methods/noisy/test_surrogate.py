"""The parts of `auto` under noise, each against a closed form or an independent computation."""

import math

import numpy as np
import pytest
from scipy import stats

from metasimplex.core.protocol import Evaluation
from metasimplex.core.relay import drive
from metasimplex.methods.noisy import likelihood
from metasimplex.methods.noisy.covariance import CONSTANT, KERNEL, Covariance
from metasimplex.methods.noisy.gap import assess, draw_gains
from metasimplex.methods.noisy.models import Models
from metasimplex.methods.noisy.profiles import LENGTHS, Profiles
from metasimplex.methods.noisy.pure_error import PureError
from metasimplex.methods.noisy.region import Region
from metasimplex.methods.noisy.settings import SurrogateSettings
from metasimplex.methods.noisy.step import local_model, take_step
from metasimplex.problem.bounds import read_bounds
from metasimplex.problem.task import Noise, SimplexRules, Start, Task
from metasimplex.tables.factors import STANDARD

SETTINGS = SurrogateSettings()
HESSIAN = np.array([[4.0, 1, 0], [1, 3, -1], [0, -1, 2]])


def task_in(dim, bounds=None, paired=False):
    box, rng = read_bounds(bounds, dim), np.random.default_rng(0)
    start = Start(np.zeros(dim), np.ones(dim))
    return Task(start, box, SimplexRules(STANDARD), rng, noise=Noise(paired=paired))


def fitted(function, noise, paired=False, bounds=None):
    """Return a task with its models and its region, which is the unit ball, after 120 samples."""
    task = task_in(3, bounds, paired)
    models, region = (
        Models(task, SETTINGS),
        Region(task, task.start.point, task.start.steps, SETTINGS),
    )

    def evaluate(request):
        values = np.array([function(x) + noise(task.rng) for x in request.points])
        return Evaluation.of(values + 100 * np.sin(request.streams) * paired)

    for _ in range(10):
        points = task.box.clip(task.rng.uniform(-1, 1, (12, 3)))
        models.note_replications(drive(models.sample(points, 2), evaluate))
    for _ in range(4):
        models.fit(region)
    return task, models, region


def bowl(lowest):
    return lambda x: (x - lowest) @ HESSIAN @ (x - lowest) / 2


def random_covariance(rng):
    return Covariance(rng.random(KERNEL + 1), rng.normal(size=(3, 3)), rng.normal(size=(3, 3)))


def test_the_covariance_is_the_sum_of_its_components_and_has_these_derivatives():
    rng = np.random.default_rng(0)
    prior, places, weights = random_covariance(rng), rng.normal(size=(7, 3)), rng.normal(size=7)
    distances = np.linalg.norm((places[:, None] - places) @ prior.metric, axis=2)
    trend = np.tensordot(prior.variances[:KERNEL], prior.trend_components(places), 1)
    kernel = prior.variances[KERNEL] * (1 + distances**2 / 6) ** -3
    assert prior(places, places) == pytest.approx(CONSTANT + trend + kernel)
    at, steps = rng.normal(size=3), 1e-5 * np.eye(3)
    gradient, hessian = prior.derivatives(at, places, weights)
    slopes = (prior(at + steps, places) - prior(at - steps, places)) @ weights / 2e-5
    assert gradient == pytest.approx(slopes, rel=1e-6)
    ends = [[prior.derivatives(x, places, weights)[0] for x in at + s * steps] for s in (1, -1)]
    assert hessian == pytest.approx(np.subtract(*ends) / 2e-5, rel=1e-6)


def test_the_gradient_by_the_metric_is_that_of_scipys_likelihood():
    rng = np.random.default_rng(1)
    prior, places, values = random_covariance(rng), rng.normal(size=(9, 3)), rng.normal(size=9)
    metric, inverse = prior.metric, np.linalg.inv(prior.kernel(places, places) + np.eye(9))
    weights, flat = inverse @ values, SurrogateSettings(anisotropy=1e9, length_spread=1e9)
    slopes, residual = prior.base(places, places) ** 4, np.outer(weights, weights) - inverse
    found, axes = likelihood.by_metric(places, metric, slopes, weights, residual, flat)

    def matrix(logs):
        prior.metric = metric @ (axes * np.exp(logs)) @ axes.T
        return prior.kernel(places, places) + np.eye(9)

    for axis, step in enumerate(1e-5 * np.eye(3)):
        ends = matrix(step), matrix(-step)
        logs = [stats.multivariate_normal(cov=end).logpdf(values) for end in ends]
        assert found.gradient[axis] == pytest.approx(np.subtract(*logs) / 2e-5, rel=1e-5)
        assert found.changes[axis] == pytest.approx(np.subtract(*ends) @ weights / 2e-5, abs=1e-6)


def test_pure_error_is_the_pooled_variance_with_its_chi_square_limit():
    table = np.random.default_rng(2).normal([0, 5, 9], size=(6, 3))
    unpaired, paired = PureError(False), PureError(True)
    unpaired.add(table, 18)
    assert unpaired.variance == pytest.approx(table.var(axis=0, ddof=1).mean())
    limit = 15 * unpaired.variance / stats.chi2.ppf(0.05, 15)
    assert unpaired.upper_limit(0.05) == pytest.approx(limit)
    paired.add(table[:, :2] + 100 * np.arange(6)[:, None], 12)
    assert paired.variance == pytest.approx(np.diff(table[:, :2]).var(ddof=1) / 2)


@pytest.mark.parametrize("paired", [False, True])
def test_the_fit_finds_a_quadratic_under_block_effects_and_outliers(paired):
    lowest = np.array([0.2, -0.1, 0.3])
    task, models, region = fitted(bowl(lowest), lambda rng: 0.02 * rng.standard_t(2), paired)
    gradient, hessian = models.objective.derivatives(np.zeros(3))
    assert gradient == pytest.approx(-HESSIAN @ lowest, abs=0.03)
    assert hessian == pytest.approx(HESSIAN, abs=0.15)
    assert take_step(task, models, region, SETTINGS).end.place == pytest.approx(lowest, abs=0.02)


def test_the_gap_of_a_known_bowl_is_its_height():
    lowest = np.array([0.4, -0.3, 0.3])
    task, models, region = fitted(bowl(lowest), lambda rng: 0.01 * rng.normal())
    profiles = Profiles(models, region, local_model(task, models, region, np.zeros(3), SETTINGS))
    found, height = assess(models, region, profiles, np.zeros((1, 3)), 0.05), bowl(lowest)(0)
    assert 8 / 9 * height < found.limit < 1.05 * height
    assert found.distances == pytest.approx(np.abs(lowest), abs=0.15)


def test_a_slope_has_no_limit_on_its_gap_unless_a_bound_ends_it():
    def limit(bounds):
        task, models, region = fitted(np.sum, lambda rng: 0.01 * rng.normal(), bounds=bounds)
        local = local_model(task, models, region, np.zeros(3), SETTINGS)
        return assess(models, region, Profiles(models, region, local), np.zeros((1, 3)), 0.05)

    assert limit(None).limit == math.inf
    assert limit((0, None)).limit < 0.02


def test_an_uncertain_slope_gives_a_chi_square_gap():
    # With curvature h and a slope of deviation s, the gap is s^2 / 2h times chi-square.
    moves, curvature, deviation = np.append(LENGTHS, -LENGTHS), 2.0, 0.5
    changes = np.tile(curvature * moves**2 / 2, (4, 1))
    gains = draw_gains(changes, np.tile(deviation**2 * np.outer(moves, moves), (4, 1, 1)))
    gaps = gains.max(axis=1).clip(0).sum(axis=0) / (deviation**2 / (2 * curvature))
    assert gaps.mean() == pytest.approx(4, rel=0.12)
    assert np.quantile(gaps, 0.95) == pytest.approx(stats.chi2.ppf(0.95, 4), rel=0.15)


def test_the_region_maps_places_and_keeps_its_extents_within_limits():
    task = task_in(2, [(-1, 1), (None, None)])
    region, turn = (
        Region(task, task.start.point, task.start.steps, SETTINGS),
        np.array([[3, -4], [4, 3]]) / 5,
    )
    region.move(np.array([0.5, 2]), turn * [0.5, 0.25])
    assert region.extents == pytest.approx([math.hypot(0.3, 0.2), math.hypot(0.4, 0.15)])
    assert region.places(region.points(np.eye(2))) == pytest.approx(np.eye(2))
    region.move(np.zeros(2), 1e6 * np.eye(2))
    assert (region.extents <= [2 * SETTINGS.boundary_share + 1e-9, 30 + 1e-9]).all()


def test_a_sample_goes_only_part_of_the_way_to_a_bound():
    task = task_in(2, [(-1, None), (None, 0.5)])
    region = Region(task, task.start.point, task.start.steps, SETTINGS)
    moves = region.inside(np.zeros(2), np.array([[-3.0, 3], [0.2, -4]]))
    share = SETTINGS.boundary_share
    assert moves == pytest.approx(np.array([[-share, share / 2], [0.2, -4]]))


def test_the_sample_set_stays_bounded_and_drops_the_remote_first():
    _, models, region = fitted(bowl(0), lambda rng: rng.normal())
    models.add(np.full((5, 3), 9.0), np.full((1, 5, 1), bowl(0)(np.full(3, 9.0))), 0)
    models.fit(region)
    models.make_room(models.capacity - 120, np.zeros(3))
    assert (len(models.samples), models.samples.points.max() < 1) == (120, True)
