"""Fits for tuning the residual mode. None is a model of the NIST or Moré-Wild sets."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.tuning.families.instances import log_uniform, random_instance

Curve = Callable[[Array], Array]


class Regression(NamedTuple):
    """Residuals, with a start, and their least sum of squares and where that is."""

    residuals: Curve
    start: Array
    least: float
    answer: Array


def _sum_of_terms(
    term: Callable[[Array, Array], Array],
) -> Callable[[int, np.random.Generator], tuple[Curve, Array]]:
    """Amplitudes times overlapping terms with one rate each, which makes a curved valley."""

    def make(dim: int, rng: np.random.Generator) -> tuple[Curve, Array]:
        count, span = dim // 2, log_uniform(rng, 2, 5)
        rates = span ** np.arange(count) * rng.uniform(0.8, 1.2, count)
        times = np.geomspace(0.2 / span ** max(count - 1, 0), 4, 8 * dim)
        truth = np.concatenate([rng.uniform(1, 3, count), rates, rng.uniform(0.5, 1, dim % 2)])
        return (
            lambda x: (
                x[:count] @ term(x[count : 2 * count, np.newaxis], times) + x[2 * count :].sum()
            ),
            truth,
        )

    return make


def _resonances(dim: int, rng: np.random.Generator) -> tuple[Curve, Array]:
    count = max(1, dim // 3)
    times = np.linspace(0, 3 * count + 3, 15 * count + 10)
    truth = np.concatenate(
        [
            rng.uniform(1, 3, count),
            3 * np.arange(count) + 3.0,
            rng.uniform(0.8, 1.6, count),
            [1, 0.5],
        ]
    )

    def curve(x: Array) -> Array:
        whole = np.append(x, truth[dim:])
        height, centre, width = whole[:-2].reshape(3, -1, 1)
        return np.asarray(
            (height / (1 + ((times - centre) / width) ** 2)).sum(axis=0)
            + whole[-2]
            + whole[-1] * times / 10
        )

    return curve, truth[:dim]


def _growth(dim: int, rng: np.random.Generator) -> tuple[Curve, Array]:
    """The exponential of a polynomial over a short range far from 0: a long, narrow valley."""
    powers = np.vander(
        np.linspace(1, log_uniform(rng, 1.3, 3), 6 * dim), min(dim, 4), increasing=True
    )[:, 1:]
    extra = rng.standard_normal((6 * dim, max(0, dim - 4)))
    design = np.column_stack([powers / powers.max(axis=0), extra / 4])
    return lambda x: x[0] * np.exp(design @ x[1:]), rng.uniform(0.5, 3, dim) * rng.choice(
        [-1, 1, 1], dim
    )


def _fit(
    make: Callable[[int, np.random.Generator], tuple[Curve, Array]],
    dim: int,
    rng: np.random.Generator,
) -> Regression:
    """Add errors that are orthogonal to the Jacobian, so that the truth stays the minimum."""
    curve, truth = make(dim, rng)
    moves = 1e-6 * np.diag(truth)
    span = np.linalg.qr(np.array([curve(truth + move) - curve(truth - move) for move in moves]).T).Q
    errors = (
        rng.standard_normal(len(span)) * rng.choice([0, 1e-4, 1e-3, 1e-2]) * np.ptp(curve(truth))
    )
    errors -= span @ (errors @ span)
    data, units = curve(truth) + errors, 10 ** (rng.uniform(0, 2) * rng.standard_normal(dim))
    spread = log_uniform(rng, 0.03, 0.15 if make is _resonances else 0.7)
    start = truth * np.exp(spread * rng.standard_normal(dim))
    return Regression(
        lambda x: curve(x / units) - data, start * units, float(errors @ errors), truth * units
    )


def _system(dim: int, rng: np.random.Generator) -> Regression:
    """Curved equations: as many as variables, or fewer, or more with a large constant part."""
    frame = random_instance(0, dim, rng)
    count = rng.choice([max(1, dim - 1), dim, dim, 2 * dim])
    mixing, bends = rng.standard_normal((2, count, dim)) / np.sqrt(dim)
    bend, constant = log_uniform(rng, 0.05, 1), rng.uniform(0, 3) * (count > dim)

    def residuals(x: Array) -> Array:
        y = frame.transform @ (x - frame.minimizer)
        curved = (
            np.resize(y, count)
            + 0.3 * mixing @ y
            + bend * np.square(bends @ y) * np.sign(bends @ y)
        )
        return np.append(curved, constant + 0.05 * (y @ y))[: count + bool(constant)]

    return Regression(residuals, frame.start, constant**2, frame.minimizer)


def _valleys(dim: int, rng: np.random.Generator) -> Regression:
    """Each odd variable is held to a curve in the one before it."""
    stiffness, bend, answer = log_uniform(rng, 2, 50), rng.uniform(0.2, 1), rng.uniform(0.5, 2, dim)

    def residuals(x: Array) -> Array:
        y = x - answer
        return np.append(y[::2], stiffness * (y[1::2] - bend * np.cosh(y[:-1:2] / 2) ** 2 + bend))

    return Regression(
        residuals, answer + log_uniform(rng, 1, 4) * rng.uniform(-1, 1, dim), 0.0, answer
    )


CURVES = {
    "relaxations": _sum_of_terms(lambda rate, time: 1 / (1 + rate * time) ** 2),
    "saturations": _sum_of_terms(lambda rate, time: np.tanh(rate * time)),
    "resonances": _resonances,
    "growth": _growth,
}
KINDS = (*CURVES, "system", "valleys", "system")


def nth_regression(run: int, dim: int, rng: np.random.Generator) -> Regression:
    kind = KINDS[run % len(KINDS)]
    if kind in CURVES and dim > 1:
        return _fit(CURVES[kind], dim, rng)
    return (_valleys if kind == "valleys" else _system)(dim, rng)
