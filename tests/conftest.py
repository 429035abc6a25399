import gc
import sys
from pathlib import Path

import pytest
from hypothesis import settings

import metasimplex as ms
from metasimplex.cli.main import main
from tests.frozen import frozen_table, is_frozen

# The first example may compile, so there is no deadline.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The libraries hold a million objects, which each full collection would visit again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True, scope="module")
def frozen_settings(request):
    with pytest.MonkeyPatch.context() as patch:
        if is_frozen(request.path):
            patch.setattr("metasimplex.tables.table._shipped", frozen_table)
        yield


@pytest.fixture(scope="session")
def table_path():
    """A version 1 table, with rows for N = 2, 3, 5 and 8. Never regenerate it."""
    return Path(__file__).parent / "fixtures" / "table_v1.json"


@pytest.fixture(scope="session")
def newer_table_path(table_path):
    """A version 2 table of the general profile, for N = 2 and 3. Never regenerate it."""
    return table_path.with_name("table_v2.json")


@pytest.fixture(scope="session")
def table(table_path):
    return ms.Table.load(table_path)


@pytest.fixture
def command(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["metasimplex", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, *capsys.readouterr()

    return run
