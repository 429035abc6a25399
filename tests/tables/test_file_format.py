import csv
import dataclasses
import json
import os

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import metasimplex as ms


def test_a_version_1_table_opens_whole(table, table_path, tmp_path):
    table.save(tmp_path / "again.json")
    migrated = json.loads(table_path.read_text()) | {"version": 2, "history": []}
    assert json.loads((tmp_path / "again.json").read_text()) == migrated
    assert [row.dim for row in table.rows] == [2, 3, 5, 8]


def test_a_version_2_table_opens_whole(newer_table_path, tmp_path):
    table = ms.Table.load(newer_table_path)
    table.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == newer_table_path.read_text()
    assert [(each.dim, len(each.fom)) for each in table.history] == [(2, 16), (3, 16)]
    assert "history" not in table.to_frame().attrs


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_other_encodings_and_line_ends_read_alike(table, table_path, tmp_path, encoding):
    path = tmp_path / "table.json"
    path.write_bytes(table_path.read_text().replace("\n", "\r\n").encode(encoding))
    assert ms.Table.load(path) == table


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b" \n", "empty"),
        (b'{"format": "metasimplex-table", "ver', "damaged"),
        (b"[1, 2]", "not a metasimplex table"),
        (b"dim,reflection\n2,1", "CSV export"),
        (b'{"note": "caf\xe9"}', "UTF-8"),
        (b'{"a": 1, "a": 2}', "appears twice"),
        pytest.param(b"[" * 100_000, "nested too deeply", id="deep"),
        pytest.param(b" " * (16 * 2**20 + 1), "larger than the limit", id="large"),
    ],
)
def test_a_damaged_file_is_named_with_its_fault(tmp_path, content, cause):
    path = tmp_path / "mine.json"
    path.write_bytes(content)
    with pytest.raises(ValueError, match=f"mine.json.*{cause}"):
        ms.Table.load(path)


def changed(table_path, folder, keys, value):
    document = parent = json.loads(table_path.read_text())
    for key in keys[:-1]:
        parent = parent[key]
    parent[keys[-1]] = value
    (folder / "changed.json").write_text(json.dumps(document))
    return folder / "changed.json"


@pytest.mark.parametrize(
    ("keys", "value", "cause"),
    [
        (["version"], 5, "newer.*upgrade"),
        (["convention"], "other", "convention"),
        (["rows"], [], "at least one row"),
        (["Seed"], 1, "did you mean 'seed'"),
        (["profile"], "\x1b[2J", "printable"),
        (["rows", 1, "dim"], 2, "two rows have dim 2"),
        (["rows", 1, "dim"], 0, r"rows\[1\].dim must be at least 1"),
        (
            ["rows", 0, "factors", "contraction"],
            1.5,
            r"rows\[0\].factors.contraction must be below",
        ),
        (["rows", 0, "factors", "shrink"], float("nan"), "shrink must be a finite"),
        (["rows", 0, "factors", "reflection"], "1,02", "reflection must be a finite"),
        (["rows", 0, "factors"], {"reflection": 1}, "lacks the key 'expansion'"),
        (["rows", 0, "controls"], {}, "other controls"),
        (["rows", 0, "fom", "low"], 9, "low <= value"),
        (["rows", 0, "failure_rate"], 2, "at most 1"),
        (["history"], {}, "history must be a list"),
        (["history", 0, "fom"], [1], "equally long"),
        (["history", 0, "expansion", 3], "2", r"history\[0\].expansion must be a list of numbers"),
        (["history", 1, "fom", 0], float("nan"), "finite numbers"),
    ],
)
def test_an_invalid_field_is_named(newer_table_path, tmp_path, keys, value, cause):
    with pytest.raises(ValueError, match=cause):
        ms.Table.load(changed(newer_table_path, tmp_path, keys, value))


json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=4,
)


@given(st.data(), json_values)
def test_any_value_anywhere_gives_a_usable_table_or_a_value_error(
    newer_table_path, tmp_path_factory, data, value
):
    keys, node = [], json.loads(newer_table_path.read_text())
    while isinstance(node, dict | list) and node and (not keys or data.draw(st.integers(0, 3))):
        keys.append(
            data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        )
        node = node[keys[-1]]
    path = changed(newer_table_path, tmp_path_factory.mktemp("fuzz"), keys, value)
    try:
        loaded = ms.Table.load(path)
    except ValueError as error:
        message = str(error)
    else:
        loaded.save(path)
        assert ms.Table.load(path) == loaded
        assert 0 < ms.recommend(4, table=loaded).contraction < 1
        return
    assert "changed.json" in message


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"cannot read the table .*absent\.json"):
        ms.recommend(2, table=tmp_path / "absent.json")


@pytest.mark.parametrize("error", [OSError("disk full"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file_and_no_litter(table, tmp_path, monkeypatch, error):
    def fail(descriptor):
        raise error

    path = tmp_path / "table.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(error)):
        table.save(path)
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "old")]


def test_saving_keeps_a_link_and_the_permissions(table, tmp_path):
    real, link = tmp_path / "real.json", tmp_path / "link.json"
    real.touch(0o640)
    link.symlink_to(real)
    table.save(link)
    assert link.is_symlink()
    assert real.stat().st_mode & 0o777 == 0o640
    assert ms.Table.load(real) == table


def test_csv_and_frame_hold_the_same_rows(table, tmp_path):
    table.to_csv(tmp_path / "table.csv")
    frame = table.to_frame()
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "table.csv", keep_default_na=False), frame)
    assert frame.gain_over_gao_han_low[0] == table.rows[0].gain_over_gao_han.low
    assert frame.attrs["convention"] == "scipy"


def test_a_note_is_not_a_formula_in_csv(table, tmp_path):
    rows = (dataclasses.replace(table.rows[0], note="=1+1"),)
    dataclasses.replace(table, rows=rows).to_csv(tmp_path / "table.csv")
    with open(tmp_path / "table.csv", newline="") as file:
        assert next(csv.DictReader(file))["note"] == "'=1+1"
