import io
import shutil
import subprocess
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from metasimplex.external import scanning
from metasimplex.external.reading import Results, read_reading

PAGED = """Circuit: rc
--------------------------
Index   time            v(out)
--------------------------
0\t0.0e+00\t1.0e+00\t
1\t1.0e-03\t2.0e+00\t
\f
Index   time            v(out)
--------------------------
2\t2.0e-03\t4.0e+00\t
Warning: step small
3\t3.0e-03\t8.0e+00\t

Index   time            i(v1)
0\t0.0e+00\t9.0e+00\t
Total time = 3
"""


def results(text, encoding="utf-8"):
    return Results(io.BytesIO(text.encode(encoding)), Path())


def number(text, **fields):
    return read_reading("value", fields).number(results(text))


@pytest.mark.parametrize(
    ("text", "fields"),
    [
        ("total_cost = 9\ncost   =2.5e0\ndone", {"after": "cost ="}),
        ("costs 9, cost: 2.5.", {"after": "cost"}),
        ("cost =\n\n    2.5000\n", {"after": "cost ="}),
        ("a=1,cost=0.25D+01,b=3", {"after": "cost="}),
        ("cost = 2,5 ms", {"after": "cost ="}),
        ("\x1b[1mv(a)\x1b[0m = [2.5]\r\nv(a) = 2.5", {"after": "v(a) ="}),
        ("f = 9\nf = 2.5", {"after": "f =", "take": "last"}),
        ("f = 2.5\nf = oops", {"after": "f =", "take": "first"}),
        ("f = 2\nf = 3", {"after": "f =", "take": "mean"}),
        ("gain 9 V\ngain 2.5dB", {"pattern": r"^gain (\S+)dB$"}),
        ('log {\n{"a": {"b.c": [1, 2.5]}}\nbye', {"key": "a.b.c[1]"}),
        ('{"f": 9}\n{"g": 1}\n{\n "f": "2.5"\n}', {"key": "f", "take": "last"}),
        ('[{"f": 1}, {"f": 2.5}]', {"key": "f", "take": "max"}),
        ('name,"Cost, total"\nx,2.5', {"column": "cost, total"}),
        ("# t;cost\ns;EUR\n1;2,5", {"column": "cost"}),
        ("| peak stress | n |\n|---|---|\n| 2.5 | 1 |", {"column": "peak stress"}),
        ("step   peak stress\n1 2.5", {"column": "peak stress"}),
        ("v(a,b),t\n2.5,1", {"column": "v(a,b)"}),
        ("title\n1 9\n2 2.5\n", {"column": 2, "take": "last"}),
    ],
)
def test_a_number_is_found(text, fields):
    assert number(text, **fields) == 2.5


@pytest.mark.parametrize(
    ("text", "fields", "reason"),
    [
        ("a\nCost = 2\nb", {"after": "cost ="}, "nearest line is 'Cost = 2'"),
        ("", {"after": "cost ="}, "which is empty"),
        ("1: f = 1\n2: f = 2", {"after": "f ="}, "'1: f = 1' and in '2: f = 2'"),
        ("f = 1\nf = ****", {"after": "f =", "take": "last"}, "did not fit"),
        ("f = 1.5k", {"after": "f ="}, "'1.5k' is not a number"),
        ("f = 1.5,2.5", {"after": "f ="}, "not a number"),
        ("f = 1,234", {"after": "f ="}, "decimals or thousands"),
        ("f =\n12 warnings", {"after": "f ="}, "not a number"),
        ('{"f": null}', {"key": "f"}, "'null' is not a number"),
        ('{"f": true}', {"key": "f"}, "'true' is not a number"),
        ('{"rows": [\n{"f": 1},\n{"f": 2', {"key": "f"}, "no number"),
        ("t v\n1 2\n2 ***", {"column": "v", "take": "last"}, "did not fit"),
        ("t u v\n1 2 3\n2 3", {"column": "v", "take": "last"}, "2 cells, not 3"),
        ("t,v\n1,2\n2,", {"column": "v", "take": "last"}, "not a number"),
        ("v v\n1 2", {"column": "v"}, "two columns"),
    ],
)
def test_nothing_is_guessed(text, fields, reason):
    with pytest.raises(ValueError, match=reason):
        number(text, **fields)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_table_among_other_text(encoding):
    series = read_reading("fit", {"column": "V(out)"}).series(results(PAGED, encoding))
    assert series.tolist() == [1, 2, 4, 8]


