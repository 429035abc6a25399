import itertools

import numpy as np
import pytest

import metasimplex as ms
from metasimplex.problem.variables import read_variables


@pytest.mark.parametrize(
    ("function", "args"),
    [
        (lambda x, a, b: x[0] - a - b, np.array([1.0, 2.0])),
        (lambda x, *terms: x[0] - sum(terms), np.array([1.0, 2.0])),
        (lambda x, row, least: row @ x - least[0], np.array([[1.0, 0.0], [3.0, 0.0]])),
        (lambda x, terms: x[0] - terms.sum(), np.array([1.0, 2.0])),
        (lambda x, terms: x[0] - terms[0], np.array([3.0])),
        (lambda x, least: x[0] - least, np.float64(3)),
    ],
)
def test_an_array_may_be_the_args_of_a_constraint(function, args):
    constraint = {"type": "ineq", "fun": function, "args": args}
    result = ms.minimize(lambda x: x @ x, [5, 5], constraints=constraint)
    assert result.x == pytest.approx([3, 0], abs=1e-6)


def is_taken_as_linear(function, start, bounds):
    constraint = {"type": "ineq", "fun": function}
    return bool(read_variables(start, bounds, constraint, None).affine)


@pytest.mark.parametrize("dim", [2, 5, 12, 40])
@pytest.mark.parametrize(
    ("function", "bounds"),
    [
        (lambda x: 9 - x[0] - max(0, x.min() - 5), None),
        (lambda x: 9 - x[0] - max(0, x.min() - 5), (0, 6)),
        (lambda x: min(2 - x[0], 40 * (0.99 - x.mean()) + 1), (0, 1)),
        (lambda x: 3 - abs(x.mean() - 0.01), (0, 1)),
        (lambda x: 1e6 - x.sum() - max(0, x[-1] - 0.9), (0, 1)),
        (lambda x: 2 - max(x[0], 50 * (x[-1] - x[:-1].max()) - 20), (0, 1)),
    ],
)
def test_a_kink_far_from_the_start_is_found(function, bounds, dim):
    assert not is_taken_as_linear(function, np.full(dim, 0.4), bounds)


@pytest.mark.parametrize("corner", list(itertools.product((0, 1), repeat=4)))
def test_a_kink_at_any_corner_is_found(corner):
    def function(x):
        return 5 - x.sum() - max(0, 0.1 - np.abs(x - corner).sum())

    assert not is_taken_as_linear(function, np.full(4, 0.4), (0, 1))


@pytest.mark.parametrize("dim", [2, 40])
def test_a_function_that_is_linear_within_the_bounds_counts_as_linear(dim):
    weights = np.random.default_rng(0).lognormal(0, 3, dim)
    assert is_taken_as_linear(lambda x: 1e3 - weights @ np.abs(x), np.full(dim, 0.4), (0, None))
    assert is_taken_as_linear(lambda x: 1 - weights @ x, np.zeros(dim), None)
