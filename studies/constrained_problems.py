"""Constrained test problems: Brea's (2004), Hock and Schittkowski's, and random polytopes."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from studies.noisy_functions import powell

INF = math.inf


class Problem(NamedTuple):
    objective: Callable[[np.ndarray], float]
    start: np.ndarray
    constraints: list
    bounds: Bounds | None = None

    def violation(self, x: np.ndarray, linear_only: bool = False) -> float:
        """Return the worst violation, as a share of the size of its terms."""
        worst = 0.0
        if self.bounds is not None:
            worst = max(worst, (self.bounds.lb - x).max(), (x - self.bounds.ub).max())
        for each in self.constraints:
            if isinstance(each, LinearConstraint):
                values, sizes = each.A @ x, 1 + np.abs(each.A) @ np.abs(x)
            elif linear_only:
                continue
            else:
                values, sizes = np.array(each.fun(x)), 1
            worst = max(worst, (np.maximum(each.lb - values, values - each.ub) / sizes).max())
        return worst

    def polished(self, x: np.ndarray) -> np.ndarray:
        """Return the local minimum that SLSQP reaches from x, or x if that is no better."""
        options = {"ftol": 1e-15, "maxiter": 500}
        found = optimize.minimize(
            self.objective,
            x,
            method="SLSQP",
            jac="3-point",
            bounds=self.bounds,
            constraints=self.constraints,
            options=options,
        )
        is_better = self.violation(found.x) < 1e-9 and (
            self.violation(x) > 1e-9 or found.fun < self.objective(x)
        )
        return found.x if is_better else x


def sphere(x):
    return float(x @ x)


def sinc(x):
    return float(len(x) - (np.sinc(0.1 * x / np.pi) ** 2).sum())


def rosenbrock(x):
    return float((100 * (x[1::2] - x[::2] ** 2) ** 2 + (1 - x[::2]) ** 2).sum())


def wood(x):
    """As equation 5.5 prints it, with 10 where Wood has 0.1 in the last term."""
    a, b, c, d = x.tolist()
    valleys = 100 * (b - a**2) ** 2 + (1 - a) ** 2 + 90 * (d - c**2) ** 2 + (1 - c) ** 2
    return valleys + 10 * (b + d - 2) ** 2 + 10 * (b - d) ** 2


def at_least(objective, start, rows, limits, bounds=None) -> Problem:
    """Return a problem with rows @ x >= limits. A row that is too long for x is left out."""
    dim = len(start)
    kept = [(row, limit) for row, limit in zip(rows, limits, strict=True) if len(row) <= dim]
    matrix = np.array([[*row, *[0] * (dim - len(row))] for row, _ in kept], float)
    constraint = LinearConstraint(matrix, [limit for _, limit in kept], INF)
    return Problem(objective, np.array(start, float), [constraint], bounds and Bounds(*bounds))


def brea(name: str, dim: int) -> Problem:
    """Return TP1 to TP20, or an experiment by its chapter and number."""
    if name.startswith("TP"):
        return _test_problem(int(name[2:]), dim)
    if name.startswith("HS"):
        return HOCK_SCHITTKOWSKI[name]
    if name.startswith("3.7"):
        limit = float(name.partition("=")[2])
        return at_least(
            lambda x: (x[0] - 2) ** 8 + (x[0] - 2 * x[1]) ** 4, [200, 200], [[-5, 10]], [limit]
        )
    wedge, far = [[3, 2], [-1, -2], [1, 1, 1, 1]], [400, -400, *[400] * (dim - 2)]
    more, cone = [[1, 1, 1, 1, 2, 2], [2, 2, 1, 1, 2, 2]], [[1, 1, 1], [2, 1, 1, 1]]
    arguments = {
        "3.3": (sphere, [20] * dim, [[1] * dim], [12]),
        "3.4a": (sphere, far, wedge[:2], [120, -20]),
        "3.4b": (sphere, far, wedge, [120, -20, 80]),
        "3.4c": (sphere, [100, -100, *[200] * (dim - 2)], wedge + more, [120, -20, 80, 100, 135]),
        "3.5": (rosenbrock, np.array(far) / 8, [*wedge, [1, 1, 1, 1, 0.5, 0.5]], [12, -2, 8, 10]),
        "3.6": (rosenbrock, [20] * dim, [[1, 1], [2, -1], [4, -1], [0, 0, 1, 1]], [10, -20, 0, 12]),
        "5.2": (sphere, far, wedge[:2], [-20, -20]),
        "5.3a": (powell, [100] * 4, cone, [3, 8]),
        "5.3b": (powell, [100] * 4, cone, [-3, -4]),
        "5.4a": (wood, [100] * 4, cone, [3, 5]),
        "5.4b": (wood, [100] * 4, cone, [-3, -5]),
        "5.4c": (wood, [10] * 4, cone, [2, 4]),
    }
    return at_least(*arguments[name])


def _test_problem(number: int, dim: int) -> Problem:
    """Section 5.4.1. The odd ones have their minimum on the boundary, and 11 to 20 a sharp cone."""
    objective = (sphere, sinc, rosenbrock, wood, powell)[(number - 1) % 10 // 2]
    rest = [1] * (dim - 2)
    if number <= 10:
        limits = [6, 7] if (number, dim) == (5, 6) else [3, 5] if number % 2 else [-3, -5]
        return at_least(objective, [10] * dim, [[1, 1, *rest], [2, 1, *rest]], limits)
    limit = {11: 2, 13: 2, 15: dim - 1, 17: 3, 19: 3}.get(number, -2)
    return at_least(objective, [20] * dim, [[2, -1, *rest], [-1, 2, *rest]], [limit] * 2)


def _hs24(start) -> Problem:
    root = math.sqrt(3)
    rows = [[1 / root, -1], [1, root], [-1, -root]]
    return at_least(
        lambda x: ((x[0] - 3) ** 2 - 9) * x[1] ** 3 / (27 * root), start, rows, [0, 0, -6], (0, INF)
    )


def _volume(x):
    return -float(np.prod(x))


def _hs44(x):
    a, b, c, d = x.tolist()
    return a - b - c - a * c + a * d + b * c - b * d


def _hs76(x):
    a, b, c, d = x.tolist()
    return a**2 + b**2 / 2 + c**2 + d**2 / 2 - a * c + c * d - a - 3 * b + c - d


def _s331(x):
    return math.log(abs(2 * math.log(x[1]) / math.log(x[0] + x[1]))) / x[0]


# Table 3.11, from Hock and Schittkowski (1981) and Schittkowski (1987).
HOCK_SCHITTKOWSKI = {
    "HS21": at_least(
        lambda x: x[0] ** 2 / 100 + x[1] ** 2 - 100, [2, -1], [[10, -1]], [10], ([2, -50], 50)
    ),
    "HS24": _hs24([1, 0.5]),
    "HS232": _hs24([2, 0.5]),
    "HS331": at_least(_s331, [0.5, 0.1], [[-1, -1]], [-1], ([0.3, 0.1], [0.7, 0.2])),
    "HS36": at_least(_volume, [10] * 3, [[-1, -2, -2]], [-72], (0, [20, 11, 42])),
    "HS37": at_least(_volume, [10] * 3, [[-1, -2, -2], [1, 2, 2]], [-72, 0], (0, 42)),
    "HS251": at_least(_volume, [10] * 3, [[-1, -2, -2]], [-72], (0, 42)),
    "HS340": at_least(_volume, [1] * 3, [[-1, -2, -2]], [-1.8], (0, [1, INF, INF])),
    "HS44": at_least(
        _hs44,
        [0] * 4,
        [[-1, -2], [-4, -1], [-3, -4], [0, 0, -2, -1], [0, 0, -1, -2], [0, 0, -1, -1]],
        [-8, -12, -12, -8, -8, -5],
        (0, INF),
    ),
    "HS76": at_least(
        _hs76, [0.5] * 4, [[-1, -2, -1, -1], [-3, -1, -2, 1], [0, 1, 4]], [-5, -4, 1.5], (0, INF)
    ),
    "HS354": at_least(powell, [3, -1, 0, 1], [[1, 1, 1, 1]], [1], (-INF, 20)),
}


def random_polytope(seed: int) -> Problem:
    """A convex objective in 3 to 12 variables, with equalities, and a start that may be outside."""
    rng = np.random.default_rng([5, seed])
    dim = int(rng.integers(3, 13))
    inside, equalities = rng.normal(size=dim), int(rng.integers(1, 1 + dim // 3))
    rows = rng.normal(size=(equalities + rng.integers(2, 2 * dim), dim))
    slack = np.where(np.arange(len(rows)) < equalities, 0, rng.exponential(size=len(rows)))
    upper = rows @ inside + slack
    stretch = np.linalg.qr(rng.normal(size=(dim, dim))).Q * 10 ** rng.uniform(-0.5, 0.5, dim)
    centre = inside + rng.normal(size=dim) * 10 ** rng.uniform(-1, 0.5)
    term = (np.square, lambda y: np.cosh(y / 3), lambda y: y**2 + y**4 / 4)[seed % 3]
    return Problem(
        lambda x: float(term((x - centre) @ stretch).sum()),
        inside + rng.normal(size=dim),
        [
            LinearConstraint(rows[:equalities], upper[:equalities], upper[:equalities]),
            LinearConstraint(rows[equalities:], -INF, upper[equalities:]),
        ],
        Bounds(inside - 4.5, inside + 4.5) if seed % 2 else None,
    )


def _curved(objective, start, at_least_zero=None, zero=None, bounds=None) -> Problem:
    kinds = ((at_least_zero, INF), (zero, 0))
    constraints = [NonlinearConstraint(function, 0, upper) for function, upper in kinds if function]
    return Problem(objective, np.array(start, float), constraints, bounds and Bounds(*bounds))


def _hs43_limits(x):
    a, b, c, d = x.tolist()
    return [
        8 - x @ x - a + b - c + d,
        10 - x @ x - b**2 - d**2 + a + d,
        5 - 2 * a**2 - b**2 - c**2 - 2 * a + b + d,
    ]


def _hs100(x):
    a, b, c, d, e, f, g = x.tolist()
    first = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2
    return first + 10 * e**6 + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g


def _hs100_limits(x):
    a, b, c, d, e, f, g = x.tolist()
    return [
        127 - 2 * a**2 - 3 * b**4 - c - 4 * d**2 - 5 * e,
        282 - 7 * a - 3 * b - 10 * c**2 - d + e,
        196 - 23 * a - b**2 - 6 * f**2 + 8 * g,
        -4 * a**2 - b**2 + 3 * a * b - 2 * c**2 - 5 * f + 11 * g,
    ]


# Hock and Schittkowski (1981), with nonlinear constraints.
CURVED = {
    "HS6": _curved(lambda x: (1 - x[0]) ** 2, [-1.2, 1], zero=lambda x: 10 * (x[1] - x[0] ** 2)),
    "HS7": _curved(
        lambda x: math.log(1 + x[0] ** 2) - x[1],
        [2, 2],
        zero=lambda x: (1 + x[0] ** 2) ** 2 + x[1] ** 2 - 4,
    ),
    "HS10": _curved(
        lambda x: x[0] - x[1], [-10, 10], lambda x: 1 - 3 * x[0] ** 2 + 2 * x[0] * x[1] - x[1] ** 2
    ),
    "HS12": _curved(
        lambda x: x[0] ** 2 / 2 + x[1] ** 2 - x[0] * x[1] - 7 * x.sum(),
        [0, 0],
        lambda x: 25 - 4 * x[0] ** 2 - x[1] ** 2,
    ),
    "HS18": _curved(
        lambda x: x[0] ** 2 / 100 + x[1] ** 2,
        [2, 2],
        lambda x: [x[0] * x[1] - 25, x @ x - 25],
        bounds=([2, 0], 50),
    ),
    "HS29": _curved(_volume, [1, 1, 1], lambda x: 48 - x**2 @ [1, 2, 4]),
    "HS39": _curved(
        lambda x: -x[0],
        [2] * 4,
        zero=lambda x: [x[1] - x[0] ** 3 - x[2] ** 2, x[0] ** 2 - x[1] - x[3] ** 2],
    ),
    "HS43": _curved(
        lambda x: float(x**2 @ [1, 1, 2, 1] + x @ [-5, -5, -21, 7]), [0] * 4, _hs43_limits
    ),
    "HS65": _curved(
        lambda x: (x[0] - x[1]) ** 2 + (x[0] + x[1] - 10) ** 2 / 9 + (x[2] - 5) ** 2,
        [-4.5, 4.5, 0],
        lambda x: 48 - x @ x,
        bounds=([-4.5, -4.5, -5], [4.5, 4.5, 5]),
    ),
    "HS71": _curved(
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        [1, 5, 5, 1],
        lambda x: np.prod(x) - 25,
        lambda x: x @ x - 40,
        (1, 5),
    ),
    "HS78": _curved(
        lambda x: float(np.prod(x)),
        [-2, 1.5, 2, -1, -1],
        zero=lambda x: [x @ x - 10, x[1] * x[2] - 5 * x[3] * x[4], x[0] ** 3 + x[1] ** 3 + 1],
    ),
    "HS100": _curved(_hs100, [1, 2, 0, 4, 0, 1, 1], _hs100_limits),
}
