import base64
import json
import math
import re
import shutil
from contextlib import suppress
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import rosen

import metasimplex as ms
from metasimplex.report.effects import effects
from metasimplex.report.figures import read_source
from metasimplex.report.names import LONGEST_NAME, shortened
from metasimplex.report.run_sections import shown_point
from metasimplex.report.table_sections import about_table
from metasimplex.tables.table import SHIPPED

FIXTURES = Path(__file__).parents[1] / "fixtures"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links, self.labels = set(), [], [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "srcset", "href")]
        if tag == "img":
            image = ElementTree.fromstring(base64.b64decode(self.links[-1].partition(",")[2]))
            self.labels += [each.text for each in image.findall(".//{*}text")]

    def handle_data(self, data):
        self.texts += [data] * bool(data.strip())


@pytest.fixture
def report(command, tmp_path):
    def make(source):
        assert command("report", source, "--out", tmp_path / "page.html")[0] == 0
        page = Page(tmp_path / "page.html")
        assert "script" not in page.tags
        assert all(link.startswith("data:") for link in page.links)
        return page

    return make


def test_names_stay_text(report, tmp_path):
    names, path = ["</td><script>x()</script>", "$\\frac{ 半径 $ & \x07"], tmp_path / "<b>.jsonl"
    result = ms.minimize(rosen, pd.Series([-1.2, 1], names), journal=path)
    page, shown = report(path), [names[0], names[1].replace("\x07", "\\x07")]
    assert set(shown) <= set(page.texts) & set(page.labels)
    assert {"<b>.jsonl", f"Success. {result.message}", "Simplex path"} <= set(page.texts)


def test_a_table_in_any_encoding_with_any_note(report, tmp_path):
    document = json.loads((FIXTURES / "table_v1.json").read_text())
    document["rows"][0]["note"] = document["profile"] = "<img src=//x> $^$"
    (tmp_path / "table.json").write_text(json.dumps(document), encoding="utf-16")
    page = report(tmp_path / "table.json")
    assert any(text.startswith("N = 2: ") and "<img src=//x> $^$" in text for text in page.texts)
    assert any("no record of its search" in text for text in page.texts)


def test_a_journal_in_use_or_torn_is_only_read(report, tmp_path):
    path = tmp_path / "run.jsonl"
    with ms.Optimizer([1.0], journal=path) as optimizer:
        optimizer.tell([1e308, -1e308])
        with open(path, "ab") as file:
            file.write(b'{"x": [0.')
        before = path.read_bytes()
        assert any("records no end" in text for text in report(path).texts)
        assert path.read_bytes() == before


def test_a_run_with_no_value_is_no_success(report, tmp_path):
    ms.minimize(lambda x: math.nan, [1], journal=tmp_path / "run.jsonl")
    assert any(
        "No success (no_finite_value)" in text for text in report(tmp_path / "run.jsonl").texts
    )


def test_a_version_1_journal_says_what_it_lacks(report):
    assert any(
        "does not record moves" in text for text in report(FIXTURES / "journal_v1.jsonl").texts
    )


