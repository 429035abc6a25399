import numpy as np
import pytest

import metasimplex as ms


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
