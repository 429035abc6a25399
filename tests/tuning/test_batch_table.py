import json
from dataclasses import replace

import pytest

import metasimplex as ms
from metasimplex.tables.row import Estimate
from metasimplex.tuning.profiles import PROFILES


def test_a_row_is_made_for_each_batch_size_and_is_used(tmp_path):
    table = ms.tune("batch", 2, "optuna", batch=[8, 2], budget=10, runs=2, n_jobs=1)
    table.save(tmp_path / "table.json")
    assert ms.Table.load(tmp_path / "table.json") == table
    assert [row.batch for row in table.rows] == [2, 8]
    assert 1 < table.rows[0].speed_up.value < table.rows[1].speed_up.value
    assert list(ms.figures(table)) == ["speed_up"]
    wide, narrow = (
        replace(
            table,
            rows=tuple(
                replace(row, controls=row.controls | {"spread": spread}) for row in table.rows
            ),
        )
        for spread in (0.9, 0.1)
    )
    runs = [
        ms.minimize(lambda x: (x**4).sum(), [1, 2], batch=8, model=each, max_evals=16)
        for each in (wide, narrow)
    ]
    assert not runs[0].history.equals(runs[1].history)


def test_the_speed_up_is_interpolated_in_the_logarithms():
    shipped = ms.Table.load("batch")
    known = {(2, 4): 2.0, (2, 16): 4.0, (8, 4): 4.0, (8, 16): 16.0}
    rows = [
        replace(shipped.rows[0], dim=dim, batch=batch, speed_up=Estimate(gain, gain, gain))
        for (dim, batch), gain in known.items()
    ]
    table = replace(shipped, rows=tuple(rows))
    for (dim, batch), gain in (
        known | {(4, 16): 8, (8, 8): 8, (8, 2): 2, (8, 1): 1, (99, 99): 16}
    ).items():
        assert ms.recommend(dim, table=table, batch=batch).speed_up == pytest.approx(gain)


def test_a_score_takes_the_row_and_the_runs_of_its_batch_size():
    shipped = ms.Table.load("batch")
    untuned = PROFILES["batch"].space(2).defaults
    rows = [
        replace(shipped.rows[0], dim=2, batch=2, controls=untuned),
        replace(shipped.rows[0], dim=2, batch=16, controls=untuned | {"spread": 0.9}),
    ]
    table = replace(shipped, rows=tuple(rows))
    few, many = (ms.score(table, 2, "batch", runs=3, batch=size) for size in (2, 16))
    assert few.fom == 1 != many.fom
    assert many.evaluations < few.evaluations
    with pytest.raises(ValueError, match="applies to the profile 'batch'"):
        ms.score(None, 2, batch=4)


def test_the_command_shows_the_speed_up(command):
    expected = ms.recommend(10, batch=8).speed_up
    assert f"{expected:.1f} at 8" in command("recommend", 10)[1]
    assert json.loads(command("recommend", 10, "--batch", 8, "--json")[1])["speed_up"] == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"batch": 4}, "applies to the profile 'batch'"),
        ({"profile": "batch", "batch": [1]}, "batch size"),
    ],
)
def test_bad_batch_sizes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        ms.tune(**options)
