"""The manual's examples run, and its links lead somewhere."""

import ast
import json
import re
from pathlib import Path

import pytest
from typer.main import get_command

import metasimplex as ms
from metasimplex.cli.app import app
from metasimplex.core.stop import Stop
from metasimplex.run.options import OPTIONS

ROOT = Path(__file__).parents[1]
PAGES = [
    *sorted(ROOT.glob("*.md")),
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("reports/*.md")),
]
EXAMPLES = {page: re.findall(r"```python\n(.*?)```", page.read_text(), re.S) for page in PAGES}


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLES[page]], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, names = "\n".join(EXAMPLES[page]), {"__name__": "__main__", "results": []}
    # Each result is checked, and not only the last one to have that name.
    for statement in ast.parse(code).body:
        exec(ast.unparse(statement), names)
        if ast.unparse(statement).startswith("result = "):
            names["results"].append(names["result"].reason)
    assert names["results"] == ["converged"] * len(re.findall("^result = ", code, re.M))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_every_command_line_parses():
    commands = get_command(app).commands
    lines = re.findall(r"^\$ metasimplex ([^#\n]*)", "".join(map(Path.read_text, PAGES)), re.M)
    for name, *arguments in (re.sub(r"[][]", "", line).split() for line in lines):
        commands[name].make_context(name, arguments)
    assert {line.split()[0] for line in lines} == set(commands)


def test_the_problem_file_runs(command, tmp_path):
    problem = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/simulators.md").read_text(), re.S)[0]
    (tmp_path / "problem.toml").write_text(problem)
    (tmp_path / "trace.py").write_text(
        "from sys import argv; print(float(argv[2]) * float(argv[4]))"
    )
    output = command("minimize", tmp_path / "problem.toml", "--json", "--max-evals", 6)[1]
    assert json.loads(output)["fun"] > 20 * 60


def test_every_public_name_is_documented():
    text = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in ms.__all__ if f"`ms.{name}" not in text] == []


def test_every_option_and_stop_reason_is_documented():
    text = (ROOT / "docs" / "minimize.md").read_text()
    assert [name for name in OPTIONS.keys() - {"x0"} if f"`{name}`" not in text] == []
    assert [stop for stop in Stop if f"| {stop.status} | `{stop.name.lower()}` |" not in text] == []
