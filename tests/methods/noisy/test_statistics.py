import numpy as np
import pytest
from scipy import stats

from metasimplex.methods.noisy.interval import summarize


def test_the_interval_of_symmetric_values_is_students():
    values = [1.0, 2.0, 4.0, 6.0, 7.0]
    found = summarize(values)
    assert (found.low, found.high) == pytest.approx(stats.t.interval(0.95, 4, 4, stats.sem(values)))
    assert (found.mean, found.standard_error) == pytest.approx((4, stats.sem(values)))


@pytest.mark.parametrize(
    "law", [stats.norm(), stats.t(3), stats.expon()], ids=["normal", "t", "skew"]
)
def test_the_interval_covers_the_mean(law):
    found = [summarize(row) for row in law.rvs((3000, 40), random_state=0).tolist()]
    assert 0.94 < np.mean([each.low < law.mean() < each.high for each in found]) < 0.972
