"""Rewrites a closed journal in one step, so that its run goes on from other premises."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from metasimplex.core.arrays import Array
from metasimplex.files.access import write_atomically
from metasimplex.files.lines import read_lines
from metasimplex.journal.format import OPENING, plain


def replace_value(path: Path, row: int, value: float) -> None:
    """Change one evaluation's value, and keep all the others.

    The result and the restarts followed from the old value, so they go. A replay takes the
    evaluations as far as its path agrees with them, and then restarts with the rest known.
    """
    lines = [line for line in _unended(path) if "restart" not in line]
    [line for line in lines if "fun" in line][row]["fun"] = plain(value)
    _write(path, lines)


def remove_ending(path: Path, restart: Array | None = None) -> None:
    """Let the run go on: along its path, or else afresh from `restart`."""
    _write(path, _unended(path) + ([] if restart is None else [{"restart": plain(restart)}]))


def _unended(path: Path) -> list[dict[str, Any]]:
    with open(path, "rb") as file:
        lines = read_lines(file, f"the journal {path}", OPENING)
        return [line for _, line in lines if not line.keys() & {"end", "column"}]


def _write(path: Path, lines: Iterable[dict[str, Any]]) -> None:
    write_atomically(path, "".join(json.dumps(line, allow_nan=False) + "\n" for line in lines))
