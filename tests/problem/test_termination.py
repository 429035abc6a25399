import math

import numpy as np
import pytest

from metasimplex.core.protocol import Sample
from tests.local_searches import termination_from

AT = Sample(np.zeros(2), 0.0)
SHORT, LONG = np.array([1e-4, 0]), np.array([0, 0.5])


@pytest.mark.parametrize(
    ("tolerances", "gain", "step", "is_negligible"),
    [
        ({}, 0.9e-8, SHORT, True),
        ({}, 1.1e-8, SHORT, False),
        ({}, 0.9e-8, LONG, False),  # it may be the start of a valley
        ({}, 1e-17, LONG, True),
        ({}, 1.0, SHORT * 1e-10, True),  # x has no more digits
        ({}, 1.0, SHORT * 5e-9, False),
        ({}, math.nan, LONG, True),
        ({"fatol": 1e-3}, 0.9e-3, SHORT, True),
        ({"fatol": 1e-3}, 1.1e-3, SHORT, False),
        ({"fatol": 0.0}, 1e-30, SHORT, False),
        ({"fatol": math.inf}, 1.0, LONG, False),
        ({"xatol": 1e-3}, 1e-6, SHORT, True),
        ({"xatol": 1e-5}, 1e-12, SHORT, False),
        ({"xatol": 1e-3}, 1e-4, SHORT, False),
        ({"xatol": math.inf, "fatol": 1e-3}, 1e-4, LONG, True),
    ],
)
def test_which_gains_are_negligible_after_a_descent_of_one(tolerances, gain, step, is_negligible):
    termination = termination_from([1, 1], 1.0, **tolerances)
    assert termination.is_negligible(gain, step, AT) == is_negligible
    assert termination.is_progress(Sample(-step, gain), AT) != is_negligible


def test_the_tolerance_follows_a_small_descent_and_not_a_huge_one():
    assert termination_from([1, 1], 1e-3).gain(0.0) == pytest.approx(1e-11, rel=1e-9, abs=0)
    assert termination_from([1, 1], 1e-20).gain(0.0) == pytest.approx(1e-26, rel=1e-9, abs=0)
    assert termination_from([1, 1], 1 + 1e-9).gain(1.0) == pytest.approx(1e-12, rel=1e-9, abs=0)
    assert termination_from([1, 1], 1e30).gain(0.0) == pytest.approx(1e-7)
    assert 1e12 * 2e-16 < termination_from([1, 1], 1e12 + 1).gain(1e12) < 1e12 * 1e-15


def test_a_scale_is_the_magnitude_or_the_first_step_within_the_bounds():
    termination = termination_from([0, 0, 0], 1.0, [(None, None), (None, None), (0, 0.25)])
    point = np.array([-40, 1e-9, 0.1])
    assert termination.scale(point).tolist() == [40, 1, 0.25]
    assert termination.length(np.array([4, 0.05, 0.05]), point) == pytest.approx(0.2)
    assert termination.length(np.array([0, math.nan, 0]), point) == math.inf


@pytest.mark.parametrize(("decimals", "resolution"), [(6, 1e-6), (12, 1e-12), (1, 0)])
def test_the_last_digit_is_read_from_the_values_unless_it_is_a_stair(decimals, resolution):
    termination = termination_from([1, 1], 9.0)
    values = np.random.default_rng(0).uniform(1, 9, 24).round(decimals)
    termination.note(values, Sample(np.zeros(2), values.min()), float(values.min()))
    assert termination.resolution(1.0) == pytest.approx(resolution, abs=1e-15)
    assert termination.is_at_resolution(1.0) == (decimals == 6)


def test_a_last_digit_from_far_higher_up_is_dropped_at_the_first_finer_value():
    termination = termination_from([1, 1], 1e20)
    values = np.random.default_rng(0).uniform(1e9, 9e9, 12).round(4)
    termination.note(values, Sample(np.zeros(2), values.min()), float(values.min()))
    assert termination.resolution(1.0) == 1e-4
    termination.note(np.array([1 / 3]), Sample(np.zeros(2), 1 / 3), 1 / 3)
    assert termination.resolution(1 / 3) < 1e-15
