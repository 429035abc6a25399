import datetime
import math
import re
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from metasimplex.files.dialect import Dialect
from metasimplex.files.sheets import Sheet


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


NAN = math.nan
ALIGNED = "  t  flow  volts  temp\n  4  10.5   70.1  17.0\n{}\n  6  12.5   72.3  19.0\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (ALIGNED.format("  5         71.2  18.0"), [70.1, 71.2, 72.3]),
        (ALIGNED.format("  5  11.5         18.0"), [70.1, NAN, 72.3]),
        (ALIGNED.format("  5  11.5   71.2"), [70.1, 71.2, 72.3]),
        (ALIGNED.format("  5  11.512371.2  18.0"), [70.1, 12371.2, 72.3]),
        ("  t  flow  volts  temp\n  5         71.2  18.0\n", [71.2]),
        ("t volts x\n1.00-123.45 2.5\n2.00-124.45 3.5\n", [-123.45, -124.45]),
        ("site    volts  note\nA       1.5    ok\nB top   2.5    two words\n", [1.5, 2.5]),
        ("t volts note\n1 1.5\n2 2.5 odd\n3 3.5 # a remark\n", [1.5, 2.5, 3.5]),
        ("Time (s)  Volts  I (A)\n1  1.5  7\n2  2.5  8\n", [1.5, 2.5]),
        ("when volts\n2023-07-01 06:00 1.5\n2023-07-01 07:00 2.5\n", [1.5, 2.5]),
        ("date time volts\n2023-07-01 06:00 1.5\n2023-07-01 07:00 2.5\n", [1.5, 2.5]),
        ("sample,volts\n#1,1.5\n#2,2.5\n# a pause\nB3,3.5\n", [1.5, 2.5, 3.5]),
        ("t,volts\n1,1.5\n#2,2.5\n3,3.5\nExported by Log 2.1\n", [1.5, 3.5]),
        ('t,volts,note\n1,1.5,"two\nlines"\n2,2.5,3" pipe\n3,3.5\n', [1.5, 2.5, 3.5]),
        ("t\tvolts\n1\t1.234\n2\t987,5\n", [1234, 987.5]),
        ("t,volts\n1,0.150-102\n2,0.150E-02\n", [1.5e-103, 1.5e-3]),
        ('"TOA5","hut"\n"TS","volts"\n"TS","V"\n"","Avg"\n"2023-07-01 06:00:00",1.5\n', [1.5]),
        ('"volts" "s"\n"1" 1.5 "a b"\n"7" NA "c"\n', [1.5, NAN]),
        ('"t","volts"\n"1",1,1.5\n"2",2,2.5\n', [1.5, 2.5]),
        ("volts t\n1 1.5 7\n2 2.5 8\n3 3.5 9\n", [1.5, 2.5, 3.5]),
        ("  volts v out   s\n1   1.5     7 a b\n2   2.5     8   c\n", [1.5, 2.5]),
        ("Volts measured\nt volts\n# volts rising\n1 1.5\n", [1.5]),
        ("volts,5\nrange,10\nt,volts\n1,1.5\n", [1.5]),
        ("t,volts,unit\n1,1.5,volts\n2,2.5,volts\n", [1.5, 2.5]),
        ("t,volts,amps\n1,1.5,7\n2,2.5\n3,3.5\n", [1.5, 2.5, 3.5]),
        ("```csv\nt,volts\n1,1.5\n```\n", [1.5]),
    ],
)
def test_what_instruments_and_programs_write(volts, text, expected):
    np.testing.assert_equal(volts(text), expected)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ('t,volts,note\n1,1,a\n2,2,"3 inch\n3,3,b\n', "row 3 .* quote that is not closed"),
        ('t,volts,note\n1,1,"3 inch\n2,2,b\n3,3,5 inch"\n', "row 2 .* quote that is not closed"),
        ("t,volts\n1,2\n2,100-200\n", "row 3 .* '100-200' is not a number"),
        ("t,volts\n1,2\n2,0.5-100\n", "row 3 .* '0.5-100' is not a number"),
        ("t,volts\n1,2\n2,n.d.\n", r"row 3 .* give missing = \['n.d.'\]"),
        ("t volts amps\n1 1.5 7\n2 8\n3 3.5 9\n", "row 3 .* 2 cells, not 3.* widths"),
        ("t,volts,amps\n1,1.5,7\n2,8\n3,3.5,9\n", "row 3 .* 2 cells, not 3"),
        ("Sample name volts amps\nA 1.5 7\nB 2.5 8\n", "row 2 .* 3 cells, not 4"),
        ("t volts\n0.5 1.5 7\n0.6 2.5 8\n", "row 2 .* row_names = true"),
        ("sample,volts\nA1,1.5\n#A2,2.5\n", "row 3 .* a name or a comment"),
        ("t,volts\n1,1.50\n2,2.25\n3,3.", "row 4 .* cut short"),
        ("t, volts\n1, 1.50\n2, 2.25\n3, ", "row 4 .* cut short"),
        ("t,volts\n1,1.50\n2,2.25\n3,-", "row 4 .* cut short"),
        ("t,volts\n1,06:30\n", "row 2 .* '06:30' is not a number"),
        ("title\n" * 200 + "t,volts\n1,2\n", "among the first 200 rows"),
    ],
    ids=lambda each: each[-24:],
)
def test_a_line_that_does_not_fit_is_named(volts, text, reason):
    with pytest.raises(ValueError, match=reason):
        volts(text)


