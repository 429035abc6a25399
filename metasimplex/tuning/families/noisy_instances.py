"""Random noisy problems: a general landscape with noise, a budget, and sometimes bounds."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metasimplex.core.arrays import Array
from metasimplex.core.compiler import compiled, kernel
from metasimplex.problem.bounds import Box
from metasimplex.tuning.families.instances import Instance, log_uniform
from metasimplex.tuning.families.shapes import SHAPES, landscape
from metasimplex.tuning.profile import Problems

NOISE_LEVELS = (1e-3, 0.5)  # of the gap at the start
RISING_LEVELS = (0.03, 1.0)  # such noise is far smaller at the minimum
BUDGETS_PER_VERTEX = (15, 300)
NOISES = ("normal", "heavy-tailed", "rising with the value", "skewed and uneven", "common")
_HEAVY, _RISING, _SKEWED, _COMMON = range(1, len(NOISES))
# The curved valleys come twice. The count shares no factor with that of the noises.
LANDSCAPES = (*range(len(SHAPES)), SHAPES.index("valleys"), SHAPES.index("ring"))
MOST_SKEW, MOST_STRETCH = 0.7, 30.0
DISTANCES, DEPTHS = (0.2, 2.0), (0.5, 3.0)  # in magnitudes, and in the landscape's coordinates
SHARE_WITH_PLATEAU, SHARE_PERIODIC, SHARE_WITH_BOUNDS, SHARE_IN_A_BOX = 0.2, 0.15, 0.4, 0.5


class Terrain(NamedTuple):
    """The expected value: the landscape, skewed and levelled off, plus terms at the bounds."""

    shape: int
    knobs: Array
    transform: Array
    minimizer: Array
    skews: Array  # each coordinate is stretched on one side, and squeezed on the other
    frequency: float  # above 0, each coordinate is an angle
    ceiling: float  # far from the minimum, which then lies in a narrow well
    tilt: Array  # a slope that presses x against a bound
    barriers: Array  # the weight of a term like 1 / x, whose pole is just past a bound
    poles: Array  # from the minimizer


class Noise(NamedTuple):
    """The kind and size of the noise, with all its random numbers."""

    kind: int
    level: float
    gap: float
    draws: Array  # one per call, with mean 0 and variance 1
    common: Array  # a row per replication: an offset, then a slope for each coordinate


class NoisyInstance(NamedTuple):
    """One noisy problem, whose least expected value is 0."""

    terrain: Terrain
    noise: Noise
    start: Array
    box: Box
    budget: int

    def error(self, point: Array) -> float:
        return _expected_value(self.terrain, point)

    def sample(self, points: Array, replications: NDArray[np.int64], calls_so_far: int) -> Array:
        return _sample(self.terrain, self.noise, points, replications, calls_so_far)


def nth_noisy_instance(problems: Problems, run: int) -> NoisyInstance:
    """Return one problem of the sequence, which takes the shapes and the noises in turn."""
    rng, dim = np.random.default_rng(problems.seed_sequence(run)), problems.dim
    plain = _plain_instance(LANDSCAPES[run % len(LANDSCAPES)], dim, rng)
    height, kind_of_tail = plain(plain.start), rng.random()
    ceiling = height * log_uniform(rng, 0.3, 2) if kind_of_tail < SHARE_WITH_PLATEAU else np.inf
    farthest = np.abs(plain.transform @ (plain.start - plain.minimizer)).max()
    frequency = rng.uniform(0.6, 1.3) / farthest * (kind_of_tail > 1 - SHARE_PERIODIC)
    box, *terms = _bounds(plain, min(height, ceiling) / dim, rng)
    skews = rng.uniform(-MOST_SKEW, MOST_SKEW, dim) * (rng.random() < 0.5)
    shaping = skews, frequency, ceiling
    terrain = Terrain(plain.shape, plain.knobs, plain.transform, plain.minimizer, *shaping, *terms)
    budget = round((dim + 1) * log_uniform(rng, *BUDGETS_PER_VERTEX))
    gap, kind = _expected_value(terrain, plain.start), run % len(NOISES)
    common = rng.standard_normal((budget if kind == _COMMON else 0, dim + 1))
    level = gap * log_uniform(rng, *(RISING_LEVELS if kind == _RISING else NOISE_LEVELS))
    noise = Noise(kind, level, gap, _draws(kind, budget, rng), common)
    return NoisyInstance(terrain, noise, plain.start, box, budget)


def _plain_instance(shape: int, dim: int, rng: np.random.Generator) -> Instance:
    """Return a landscape that is stretched less than the general ones, as few calls require."""
    units = 10 ** (rng.uniform(0, 1.5) * rng.standard_normal(dim))
    start = rng.uniform(0.3, 1.7, dim) * rng.choice([-1, 1], dim)
    offset = log_uniform(rng, *DISTANCES) * rng.standard_normal(dim)
    transform = np.diag(MOST_STRETCH ** (rng.random() ** 2 * rng.random(dim)))
    if rng.random() < 0.6:
        transform = transform @ np.linalg.qr(rng.standard_normal((dim, dim))).Q
    transform *= log_uniform(rng, *DEPTHS) * np.sqrt(dim) / np.linalg.norm(transform @ offset)
    knobs = rng.random(dim + 1)
    return Instance(shape, knobs, transform / units, units * (start + offset), units * start)


def _bounds(
    plain: Instance, height: float, rng: np.random.Generator
) -> tuple[Box, Array, Array, Array]:
    """Put a bound beyond the minimum of some variables, or on it, and perhaps a box round all.

    Return the bounds with the terms that they add.
    """
    dim, offset = len(plain.start), plain.start - plain.minimizer
    is_bounded = (rng.random(dim) < 0.7) & (rng.random() < SHARE_WITH_BOUNDS)
    is_pressed = is_bounded & (rng.random(dim) < 0.25)
    room = -offset * rng.uniform(0.05, 1, dim)
    bound = plain.minimizer + room * ~is_pressed
    lower = np.where(is_bounded & (offset > 0), bound, -np.inf)
    upper = np.where(is_bounded & (offset < 0), bound, np.inf)
    if rng.random() < SHARE_IN_A_BOX:
        margins = (np.abs(offset) + np.abs(plain.start)) * rng.uniform(0.1, 1.5, (2, dim))
        lower = np.where(lower > -np.inf, lower, plain.minimizer + offset.clip(max=0) - margins[0])
        upper = np.where(upper < np.inf, upper, plain.minimizer + offset.clip(0) + margins[1])
    sizes, has_barrier = height * rng.random(dim), is_bounded & ~is_pressed & (rng.random() < 0.5)
    return Box(lower, upper), is_pressed * sizes / offset, has_barrier * sizes * 0.2, 1.01 * room


def _draws(kind: int, count: int, rng: np.random.Generator) -> Array:
    if kind == _HEAVY:
        return np.asarray(rng.standard_t(3, count) / np.sqrt(3))
    if kind == _RISING:
        return np.asarray(rng.gamma(4, 0.5, count) - 2)
    return rng.exponential(size=count) - 1 if kind == _SKEWED else rng.standard_normal(count)


@compiled
def _sample(
    terrain: Terrain, noise: Noise, points: Array, replications: NDArray[np.int64], first: int
) -> Array:
    values, place = np.empty(len(points)), np.empty(len(terrain.minimizer))
    for row in range(len(points)):
        value = _value(terrain, points[row], place)
        value += noise.level * _error(noise, value, place, first + row, replications[row])
        values[row] = value if value < np.inf else np.inf
    return values


@kernel
def _error(noise: Noise, value: float, place: Array, call: int, replication: int) -> float:
    draw = float(noise.draws[call % len(noise.draws)])
    if noise.kind == _RISING:
        return draw * (0.2 + value / (noise.gap + 2 * noise.level))
    if noise.kind == _SKEWED:
        return draw * float(np.exp(np.tanh(place[0])))
    if noise.kind != _COMMON:
        return draw
    # As in a simulation, a replication errs alike at nearby points, but not quite.
    common = noise.common[replication % len(noise.common)]
    error = common[0] + 0.1 * draw
    for axis in range(len(place)):
        error += common[axis + 1] * np.tanh(place[axis]) / np.sqrt(len(place))
    return float(error)


@compiled
def _expected_value(terrain: Terrain, point: Array) -> float:
    return _value(terrain, point, np.empty(len(point)))


@kernel
def _value(terrain: Terrain, point: Array, place: Array) -> float:
    """Return the expected value, and leave the landscape's own coordinates in `place`."""
    terms = 0.0
    for row in range(len(point)):
        offset = point[row] - terrain.minimizer[row]
        terms += terrain.tilt[row] * offset
        if terrain.barriers[row]:
            clearance = 1 - offset / terrain.poles[row]
            terms += terrain.barriers[row] * (clearance + 1 / clearance - 2)
        place[row] = 0.0
        for axis in range(len(point)):
            place[row] += terrain.transform[row, axis] * (point[axis] - terrain.minimizer[axis])
        if terrain.frequency:
            place[row] = np.sin(terrain.frequency * place[row]) / terrain.frequency
        place[row] *= 1 + terrain.skews[row] * np.tanh(place[row])
    height = landscape(terrain.shape, place, terrain.knobs)
    if terrain.ceiling < np.inf:
        height = -terrain.ceiling * np.expm1(-height / terrain.ceiling)
    return height + terms
