"""The test functions of Neddermeijer et al. (2000) and of Tippayawannakorn and Pichitlamken."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

VARIANCE_TIMES_SIZE = 50_000
REPLICATION_SIZE = 10_000


class Function(NamedTuple):
    error: Callable[[np.ndarray], float]  # the value, less the least value
    start: tuple[float, ...]
    limit: float = math.inf  # of each variable's size
    step: float = 0.0


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def powell(x):
    a, b, c, d = x.tolist()
    return (a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4


def bell(x):
    return 1 - math.exp(-((100 - x[0]) ** 2 + (100 - x[1]) ** 2) / 15000)


def asymmetrical(x):
    least = 1 / math.log(2) + 2 + math.log2(math.log(2))
    return sum(2 ** (each - 4) + 6 - each - least for each in x.tolist())


def paraboloid(x):
    return float(x @ x)


def variably_dimensioned(x):
    weighted = (x[0] - 1) + 2 * (x[1] - 1)
    return (x[0] - 1) ** 2 + (x[1] - 1) ** 2 + weighted**2 + weighted**4


def trigonometric(x):
    cosines, sines = np.cos(x - 1), np.sin(x - 1)
    return float(((2 - cosines.sum() + np.array([1, 2]) * (1 - cosines) - sines) ** 2).sum())


def brown(x):
    return (2 * x[0] + x[1] - 3) ** 2 + (x[0] * x[1] - 1) ** 2


# Table III
NEDDERMEIJER = {
    "Rosenbrock": Function(rosenbrock, (-1.2, 1), 25, 5),
    "Powell": Function(powell, (3, -1, 0, 1), 25, 5),
    "Gaussian": Function(lambda x: 10 * bell(x), (-100, -100), 250, 50),
    "asymmetrical": Function(asymmetrical, (-5,) * 8, 10, 2),
    "paraboloid": Function(paraboloid, (3, -3, 3, -3, 3), 5, 1),
}

# Section 2.3.1, in its order. Each has a least value of 1.
TIPPAYAWANNAKORN = (
    Function(paraboloid, (2, 2)),
    Function(variably_dimensioned, (0.5, 0)),
    Function(trigonometric, (0.5, 0.5)),
    Function(rosenbrock, (-1.2, 1)),
    Function(brown, (0.5, 0.5)),
    Function(bell, (70, 70)),
)
