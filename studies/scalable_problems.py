"""Smooth problems of any size. Nothing was tuned on them.

The first eleven are numbers 21 to 31 of Moré, Garbow and Hillstrom (1981), from their standard
starts. The rest are our own. Each is a sum of squares, so that `least_squares` gives its minimum.
"""

from collections.abc import Callable

import numpy as np

Residuals = Callable[[np.ndarray], np.ndarray]


def _padded(x):
    return np.concatenate([[0], x, [0]])


def _indices(x):
    return np.arange(1, len(x) + 1)


def _grid(dim):
    return np.arange(1, dim + 1) / (dim + 1)


def rosenbrock(x):
    """A variable that is left over from the pairs is drawn to 1."""
    return np.concatenate([10 * (x[1::2] - x[:-1:2] ** 2), 1 - x[::2]])


def powell(x):
    """Variables that are left over from the fours are drawn to 0."""
    whole = len(x) // 4 * 4
    a, b, c, d = x[:whole].reshape(-1, 4).T
    parts = a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2
    return np.concatenate([*parts, x[whole:]])


def penalty_one(x):
    return np.append(1e-5**0.5 * (x - 1), x @ x - 0.25)


def penalty_two(x):
    rises, data = np.exp(x / 10), np.exp(_indices(x) / 10)
    pairs = rises[1:] + rises[:-1] - data[1:] - data[:-1]
    small = 1e-5**0.5 * np.append(pairs, rises[1:] - np.exp(-0.1))
    return np.concatenate([[x[0] - 0.2], small, [_indices(x)[::-1] @ x**2 - 1]])


def variably_dimensioned(x):
    total = _indices(x) @ (x - 1)
    return np.append(x - 1, [total, total**2])


def trigonometric(x):
    return len(x) - np.cos(x).sum() + _indices(x) * (1 - np.cos(x)) - np.sin(x)


def almost_linear(x):
    return np.append(x[:-1] + x.sum() - len(x) - 1, x.prod() - 1)


def boundary_value(x):
    return (x + _grid(len(x)) + 1) ** 3 / (2 * (len(x) + 1) ** 2) - np.diff(_padded(x), 2)


def integral_equation(x):
    t = _grid(len(x))
    kernel = np.minimum.outer(t, t) * (1 - np.maximum.outer(t, t))
    return x + kernel @ (x + t + 1) ** 3 / (2 * (len(x) + 1))


def tridiagonal(x):
    return (3 - 2 * x) * x - _padded(x)[:-2] - 2 * _padded(x)[2:] + 1


def banded(x):
    offsets = np.subtract.outer(_indices(x), _indices(x))
    return (
        x * (2 + 5 * x**2) + 1 - ((offsets >= -1) & (offsets <= 5) & (offsets != 0)) @ (x * (1 + x))
    )


def springs(x):
    """A chain of stiffening springs between two walls, under a load."""
    stretches = np.diff(_padded(x))
    return np.append(stretches + stretches**3, 0.3 * (x - 2 * np.sin(3 * _grid(len(x)))))


def deblurring(x):
    """A positive signal, written as logarithms, from its blurred image."""
    t = _grid(len(x))
    blur = np.exp(-np.square(np.subtract.outer(t, t) / 0.08)) * 10 / len(x)
    return np.append(blur @ (np.exp(x) - 1.5 - np.cos(9 * t)), 0.1 * np.diff(x))


def mixed_units(x):
    """Variables from 0.01 to 100, coupled by a cosine transform."""
    shares = x / np.logspace(-2, 2, len(x)) - 1
    coupling = np.cos(np.pi * np.outer(np.arange(len(x)), _indices(x) - 0.5) / len(x))
    return np.append(np.tanh(coupling @ shares / len(x)) * np.linspace(10, 1, len(x)), 0.1 * shares)


PROBLEMS: dict[str, tuple[Residuals, Callable[[int], np.ndarray]]] = {
    "extended Rosenbrock": (rosenbrock, lambda dim: np.resize([-1.2, 1], dim)),
    "extended Powell": (powell, lambda dim: np.resize([3.0, -1, 0, 1], dim)),
    "penalty I": (penalty_one, lambda dim: np.arange(1.0, dim + 1)),
    "penalty II": (penalty_two, lambda dim: np.full(dim, 0.5)),
    "variably dimensioned": (variably_dimensioned, lambda dim: 1 - np.arange(1, dim + 1) / dim),
    "trigonometric": (trigonometric, lambda dim: np.full(dim, 1 / dim)),
    "Brown almost-linear": (almost_linear, lambda dim: np.full(dim, 0.5)),
    "boundary value": (boundary_value, lambda dim: _grid(dim) * (_grid(dim) - 1)),
    "integral equation": (integral_equation, lambda dim: _grid(dim) * (_grid(dim) - 1)),
    "Broyden tridiagonal": (tridiagonal, lambda dim: -np.ones(dim)),
    "Broyden banded": (banded, lambda dim: -np.ones(dim)),
    "springs": (springs, np.zeros),
    "deblurring": (deblurring, np.zeros),
    "mixed units": (
        mixed_units,
        lambda dim: np.logspace(-2, 2, dim) * (1.5 + np.sin(np.arange(dim))),
    ),
}
