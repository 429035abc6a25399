"""The one test of the optimizer that runs with the shipped tables."""

import numpy as np
import pytest
from scipy.optimize import rosen

import metasimplex as ms


def residuals(x):
    return np.append(3 * (x[1:] - x[:-1] ** 2), 1 - x)


@pytest.mark.parametrize("dim", [2, 5, 9, 20])
@pytest.mark.parametrize(
    ("options", "most"),
    [({}, 40), ({"residuals": True}, 10), ({"batch": 4}, 60), ({"method": "nelder-mead"}, 400)],
)
def test_the_shipped_settings_solve_a_valley(dim, options, most):
    fun = residuals if "residuals" in options else lambda x: np.square(residuals(x)).sum()
    result = ms.minimize(fun, np.full(dim, 0.5), max_evals=most * (dim + 1), **options)
    assert result.success
    assert result.x == pytest.approx(1, abs=1e-3)


def test_rosenbrocks_valley_is_not_taken_for_a_kink():
    def valley(x, factor):
        return rosen(x) + (factor - 100) * (x[1] - x[0] ** 2) ** 2

    rng = np.random.default_rng(0)
    cases = [
        ([-1.2, 1], 100),
        *(
            ([-1.2, 1] + 0.05 * rng.normal(size=2) * (run % 3 > 0), rng.uniform(90, 110))
            for run in range(35)
        ),
    ]
    results = [ms.minimize(valley, *case) for case in cases]
    assert all(result.success for result in results)
    assert max(result.nfev for result in results) <= 135
