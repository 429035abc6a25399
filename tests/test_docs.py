"""The manual's examples run, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

from metasimplex.methods.task import Stop
from metasimplex.run.minimize import OPTIONS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("reports/*.md"))]
EXAMPLES = {page.name: re.findall(r"```python\n(.*?)```", page.read_text(), re.S) for page in PAGES}


@pytest.mark.parametrize("page", [name for name, blocks in EXAMPLES.items() if blocks])
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    exec("\n".join(EXAMPLES[page]), names)
    assert "result" not in names or names["result"].success


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\(([^)#]+)[)#]", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_option_and_stop_reason_is_documented():
    text = (ROOT / "docs" / "minimize.md").read_text()
    assert [name for name in OPTIONS - {"x0"} if f"`{name}`" not in text] == []
    assert [stop for stop in Stop if f"| {stop.status} | `{stop.name.lower()}` |" not in text] == []
