"""The settings that tests of the optimizer run with, so that a new table cannot break them."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

from metasimplex.tables.factors import Factors
from metasimplex.tables.table import _shipped

TESTS = Path(__file__).parent
FOLDERS = ("methods", "problem", "inference", "run")
# The first is about the shipped settings. The others compare runs with those of child processes.
EXCEPT = ("test_shipped_settings.py", "test_journal.py", "test_parallel.py")


def is_frozen(path):
    return path.name not in EXCEPT and any(path.is_relative_to(TESTS / each) for each in FOLDERS)


@cache
def frozen_table(profile):
    table, stored = (
        _shipped(profile),
        json.loads((TESTS / "fixtures/frozen_settings.json").read_text()),
    )
    own = {(row.dim, row.batch): row for row in table.rows}
    rows = [
        replace(
            own.get((dim, batch), table.rows[0]),
            dim=dim,
            batch=batch,
            factors=Factors(*factors),
            controls=controls,
        )
        for dim, batch, factors, controls in stored.get(profile, [])
    ]
    return replace(table, rows=tuple(rows) or table.rows)