@pytest.mark.parametrize(
    ("text", "dialect", "expected"),
    [
        ("t,volts\n1,-9999.0\n2,N.D.\n3,4\n", {"missing": (-9999, "n.d.")}, [NAN, NAN, 4]),
        ("sample,volts\nA1,1\n#A2,2\n", {"comment": ""}, [1, 2]),
        ("sample,volts\nA1,1\n#2,2\n", {"comment": "#"}, [1]),
        ("! t,volts\n1,1\n!2,2\n", {"comment": "!"}, [1]),
        ("t volts\n10001.5\n20012.5\n", {"widths": (3, 4)}, [1.5, 12.5]),
        ("t volts\nb 0.5 1.5\n", {"row_names": True}, [1.5]),
    ],
)
def test_what_the_user_may_declare(volts, text, dialect, expected):
    np.testing.assert_equal(volts(text, **dialect), expected)


def test_each_line_is_accounted_for(tmp_path):
    lines = ["Run 7", "t,volts", "s,V", "1,1", "", "#2,2", "# pause", "t,volts", "3,3", "End"]
    (path := tmp_path / "data.csv").write_text("\n".join(lines))
    sheet = Sheet(path, ["volts"])
    skipped = [line for tally in sheet.skipped.values() for line in tally.first]
    assert (sheet.header_line, sheet.lines, sorted(skipped)) == (2, [4, 9], [1, 3, 5, 6, 7, 8, 10])
    assert [re.findall(r"row \d+", each) for each in sheet.doubts] == [["row 6"], ["row 10"]]


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M",
        "%Y-%m-%dT%H:%M:%S.%f",
        "%Y/%m/%d %H:%M:%S",
        "%d.%m.%Y %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d %b %Y %H:%M",
        "%B %d, %Y %H:%M",
        "%Y-%m-%dT%H:%M%z",
    ],
)
@settings(max_examples=10)
@given(st.lists(st.integers(0, 10**7), max_size=4))
def test_dates_are_read_as_seconds(tmp_path_factory, form, minutes):
    zone = datetime.timezone(datetime.timedelta(hours=-3.5 * ("%z" in form)))
    seconds = [1_690_000_020, *(10**9 + 20 + 60 * each for each in minutes)]  # the first is a 22nd
    cells = [datetime.datetime.fromtimestamp(each, zone).strftime(form) for each in seconds]
    path = tmp_path_factory.getbasetemp() / "dates.csv"
    path.write_text("when;v\n" + "".join(f"{cell};1\n" for cell in cells))
    assert Sheet(path, ["when"]).axis("when").values.tolist() == seconds


def test_the_order_of_day_and_month_is_not_guessed(tmp_path):
    (path := tmp_path / "data.csv").write_text("when,v\n01/02/1970,1\n")
    with pytest.raises(ValueError, match=r"row 2 .* date_order"):
        Sheet(path, ["when"]).axis("when")
    axes = [Sheet(path, ["when"], Dialect(date_order=each)).axis("when") for each in ("dmy", "mdy")]
    assert [each.values[0] / 86_400 for each in axes] == [31, 1]


def test_a_workbooks_dates_and_formulas(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "data.xlsx"
    book.active.append(["day", "clock", "lapse", "volts"])
    moments = [datetime.datetime(1970, 1, 2, 6), datetime.time(1, 30), datetime.timedelta(1.5)]
    book.active.append([*moments, "=B2*2"])
    book.save(path)
    names = ["day", "clock", "lapse"]
    assert [Sheet(path, names).axis(each).values[0] / 3600 for each in names] == [30, 1.5, 36]

    def stored(value, is_stale):
        with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "new.xlsx", "w") as new:
            for name in old.namelist():
                part = re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>%s</v>" % value, old.read(name))
                new.writestr(name, part if is_stale else part.replace(b'OnLoad="1"', b'OnLoad="0"'))
        return Sheet(tmp_path / "new.xlsx", ["volts"]).numbers("volts").tolist()

    assert (stored(b"0", is_stale=False), stored(b"2.5", is_stale=True)) == ([0], [2.5])
    for value in (b"", b"0"):
        with pytest.raises(ValueError, match=r"row 2 .* never calculated; open"):
            stored(value, is_stale=True)
