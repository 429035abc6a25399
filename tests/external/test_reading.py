import io
import tracemalloc
from pathlib import Path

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
