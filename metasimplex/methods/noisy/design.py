"""Where to sample next, and the next region: both by what they would tell about the minimum.

The criterion is the weighted variance of the changes from the centre to its rivals, which is
A-optimal design for those contrasts. It asks for wide samples while the surrogate explains them,
since they pin down a slope best, and for narrow ones once misfit outweighs the noise.
"""

import math

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.methods.noisy.covariance import squares
from metasimplex.methods.noisy.models import Models
from metasimplex.methods.noisy.profiles import LENGTHS, Profiles
from metasimplex.methods.noisy.region import Region, stretched
from metasimplex.methods.noisy.settings import SurrogateSettings
from metasimplex.methods.noisy.step import Step

SOFTNESS = 8  # guard: lengths whose gains tie to a tenth are averaged, so that none is jumped to


def next_places(
    models: Models,
    region: Region,
    profiles: Profiles,
    shape: tuple[int, int],
    rng: np.random.Generator,
    settings: SurrogateSettings,
) -> Array:
    """Choose the centre, and then greedily the candidates that cut the criterion most.

    `shape` has the number of places, and of the replications that each will get.
    """
    (count, replications), objective = shape, models.objective
    rivals = profiles.moves[profiles.rivals(settings.optimism)].reshape(-1, len(profiles.place))
    moves = np.vstack([0 * rivals[0], rivals, _candidates(region, profiles, rng, settings)])
    places = profiles.place + moves
    means, covariance = objective.posterior(places)
    weights = np.sqrt(profiles.weights(settings.optimism)).reshape(-1, 1)
    contrasts = weights * (covariance[1 : 1 + len(rivals)] - covariance[0])
    covariance = covariance + objective.block_covariance(places, replications)
    errors = objective.sampling_variance(places, means, replications)
    variances, is_allowed = covariance.diagonal().copy(), models.allows(places)
    # Wide samples alone could never show that the surrogate is wrong about the bottom.
    is_low = means - means[0] <= settings.low_rise * objective.noise
    chosen, factors = [0], np.zeros((count, len(places)))
    for row in range(count - 1):
        # Condition on the last choice, as in a step of Cholesky's factorization.
        last = chosen[-1]
        deviation = math.sqrt(max(variances[last], 0.0) + errors[last])
        factors[row] = (covariance[last] - factors[:, last] @ factors) / deviation
        contrasts -= np.outer(contrasts[:, last] / deviation, factors[row])
        variances -= factors[row] ** 2
        gains = squares(contrasts.T) / (variances.clip(0) + errors)
        chosen.append(int(np.argmax(gains * is_allowed * (is_low if row % 3 == 1 else 1))))
    return np.asarray(places[chosen])


def _candidates(
    region: Region, profiles: Profiles, rng: np.random.Generator, settings: SurrogateSettings
) -> Array:
    """Return the longer moves of the profiles, and mirrored random ones of many lengths."""
    dim = len(profiles.place)
    random = rng.standard_normal((3 * dim + 10, dim))
    lengths = settings.reach * 8 ** -rng.random(len(random))
    random *= (lengths / np.sqrt(squares(random)))[:, np.newaxis]
    along = profiles.moves[:, np.tile(settings.reach / 16 < LENGTHS, 2)].reshape(-1, dim)
    moves = np.vstack([along, region.inside(profiles.place, np.vstack([random, -random]))])
    return np.asarray(rng.permutation(moves)[: settings.most_candidates])


def next_basis(
    models: Models, profiles: Profiles, step: Step, replications: int, settings: SurrogateSettings
) -> Array:
    """Return the change of basis that brings each axis toward its most informative length."""
    factors = _axis_factors(models, profiles, replications, settings)
    # The region also stretches along the step, like the rank-one update of CMA-ES.
    move, axes = step.end.place - step.start, profiles.axes
    shape = (axes * factors**2) @ axes.T + settings.momentum * np.outer(move, move)
    variances, axes = np.linalg.eigh(shape)
    change = (axes * np.sqrt(variances)) @ axes.T
    return _across_the_bounds(change, models, step, settings)


