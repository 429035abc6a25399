import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import metasimplex as ms
from metasimplex.report.koshel import koshel_printed


@pytest.mark.parametrize(
    "bad",
    [
        {"reflection": 0},
        {"expansion": -1},
        {"contraction": 1},
        {"shrink": 0},
        {"shrink": np.nan},
        {"reflection": "1"},
    ],
)
def test_impossible_factors_are_refused(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        ms.Factors(**bad)


@pytest.mark.parametrize("dim", [0, -3, 2.5, "4", True, None, 10**10])
def test_a_bad_dimension_is_refused(dim):
    with pytest.raises(ValueError, match="dimension"):
        ms.recommend(dim)


def test_an_unknown_or_mismatched_profile_is_refused(table):
    with pytest.raises(ValueError, match="did you mean 'parabolic'"):
        ms.recommend(3, "parabola")
    with pytest.raises(ValueError, match="holds the profile 'parabolic'"):
        ms.recommend(3, "general", table)


def test_a_row_comes_with_its_evidence(table):
    found, row = ms.recommend(np.int64(3), table=table), table.rows[1]
    assert (found, found.source) == (row.factors, "measured")
    assert (found.gain, *found.interval) == row.gain_over_standard


@pytest.mark.parametrize(
    ("dim", "source"), [(1, "extrapolated"), (4, "interpolated"), (9, "extrapolated")]
)
def test_other_dimensions_say_so_and_claim_no_evidence(table, dim, source):
    found = ms.recommend(dim, table=table)
    assert (found.source, found.gain, found.failure_rate) == (source, None, None)
    assert source in found.note


@pytest.mark.parametrize(("below", "above"), [(16, 1), (201, 40)])
def test_between_two_rows_the_nearer_one_chooses_the_descent(below, above):
    table = ms.Table.load("model")
    rows = [
        dataclasses.replace(table.rows[0], dim=dim, controls={"quasi_newton": value})
        for dim, value in ((15, below), (40, above))
    ]
    table = dataclasses.replace(table, rows=tuple(rows), history=())
    is_on = [ms.recommend(dim, table=table).controls["quasi_newton"] <= dim for dim in (24, 25)]
    assert is_on == [False, True]


@pytest.mark.parametrize("profile", ["general", "parabolic", "noisy"])
@given(st.integers(21, 300) | st.integers(21, 10**9 - 1))
def test_the_rule_is_smooth_for_any_dimension(profile, dim):
    here, there = (ms.recommend(each, profile).as_tuple() for each in (dim, dim + 1))
    assert here == pytest.approx(there, abs=6 / dim)


@pytest.mark.parametrize(
    ("dim", "kept"), [(8, range(7, 10, 2)), (12, range(9, 16, 6)), (20, range(13))]
)
def test_a_dimension_left_out_is_nearly_as_good_as_its_row(dim, kept):
    full = ms.Table.load("parabolic")
    sparse = dataclasses.replace(full, rows=tuple(row for row in full.rows if row.dim in kept))
    rule, row = ms.score(sparse, dim, runs=400), ms.score(full, dim, runs=400)
    assert rule.fom < row.fom + 0.03
    assert rule.failure_rate <= 0.01


def test_the_parabolic_table_matches_the_paper_and_does_not_fail():
    rows = {row.dim: row for row in ms.Table.load("parabolic").rows}
    printed = koshel_printed().query("converges").groupby("dim").fom.min()
    assert rows.keys() >= {*range(1, 21), 100}
    assert all(rows[dim].fom.value <= fom + 0.02 for dim, fom in printed.items())
    assert all(row.fom.value <= 0.6 for dim, row in rows.items() if dim >= 15)
    assert all(row.failure_rate <= 0.01 for row in rows.values())


@pytest.mark.parametrize(
    ("profile", "dim"), [("parabolic", 2), ("parabolic", 14), ("general", 3), ("general", 9)]
)
def test_a_shipped_figure_holds_on_new_problems(profile, dim):
    found = ms.recommend(dim, profile)
    score = ms.score(found, dim, profile, runs=1200, seed=5)
    assert score.fom == pytest.approx(found.fom, rel=0.06)
