"""Constraints and a checked run, shared by the tests of the constrained methods."""

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

import metasimplex as ms
from tests.objectives import Recorder

HALF_PLANE = LinearConstraint([[1, 1]], ub=1)
DISC = NonlinearConstraint(lambda x: x @ x, -np.inf, 2)


def solve(problem, **options):
    objective = Recorder(problem.objective)
    result = ms.minimize(
        objective, problem.start, bounds=problem.bounds, constraints=problem.constraints, **options
    )
    assert max(problem.violation(x, linear_only=True) for x in objective.points) < 1e-12
    return result
