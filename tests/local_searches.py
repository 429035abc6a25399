"""The parts of a local search, set up by hand for the tests of one algorithm."""

import numpy as np
from scipy import optimize

from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Sample
from metasimplex.core.relay import drive, quietly
from metasimplex.methods.trust_region.merit import Merit
from metasimplex.methods.trust_region.sample_set import SampleSet
from metasimplex.methods.trust_region.state import State
from metasimplex.problem.bounds import read_bounds
from metasimplex.problem.half_spaces import HalfSpaces
from metasimplex.problem.task import SimplexRules, Start, Task
from metasimplex.problem.termination import Termination
from metasimplex.tables.factors import Factors


def run(search, objective):
    """Return what a search returns, on an objective with no constraints."""
    return drive(quietly(search), lambda asked: Evaluation.of([*map(objective, asked.points)]))


def termination_from(start, value, bounds=None, **tolerances):
    """Return the tolerances of a search whose first steps are 1, and change f by 1."""
    start, steps = np.array(start, dtype=float), np.ones(len(start))
    box, rng = read_bounds(bounds, len(start)), np.random.default_rng(0)
    task = Task(Start(start, steps), box, SimplexRules(Factors()), rng, **tolerances)
    return Termination(task, steps, Sample(start, value), 1.0)


def state_at(point, row, bounds=None, nonlinear=None, seed=0):
    """Return the state of a search that has descended by 1, to a point with this row."""
    dim, row = len(point), np.array(row, dtype=float)
    samples = SampleSet(dim, Merit(nonlinear, np.array([row, row + 1])), 1000)
    termination = termination_from(point + 1, row[0] + 1, bounds)
    box, rng = read_bounds(bounds, dim), np.random.default_rng(seed)
    state = State(box, samples, termination, Progress(), rng)
    state.record(point[np.newaxis], Evaluation(row[:1], row[np.newaxis, 1:], np.empty((1, 0))))
    return state


def rotated(eigenvalues, rng):
    """Return a symmetric matrix with these eigenvalues and random axes."""
    axes = np.linalg.qr(rng.normal(size=(len(eigenvalues),) * 2)).Q
    return (axes * eigenvalues) @ axes.T


def random_half_spaces(rng, count, dim):
    """Return half-spaces that hold the origin. About a third pass through it."""
    normals = rng.normal(size=(count, dim))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return HalfSpaces(normals, rng.choice([0.0, 0.1, 0.5], count))


def slsqp(objective, start, positive, zero=None):
    """Return SciPy's minimum, where the functions `positive` and `zero` are so."""
    kinds = {"ineq": positive, "eq": zero}
    constraints = [{"type": kind, "fun": each} for kind, each in kinds.items() if each]
    options = {"method": "SLSQP", "jac": "3-point", "tol": 1e-13, "options": {"maxiter": 300}}
    return optimize.minimize(objective, start, constraints=constraints, **options)
