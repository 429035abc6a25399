import numpy as np
import pytest

import metasimplex as ms
from metasimplex.report.koshel import koshel_printed
from metasimplex.tuning import statistics
from metasimplex.tuning.profile import OUTCOME
from metasimplex.tuning.profiles import PROFILES

DIVERGENT = {(1, 15), (2, 14), (2, 15)}


@pytest.mark.parametrize(
    "row", list(koshel_printed().itertuples()), ids=lambda row: f"{row.table}-{row.dim}"
)
def test_koshels_rows_score_as_printed_or_fail(row):
    score = ms.score(
        ms.Factors(row.reflection, row.expansion, row.contraction, row.shrink), row.dim
    )
    if (row.table, row.dim) in DIVERGENT:
        assert score.failure_rate > 0.99
        assert score.fom < 0.6, "the FOM alone would reward this row"
    else:
        assert score.fom == pytest.approx(row.fom, abs=0.025)
        assert score.failure_rate <= 0.01


@pytest.mark.parametrize("profile", ["parabolic", "general"])
def test_the_standard_factors_score_exactly_one(profile):
    score = ms.score("standard", 3, profile, runs=50)
    assert (score.fom, score.fom_interval, score.gain) == (1, (1, 1), 0)


def test_the_score_follows_the_seed_and_not_the_workers():
    first = ms.score("gao-han", 6, runs=100, seed=3)
    assert first == ms.score("gao-han", 6, runs=100, seed=3, n_jobs=2)
    assert first != ms.score("gao-han", 6, runs=100, seed=4)


@pytest.mark.parametrize("profile", ["parabolic", "general"])
def test_the_interval_covers_a_known_gain_95_times_in_100(profile):
    rng, covered = np.random.default_rng(0), []
    # A ratio that is independent of the baseline, with a mean or geometric mean of 0.8.
    shift = 0 if PROFILES[profile].geometric else -(0.2**2) / 2
    for _ in range(2000):
        own, baseline = np.zeros((2, 100), OUTCOME)
        baseline["evaluations"] = rng.uniform(50, 150, 100)
        own["evaluations"] = baseline["evaluations"] * 0.8 * rng.lognormal(shift, 0.2, 100)
        gain = statistics.gain(PROFILES[profile], own, baseline)
        covered.append(gain.low < 0.2 < gain.high)
    assert 0.935 < np.mean(covered) < 0.965


@pytest.mark.parametrize(
    "bad", [{"dim": 0}, {"dim": 1001}, {"runs": 1}, {"n_jobs": 0}, {"profile": "flat"}]
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        ms.score("standard", **{"dim": 2} | bad)
