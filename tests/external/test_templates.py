import pytest
from hypothesis import given
from hypothesis import strategies as st

from metasimplex.external.placeholders import IN_COMMAND, IN_TEMPLATE, filled, names_in
from metasimplex.external.run_folder import read_templates

VALUES = {"R": 4700.0, "c": 1.5e-9, "n": 3.0}


@pytest.mark.parametrize(
    ("text", "expected"),
    {
        "R1 a b {R}": "R1 a b 4700",
        "{R:.3e}|{n:3d}|{n:03d}": "4.700e+03|  3|003",
        "{c:12.4D}": "  1.5000D-09",
        "{R:8}{c:8}{n:<4}|": "  4700.0  1.5e-93.0 |",
        '{"r":{R}}': '{"r":4700}',
        "{{R}} {{R:.1f}} {{other}} {other} {r} {R*2} ${R} {R: 1} { R } {}": (
            "{R} {R:.1f} {{other}} {other} {r} {R*2} ${R} {R: 1} { R } {}"
        ),
    }.items(),
)
def test_only_the_variables_are_replaced(text, expected):
    assert filled(text, IN_TEMPLATE, VALUES) == expected


def test_a_command_keeps_its_escapes_and_takes_formats():
    assert filled("{{print}} {a:b} -r{R:.1e}", IN_COMMAND, VALUES) == "{print} {a:b} -r4.7e+03"


@pytest.mark.parametrize(
    ("text", "reason"), [("{R:5.2f}", "wider than 5"), ("{c:d}", "not whole"), ("{c:3}", "wider")]
)
def test_a_field_is_never_overrun(text, reason):
    with pytest.raises(ValueError, match=reason):
        filled(text, IN_TEMPLATE, VALUES)


@pytest.mark.parametrize("text", ["{R:%e}", "{R:.2d}", "{R:99999999}"])
def test_a_bad_format_is_named(text):
    with pytest.raises(ValueError, match="no format"):
        list(names_in(text, IN_TEMPLATE, VALUES))


@given(st.floats(-1e99, 1e99).filter(lambda value: abs(value) > 1e-99), st.integers(8, 25))
def test_a_bare_width_is_filled_with_digits(value, width):
    text = filled(f"{{x:{width}}}", IN_TEMPLATE, {"x": value})
    assert (len(text), "." in text) == (width, True)
    assert float(text) == pytest.approx(value, rel=max(10.0 ** (7 - width) * 5, 1e-16), abs=0)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "cp1252", "shift_jis", "utf-16", "utf-16-be", "utf-32"]
)
def test_the_encoding_and_the_line_ends_stay(tmp_path, encoding):
    text = "* ± §\r\nR {R}\rC {x}\n"
    (tmp_path / "a.tpl").write_bytes(text.encode(encoding))
    read_templates({"a": "a.tpl"}, tmp_path)["a"].write(tmp_path / "a", VALUES)
    assert (tmp_path / "a").read_bytes() == text.replace("{R}", "4700").encode(encoding)
