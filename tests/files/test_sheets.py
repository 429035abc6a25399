import math

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from metasimplex.files.sheets import Dialect, Sheet


@pytest.fixture(scope="module")
def volts(tmp_path_factory):
    path = tmp_path_factory.mktemp("sheets") / "data.csv"

    def read(text, encoding="utf-8", **dialect):
        path.write_bytes(text.encode(encoding))
        return Sheet(path, ["volts"], Dialect(**dialect)).numbers("volts").tolist()

    return read


@pytest.mark.parametrize(
    "text",
    [
        "amps,volts\n1,0.25\n2,1234.5\n",
        "Amps ; VOLTS \r\n1;0,25\r\n;\r\n\r\n2;1.234,5\r\n;\r\n",
        'sep=,\n"amps","volts"\n1,"0,25"\n2,"1 234,5"',
        'amps,volts,,\r1,0.25,,\r2,"1,234.5",,\r\x1a',
        "Volts\nmeasured at 20 °C, twice\n\namps\tvolts\nA\tV\n1\t2.5D-1\n2\t1234.5",
        "# amps   volts\n  1  0.25\n# a pause\n  2  1234.5",
        "volts\n0,25\nvolts\n1234,5",
        ",,\n,amps,volts\n,1,0.25\n,2,1234.5",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16", "utf-16-le"])
def test_a_file_as_people_save_it(volts, text, encoding):
    assert volts(text, encoding) == [0.25, 1234.5]


def test_empty_cells_keep_their_rows(volts):
    np.testing.assert_equal(volts("a,volts\n1,\n2,n/a\n3\n4,5"), [math.nan] * 3 + [5])


@pytest.mark.parametrize(
    ("text", "reason"),
    {
        "a;volts\n1;1,234": "row 2 .* decimals or thousands",
        "a;volts\n1;1.234": "decimals or thousands",
        "a;volts\n0,5;1.5\n1,5;2,500": "decimals or thousands",
        "a,volts\n1,0,25": "more cells than its header",
        "a,volts\n1,2\n2,3 V": "row 3 .* '3 V' is not a number",
        "a,volts\n1,3 V": "'3 V' is not a number",
        "a,volts\n1,#DIV/0!\n2,3": "is not a number",
        "a,volts\n1,2\nTotal,2": "not data",
        "a,volt\n1,2": "did you mean 'volt'",
        "1,2\n3,4": "no header",
        "Volts,VOLTS\n1,2": "2 columns named",
        "a,volts\n": "no rows",
    }.items(),
)
def test_what_is_ambiguous_is_named(volts, text, reason):
    with pytest.raises(ValueError, match=reason):
        volts(text)


def test_the_decimal_mark_may_be_given(volts):
    assert [volts("a;volts\n1;1,234", decimal=mark) for mark in ",."] == [[1.234], [1234]]


@given(st.lists(st.floats(allow_nan=False), min_size=1), st.sampled_from([",.", ";,", "\t."]))
def test_any_float_reads_back(volts, values, marks):
    rows = [f"0.5{marks[0]}{value!r}".replace(".", marks[1]) for value in values]
    assert volts("\n".join([f"a{marks[0]}volts", *rows])) == values


def test_a_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "data.xlsx"
    book.active.append(["notes"])
    for row in [["Run 7"], [], ["amps", "Volts"], [1, 1.234], [2, None], [3, "2,5"]]:
        (book["a"] if "a" in book else book.create_sheet("a")).append(row)
    book.save(path)
    np.testing.assert_equal(Sheet(path, ["volts"]).numbers("volts"), [1.234, math.nan, 2.5])
    book.copy_worksheet(book["a"]).title = "b"
    book.save(path)
    with pytest.raises(ValueError, match='in a, b; give sheet = "a"'):
        Sheet(path, ["volts"])
    assert Sheet(path, ["volts"], Dialect(sheet="B")).lines == [4, 5, 6]
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ValueError, match=r"as an \.xlsx workbook"):
        Sheet(path, ["volts"])