def _across_the_bounds(
    change: Array, models: Models, step: Step, settings: SurrogateSettings
) -> Array:
    """Narrow the region across each bound that it reaches far past, while a rise still shows.

    Samples on one side say little about the centre. And the centre keeps its distance from a
    bound, so it nears one only as the region narrows. A slope into the bound is kept clear.
    """
    most, least = settings.most_growth, _least_rise(models, settings)
    clear = max(models.objective.noise, settings.clear_slope * step.slope_error)
    normals = step.end.near.normals
    for normal, rise, is_blocked in zip(normals, step.rises, step.is_blocked, strict=True):
        length = math.hypot(*normal @ change)
        wanted = min(length, least / rise)
        if is_blocked:  # only noise may widen it, since the slope's error grows with the region
            wanted = min(max(1, models.objective.noise / rise), clear / rise, most)
        change = stretched(change, normal, max(wanted, 1 / most) / length)
    return change


def _least_rise(models: Models, settings: SurrogateSettings) -> float:
    """With a quartic trend, the best radius falls as calls^(-1/10), and the rise as its square."""
    scale = math.sqrt(models.places.shape[1]) / models.calls ** (1 / 5)
    return float(settings.least_rise * models.objective.noise * scale)


def _axis_factors(
    models: Models, profiles: Profiles, replications: int, settings: SurrogateSettings
) -> Array:
    """Return what each axis is multiplied by.

    The posterior would confirm itself in a region that is far too wide or too narrow, so the
    lack of fit at the centre and the rises on both sides overrule it.
    """
    dim, objective, most = len(profiles.place), models.objective, settings.most_growth
    if abs(objective.misfit_near(profiles.place, 2 * settings.standoff)) > settings.lack_of_fit:
        return np.full(dim, most**-2)
    lengths = _best_lengths(models, profiles, replications, settings)
    factors = ((lengths / settings.width) ** settings.learning_rate).clip(1 / most, most)
    moves, changes = (
        each[:, np.tile(LENGTHS == 1, 2)] for each in (profiles.moves, profiles.changes)
    )
    # A polynomial through a lopsided bowl misplaces its bottom, and the more so the wider it is.
    low, high = changes.min(axis=1), changes.max(axis=1)
    factors[(low > 0) & (high > settings.most_asymmetry * low)] = 1 / math.sqrt(most)
    rises = np.abs(changes).max(axis=1) / np.sqrt(squares(moves).max(axis=1))
    return np.where(rises < _least_rise(models, settings), most, factors)


def _best_lengths(
    models: Models, profiles: Profiles, replications: int, settings: SurrogateSettings
) -> Array:
    """Return the length on each axis at which a mirrored pair says most about that axis."""
    count, covariances = len(LENGTHS), profiles.covariances
    pairs = covariances[:, :, :count] - covariances[:, :, count:]  # with each pair's difference
    variances = (pairs[:, :count] - pairs[:, count:]).diagonal(axis1=1, axis2=2).clip(0)
    places = profiles.place + profiles.moves
    errors = models.objective.sampling_variance(places, profiles.means, replications)
    weights = np.sqrt(profiles.weights(settings.optimism))[..., np.newaxis]
    gains = np.square(weights * pairs[profiles.rivals(settings.optimism)]).sum(axis=1)
    gains /= variances + errors[:, :count] + errors[:, count:]
    gains = gains * profiles.is_allowed.reshape(-1, 2, count).any(axis=1) + 1e-300
    gains /= LENGTHS**settings.caution
    shares = (gains / gains.max(axis=1, keepdims=True)) ** SOFTNESS
    lengths = np.sqrt(squares(profiles.moves)).reshape(-1, 2, count).max(axis=1) + 1e-9
    return np.asarray(np.exp((shares * np.log(lengths)).sum(axis=1) / shares.sum(axis=1)))