@pytest.mark.parametrize(
    ("source", "out", "cause"),
    [
        ("absent.json", "page.html", "cannot read absent.json"),
        ("notes.txt", "page.html", "neither a table nor a journal"),
        ("study_v1.log", "page.html", "give the table"),
        ("wide.jsonl", "page.html", "save it as UTF-8"),
        ("begun.jsonl", "page.html", "no evaluations yet"),
        ("table_v1.json", "journal_v1.jsonl", "needs an .html file"),
        ("table_v1.json", "absent/page.html", "there is no folder"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(
    command, tmp_path, monkeypatch, source, out, cause
):
    monkeypatch.chdir(shutil.copytree(FIXTURES, tmp_path / "files"))
    journal = Path("journal_v1.jsonl").read_text()
    Path("notes.txt").write_text("notes")
    Path("wide.jsonl").write_text(journal, encoding="utf-16")
    Path("begun.jsonl").write_text(journal.splitlines()[0])
    code, _, error = command("report", source, "--out", out)
    assert (code, cause in error, Path("page.html").exists()) == (2, True, False)
    assert Path("journal_v1.jsonl").read_text() == journal


@given(st.data(), st.none() | st.integers() | st.text(max_size=2) | st.just([]) | st.just({}))
def test_any_value_anywhere_in_a_journal_is_read_or_refused(tmp_path_factory, data, value):
    node = lines = list(map(json.loads, (FIXTURES / "journal_v2.jsonl").read_text().splitlines()))
    while (
        isinstance(node, dict | list) and node and (node is lines or data.draw(st.integers(0, 4)))
    ):
        keys = list(node) if isinstance(node, dict) else [0, -1, *range(len(node))]
        parent, key = node, data.draw(st.sampled_from(keys))
        node = parent[key]
    parent[key] = value
    path = tmp_path_factory.mktemp("fuzz") / "run.jsonl"
    path.write_text("\n".join(map(json.dumps, lines)))
    with suppress(ValueError):
        trace = read_source(path)
        assert trace.points.shape == (len(trace.infeasible), len(trace.names))


def test_a_fit_shows_its_errors_residuals_and_correlations(report, tmp_path):
    def misfit(x):
        return [x[0] - 1, x[0] + x[1] - 2, x[1] - 2, 0 * x[2]]

    path, options = tmp_path / "fit.jsonl", {"residuals": True, "absolute_sigma": True}
    ms.Optimizer([2, 1, 1], journal=path, **options).tell([misfit([2, 1, 1])] * 4)
    assert "The run has no answer with residuals yet." in report(path).texts
    path.unlink()
    result = ms.minimize(misfit, [2, 1, 1], log=[True, False, False], journal=path, **options)
    page = report(path)
    assert {"Parameters", f"{math.sqrt(2 / 3):.3g}", "undetermined"} <= set(page.texts)
    assert "-0.50" in page.labels
    for source in (result, path):
        figures = ms.figures(source)
        assert figures["residuals"].axes[0].lines[1].get_ydata().tolist() == list(result.residuals)
        assert [axes.get_yscale() for axes in figures["variables"].axes[:2]] == ["log", "linear"]


def test_a_page_shows_starts_limits_failures_and_terms(report, command, tmp_path):
    (tmp_path / "beam.py").write_text(
        "def f(x):\n    assert x[0] != 0.25, '<i>mesh</i>'\n    return (x - 3) @ (x - 3), x[1] ** 2"
    )
    (tmp_path / "p.toml").write_text(
        'objective = "beam.py:f"\nconstraints = ["a + b <= 9"]\noutputs.load = { max = 4 }\n'
        "[variables]\na = { start = 0.25, min = -7, max = 1 }\nb = 1"
    )
    command("minimize", tmp_path / "p.toml", "--journal", tmp_path / "run.jsonl")
    page = report(tmp_path / "run.jsonl")
    text = "|".join(page.texts)
    assert "|a|1|0.25|-7|1|max binds|" in text
    assert "|4|max binds|a + b <= 9|does not bind|" in text
    assert "<i>mesh</i>" in text
    assert {"feasible", "seconds", "binds", "Effects"} <= set(page.texts)
    assert "i" not in page.tags


@pytest.mark.parametrize("is_fit", [False, True])
def test_the_effects_are_those_of_the_function(tmp_path, is_fit):
    def residuals(x):
        return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0], np.exp(x[2]) - 3 * x[0], 0.1])

    def value(x):
        return residuals(x) @ residuals(x)

    options = {"residuals": is_fit, "journal": tmp_path / "run.jsonl"}
    x = ms.minimize(residuals if is_fit else value, [0.5, 0.5, 0.5], **options).x
    steps, down, up = effects(read_source(tmp_path / "run.jsonl"), x)
    for sign, changes in ((-1, down), (1, up)):
        exact = [value(x + sign * step) - value(x) for step in np.diag(steps)]
        assert changes == pytest.approx(exact, rel=0.2)


@pytest.mark.parametrize(("objective", "most"), [(rosen, 7), (lambda x: abs(x - 3).sum(), None)])
def test_no_effect_is_made_up_from_too_few_calls_or_at_a_kink(tmp_path, objective, most):
    result = ms.minimize(objective, [-1.2, 1, 1], max_evals=most, journal=tmp_path / "run.jsonl")
    assert np.isnan(effects(read_source(tmp_path / "run.jsonl"), result.x).up).all()


def test_long_names_are_told_apart_and_none_takes_a_column(report, tmp_path):
    names = [f"{'a_long_start_' * 3}{middle}{'_a_long_end' * 3}" for middle in ("inner", "outer")]
    ms.minimize(
        rosen, pd.Series([3, 4, 5], [*names, "number"]), max_evals=1, journal=tmp_path / "r"
    )
    page = report(tmp_path / "r")
    assert [any(word in label for label in page.labels) for word in ("inner", "outer")] == [
        True
    ] * 2
    assert "|1|3|4|5|" in "|".join(page.texts)


@given(st.lists(st.text("ab", max_size=4), unique=True), st.integers(0, 40), st.integers(0, 40))
def test_short_names_stay_distinct(middles, before, after):
    short = shortened([f"{'a' * before}{middle}{'a' * after}" for middle in middles])
    assert len(set(short)) == len(middles)
    assert max(map(len, short), default=0) <= LONGEST_NAME + len(" (99)")


def test_an_unfinished_noisy_journal_shows_where_its_search_is(tmp_path):
    noise = np.random.default_rng(0)
    with ms.Optimizer([30.0], noisy=True, journal=tmp_path / "run.jsonl") as optimizer:
        for _ in range(12):
            points = optimizer.ask()[:, 0]
            optimizer.tell((points - 5) ** 2 + noise.normal(size=len(points)))
    title, point = shown_point(read_source(tmp_path / "run.jsonl"))
    assert (title, point.x[0]) == ("Where the search is", pytest.approx(5, abs=3))


@pytest.mark.parametrize("name", SHIPPED)
def test_a_table_is_described_without_its_stored_keys(name):
    lead, details = about_table(ms.Table.load(name))
    text = re.sub("<pre>.*?</pre>|<[^>]*>", " ", "".join(lead + details), flags=re.S)
    assert "How it was measured" in text
    assert re.findall(r"\w+_\w+|\bfom\b|\bNone\b", text) == []
