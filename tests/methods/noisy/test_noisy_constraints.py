import numpy as np
import pytest
from scipy import stats
from scipy.optimize import LinearConstraint, NonlinearConstraint

import metasimplex as ms
from tests.objectives import well

INF = np.inf
HALF_PLANE = LinearConstraint([[1, 1]], ub=1)
DISC = NonlinearConstraint(lambda x: x @ x, -INF, 2)


@pytest.mark.parametrize(
    ("constraints", "answer"),
    [
        (HALF_PLANE, 0.5),
        (LinearConstraint([[1, 1]], 1, 1), 0.5),
        (DISC, 1),
        (NonlinearConstraint(lambda x: x @ x, 18, 18), 3),
    ],
)
@pytest.mark.parametrize("x0", [(0, 0.5), (6, -3)])
def test_constraints_under_noise(constraints, answer, x0):
    rng = np.random.default_rng(0)
    result = ms.minimize(
        lambda x: well(2, 2)(x) + 0.3 * rng.normal(),
        x0,
        constraints=constraints,
        noisy=True,
        max_evals=1500,
    )
    assert result.x == pytest.approx([answer] * 2, abs=0.15)
    assert result.maxcv < 1e-7
    assert result.active == ["constraints[0]"]


@pytest.mark.parametrize("method", ["auto", "complex"])
@pytest.mark.parametrize("risk", [None, 0.05])
def test_a_noisy_output_keeps_to_its_mean_or_its_risk(method, risk):
    def simulate(x, rng):
        return well(2, 2)(x) + 0.1 * rng.normal(), x.sum() + 0.2 * rng.normal()

    options = {"method": method, "noisy": True, "max_evals": 4000, "common_random_numbers": False}
    results = [
        ms.minimize(simulate, [-1, 0], output_bounds=[(None, 1)], risk=risk, seed=seed, **options)
        for seed in range(5)
    ]
    allowed = 1 - 0.2 * stats.norm.isf(risk or 0.5)
    sums = np.array([result.x.sum() for result in results])
    assert abs(sums.mean() - allowed) < (0.05 if method == "auto" else 0.25)
    unreported = sums[["breaks" not in result.message for result in results]]
    assert len(unreported) >= (4 if method == "auto" else 1)
    assert unreported.max() < allowed + 0.1


def test_increments_under_noise():
    rng = np.random.default_rng(0)
    result = ms.minimize(
        lambda x: well(3.1, 0.4)(x) + rng.normal(), [9, 2], increments=[1, 0], noisy=True
    )
    assert result.x == pytest.approx([3, 0.4], abs=0.2)
    assert (result.history.x0 % 1 == 0).all()