@given(st.lists(st.tuples(st.integers(0, 99), st.integers(0, 10**6)), min_size=1), st.booleans())
def test_no_match_is_lost_or_cut_between_blocks(parts, has_lines):
    end = "\n" if has_lines else " "
    text = "".join(f"{'.' * gap} f = {value}{end}" for gap, value in parts)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scanning, "BLOCK", 7)
        patch.setattr(scanning, "LONGEST_MATCH", 20)
        series = read_reading("fit", {"after": "f ="}).series(results(text))
    assert series.tolist() == [value for _, value in parts]


@given(st.text('f=1.,; \n"{}[]:(|*', max_size=30), st.sampled_from(["after", "key", "column"]))
def test_any_output_is_read_or_refused(text, selector):
    try:
        assert isinstance(number(text, **{selector: "f"}), float)
    except ValueError as error:
        assert "output" in str(error) or "two columns" in str(error)  # noqa: PT017


def test_large_output_is_streamed(tmp_path):
    with open(tmp_path / "log", "w") as file:
        file.write("cost = 2.5\n")
        file.writelines("step converged " * 70_000 + "\n" for _ in range(40))
    reading = read_reading("value", {"after": "cost =", "file": "log"})
    tracemalloc.start()
    try:
        assert reading.number(Results(io.BytesIO(), tmp_path)) == 2.5
        assert tracemalloc.get_traced_memory()[1] < (tmp_path / "log").stat().st_size / 4
    finally:
        tracemalloc.stop()


def series(text, **fields):
    return read_reading("fit", fields).series(results(text)).tolist()


@pytest.mark.parametrize("column", ["v", 2])
@pytest.mark.parametrize(
    "values", [[-9.5, -123.45678, -99.5], [-123.45678, -9.5], [-123.5, 1234.5]]
)
def test_fixed_width_fields_that_touch(column, values):
    rows = [f"{4 + place:8.2f}{each:10.5f}{2.5:12.7f}\n" for place, each in enumerate(values)]
    text = f"Solver 2.1\n{'t':>8}{'v':>10}{'w':>12}\n{''.join(rows)}done in 3 s\n"
    keys = {"widths": [8, 10, 12]} if column == 2 and values[1] > 0 else {}
    assert series(text, column=column, **keys) == values


GROUPS = "".join(
    f"\f\n   rc\n   Transient Analysis  Fri Dec 25 03:50:23  2026\n{'-' * 40}\n"
    f"Index   time            {names}\n{'-' * 40}\n"
    + "".join(f"{row}\t{row}.0e-03\t{first + row}.0e+00\t9.0e+00\t\n" for row in range(3))
    for names, first in [("v(averylongnode v(b)  ", 1), ("v(c)            v(d)  ", 5)]
)


@pytest.mark.parametrize(
    ("text", "column", "expected"),
    [
        (GROUPS, "time", [0, 1e-3, 2e-3]),
        (GROUPS, "v(averylongnodename)", [1, 2, 3]),
        (GROUPS, "v(c)", [5, 6, 7]),
        ("  time    alpha\n1    1 1.500000\n2    2 2.000000\n  v\n1 3\n2 4\n", "v", [3, 4]),
        ("  time    alpha\n1    1 1.500000\n2    2 2.000000\n  v\n1 3\n2 4\n", "alpha", [1.5, 2]),
        ("t\tv\n1\t1.234\n2\t987,5\n", "v", [1234, 987.5]),
        ("t v w\n1 5 0\nstep too small\n2 6 0\nv is large\n3 7 0\n", "v", [5, 6, 7]),
        ("t v\n1 5\n2 6\nn error\n1 9\n", "v", [5, 6]),
        ("t v w\n1 5 0\nstep 100\n2 6 0\nTotal time = 3\n", "w", [0, 0]),
        ("name v\n#1 5\n#2 6\nB3 7\nElapsed 3 s\n", "v", [5, 6, 7]),
        ("  t  flow  v  temp\n  4  10.5  7  17.0\n  5        8  18.0\n", "v", [7, 8]),
        ("3\n1 5\n2 6\n", 2, [5, 6]),
        ("2023-07-01 06:00,5\n2023-07-01 07:00,6\n", 2, [5, 6]),
    ],
    ids=lambda each: str(each)[-12:],
)
def test_tables_as_programs_print_them(text, column, expected):
    assert series(text, column=column) == expected


