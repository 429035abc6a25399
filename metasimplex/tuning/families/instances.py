"""Random problems: a landscape that is rotated, stretched, shifted and given units."""

from dataclasses import dataclass

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.tuning.families.shapes import landscape
from metasimplex.tuning.profile import Problems

MAX_STRETCH = 100.0  # of one direction against another, so a quadratic's condition is up to 1e4
MAX_QUADRATIC_STRETCH = 1000.0
DISTANCES = (0.1, 3.0)  # from start to minimum, in multiples of the variables' magnitude
DEPTHS = (0.5, 5.0)  # of the start, in the landscape's own coordinates
# The same for problems that their user has scaled.
SIZES, SHARE_FROM_ZERO, MAX_SCALED_STRETCH = (0.3, 10.0), 0.15, 10.0
SCALED_DISTANCES, SCALED_DEPTHS = (0.3, 2.0), (0.5, 2.0)


@dataclass(frozen=True)
class Instance:
    """The objective x -> landscape(shape, transform (x - minimizer)), and a start for it."""

    shape: int
    knobs: Array
    transform: Array
    minimizer: Array
    start: Array

    def __call__(self, x: Array) -> float:
        return landscape(self.shape, self.transform @ (x - self.minimizer), self.knobs)


def nth_instance(problems: Problems, shapes: range, run: int, dim: int) -> Instance:
    """Return one problem of the sequence, which takes the shapes in turn."""
    rng = np.random.default_rng(problems.seed_sequence(run))
    return random_instance(shapes[run % len(shapes)], dim, rng)


def random_instance(shape: int, dim: int, rng: np.random.Generator) -> Instance:
    units, start = _units_and_start(dim, rng)
    offset = log_uniform(rng, *DISTANCES) * rng.standard_normal(dim)
    stretch = log_uniform(rng, 1, MAX_STRETCH if shape else MAX_QUADRATIC_STRETCH)
    transform = np.diag(stretch ** rng.permutation(np.linspace(0, 1, dim)))
    if rng.random() < 0.75:  # real variables are sometimes nearly independent
        transform = transform @ _rotation(dim, rng)
    depth = np.linalg.norm(transform @ offset) / np.sqrt(dim)
    transform *= log_uniform(rng, *DEPTHS) / depth
    return Instance(shape, rng.random(dim + 1), transform / units, start + units * offset, start)


def scaled_instance(shape: int, dim: int, rng: np.random.Generator) -> Instance:
    """Return a problem whose variables are of about one size, as most libraries expect."""
    size = log_uniform(rng, *SIZES)
    start = size * rng.standard_normal(dim) if rng.random() > SHARE_FROM_ZERO else np.zeros(dim)
    offset = size * log_uniform(rng, *SCALED_DISTANCES) * rng.standard_normal(dim)
    stretch = log_uniform(rng, 1, MAX_SCALED_STRETCH)
    transform = np.diag(stretch ** rng.permutation(np.linspace(0, 1, dim)))
    if rng.random() < 0.75:
        transform = transform @ _rotation(dim, rng)
    depth = np.linalg.norm(transform @ offset) / np.sqrt(dim)
    transform *= log_uniform(rng, *SCALED_DEPTHS) / depth
    return Instance(shape, rng.random(dim + 1), transform, start + offset, start)


def _units_and_start(dim: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return each variable's magnitude, and a start that tells more or less about it."""
    kind = rng.random()
    if kind < 0.2:
        return np.full(dim, log_uniform(rng, 0.3, 10)), np.zeros(dim)
    if kind < 0.5:
        units = np.full(dim, log_uniform(rng, 0.1, 100))
        return units, units * rng.standard_normal(dim)
    units = 10 ** (rng.uniform(0, 2) * rng.standard_normal(dim))
    return units, units * rng.uniform(0.5, 1.5, dim) * rng.choice([-1, 1], dim)


def _rotation(dim: int, rng: np.random.Generator) -> Array:
    return np.linalg.qr(rng.standard_normal((dim, dim))).Q


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())
