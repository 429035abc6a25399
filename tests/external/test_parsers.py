import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from metasimplex.external.expressions import read_constraint
from metasimplex.external.numbers import read_numbers
from metasimplex.external.placeholders import as_text
from metasimplex.files.text import decode


@pytest.mark.parametrize(
    ("printed", "value"),
    {
        "  1.5000000000000000     \n": 1.5,
        " 0.150D+04": 1500,
        "-.15q-1": -0.015,
        " 0.1500-100": 1.5e-101,
        "step 1\r\nstep 2\r\n2.\r\n\r\n": 2,
        "50%\r100%\r7": 7,
        "[1] 3.5": 3.5,
        "ans =\n\n    3.5000\n\n": 3.5,
        "final cost = 1e-3": 0.001,
        "error = 2": 2,
        "cost = inf": math.inf,
        "f(x): -2": -2,
        "np.float64(0.25)": 0.25,
        "[0.25]": 0.25,
        "0,125": 0.125,
        "\N{MINUS SIGN}4": -4,
        "\x1b[32m5\x1b[0m": 5,
        "+Infinity": math.inf,
        "-1.#INF00": -math.inf,
        "-nan(ind)": math.nan,
        "1.#QNAN": math.nan,
    }.items(),
)
def test_numbers_as_programs_print_them(printed, value):
    np.testing.assert_equal(read_numbers(printed, 1), [value])


@pytest.mark.parametrize(
    "printed",
    [
        "1.5 2e0",
        "1.5,2",
        "1.5, 2",
        "(1.5, 2)",
        "1,5;2",
        "cost=1.5 stress=2",
        "cost=15e-1,stress=2",
        "a: 1.5D0, b: 2",
    ],
)
def test_a_value_with_an_output(printed):
    assert read_numbers(printed, 2) == [1.5, 2]


@pytest.mark.parametrize(
    ("printed", "reason"),
    {
        "\n \n": "printed nothing",
        "3.5\nDone": "'Done' is not a number",
        "Error 42": "'Error' is not a number",
        "*******": "did not fit its format",
        "1 2": "has 2 numbers, not 1",
        "1,234": "decimals or thousands",
        "1,234.5": "not a number",
        "ERROR: 5": "like a message",
        "Solver diverged with code: 3": "like a message",
        "NaN residual = 0.001": "has 2 numbers",
        "cost nan iter=7": "'cost' is not a number",
        "diverged at iteration 12 of step: 3": "not a number",
        "1_000": "not a number",
        "2024-01-01": "not a number",
    }.items(),
)
def test_nothing_is_guessed(printed, reason):
    with pytest.raises(ValueError, match=reason):
        read_numbers(printed, 1)


@given(st.floats(allow_nan=False), st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le"]))
def test_any_float_survives_the_way_out_and_back(value, encoding):
    for text in (as_text(value), f"{value:.17E}".replace("E", "D")):
        assert read_numbers(decode(f"log\n{text}\n".encode(encoding)), 1) == [value]


@given(st.text(max_size=30), st.integers(1, 3))
def test_any_output_is_read_or_refused(text, count):
    try:
        assert len(read_numbers(text, count)) == count
    except ValueError as error:
        assert str(error).startswith("it")  # noqa: PT017


@given(st.lists(st.integers(-9, 9), min_size=4, max_size=4))
def test_a_constraint_means_what_it_says(numbers):
    first, second, third, limit = numbers
    found = read_constraint(
        f"{first} * (a - 1) - b / 2 * {second} <= {limit} + a * {third}", ["a", "b"]
    )
    assert found.A.tolist() == [[first - third, -second / 2]]
    assert (found.lb[0], found.ub[0]) == (-math.inf, limit + first)


def test_chains_and_equalities():
    chain, equal = (
        read_constraint("0 <= a - b \N{LESS-THAN OR EQUAL TO} 1", ["a", "b"]),
        read_constraint("a = 2", ["a"]),
    )
    assert (chain.A.tolist(), chain.ub.tolist()) == ([[-1, 1], [1, -1]], [0, 1])
    assert (equal.lb[0], equal.ub[0]) == (2, 2)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("a * b <= 1", "must be linear"),
        ("a + b", "must compare"),
        ("a < 1", "must compare"),
        ("2a <= 1", "write it like"),
        ("widht <= 1", "did you mean 'width'"),
        ("a / 0 <= 1", "finite"),
        ("print(1) <= 1", "must be linear"),
        ("-" * 3000 + "a <= 1", "too many terms"),
        ("a" + " + a" * 2000, "at most 4000"),
    ],
    ids=lambda text: text[:12],
)
def test_a_bad_constraint_is_named(text, reason):
    with pytest.raises(ValueError, match=reason):
        read_constraint(text, ["a", "b", "width"])


def test_names_that_python_would_not_take():
    row = read_constraint("lambda - 2e1 * µ <= 1", ["µ", "lambda", "e1"])
    assert row.A.tolist() == [[-20, 1, 0]]