@pytest.mark.parametrize(
    ("text", "fields", "reason"),
    [
        ("t v w\n1 2 3\n4.51.5 3\n", {"column": "v"}, "line 3 of its output .* widths"),
        ("name v w\na 1 2\nb 3\nc 5 6\n", {"column": "v"}, "line 3 of its output"),
        ("t v\n1 100-200\n", {"column": "v"}, "line 2 .* not a number"),
        (
            GROUPS.replace("v(c)           ", "v(averylongnode"),
            {"column": "v(averylongnode1)"},
            "two",
        ),
        ("y =\n\n   1.0e+03 *\n\n    0.0010    1.5000\n", {"column": 2}, "common factor"),
        ("y =\n\n   1.0e+05 *\n\n    1.5000    2.5000\n", {"after": "y ="}, "common factor"),
        ("y =\n\n   1.0e+05 *\n\n    1.5000    2.5000\n", {}, "common factor"),
        ("  1.0e+05 *\n\n  Column 1\n\n  1.5\n\n  Column 2\n\n  2.5\n", {}, "common factor"),
        ("[1] 1 2\nWarning\n[3] 3 4\n", {}, "missing or interrupted"),
        ("  Columns 3 through 4\n\n  3  4\n", {}, "do not make up one vector"),
        ("     [,1] [,2]\n[1,]    1    3\n[2,]    2    4\n", {}, "a matrix"),
        ("[1. 2. ... 8.\n 9.]\n", {}, "not a number"),
        ("v = 1.234\nv = 987,5\n", {"after": "v ="}, "decimals or thousands"),
    ],
    ids=lambda each: str(each)[-12:],
)
def test_what_cannot_be_read_safely_is_refused(text, fields, reason):
    with pytest.raises(ValueError, match=reason):
        series(text, **fields)


@pytest.mark.parametrize("fields", [{}, {"after": "y ="}])
@pytest.mark.parametrize(
    "text",
    [
        "[1] 9\ny =\n [1] 1.5 2.5 3.5\n [4] 4.5 5.5\n",
        "y = [1] 1.5 2.5 3.5 4.5 5.5\n",
        "y =\n\n  Columns 1 through 4\n\n   1.5   2.5   3.5   4.5\n\n  Column 5\n\n   5.5\n\n",
        "y =\n\n Columns 1 through 3:\n\n   1.5   2.5   3.5\n\n Columns 4 and 5:\n\n   4.5   5.5\n",
        "y =\n\n    1.5\n    2.5\n    3.5\n    4.5\n    5.5\n\n",
    ],
)
def test_a_wrapped_vector_is_joined(text, fields):
    assert series(text, **fields) == [1.5, 2.5, 3.5, 4.5, 5.5]


def test_a_wrapped_array_of_numpy_is_joined():
    values = np.linspace(0.5, 20, 40)
    assert series(f"done\n{values}") == series(f"{values!r}") == values.tolist()


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_what_r_prints():
    script = "x <- (1:40) / 4 - 3; for (y in list(x, setNames(x, 1:40), matrix(x), "
    script += "data.frame(t = 1:40, v = x))) { print(y); cat('@') }"
    printed = subprocess.check_output(["Rscript", "-e", script], text=True).split("@")
    found = [*map(series, printed[:3]), series(printed[3], column="v")]
    assert found == [(np.arange(1, 41) / 4 - 3).tolist()] * 4
