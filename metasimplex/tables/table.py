"""A coefficient table: tuned factors by dimension, and how they were made."""

import csv
import io
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from metasimplex.files.access import PathLike, check_writable, write_atomically
from metasimplex.tables import file_format
from metasimplex.tables.history import History
from metasimplex.tables.libraries import LIBRARIES
from metasimplex.tables.prior import PRIOR_PROFILE
from metasimplex.tables.row import Row
from metasimplex.tables.setting import Setting, Settings

if TYPE_CHECKING:
    import pandas

SHIPPED_PROFILES = ("general", "parabolic", "noisy", "noisy-simplex")
PROFILES_OF_AUTO = ("model", "fits", "batch", "trust")  # which hold its settings, and no factors
WITHOUT_FACTORS = ("noisy", *PROFILES_OF_AUTO)  # which run `auto`, and tune only its controls
SHIPPED_TABLES = (*SHIPPED_PROFILES, *PROFILES_OF_AUTO)
SHIPPED = (*SHIPPED_TABLES, *LIBRARIES)
DEFAULT_PROFILE = "general"


@dataclass(frozen=True, repr=False)
class Table:
    """Tuned settings by dimension. Get one from `tune` or `Table.load`."""

    profile: str
    package_version: str
    seed: int
    protocol: Settings
    search: Settings
    rows: tuple[Row, ...]  # by rising dimension, and then batch size
    history: tuple[History, ...] = ()  # of the search for each row; format version 1 has none
    # Only for another solver: its name, language and version, and the ranges that were searched.
    solver: Settings = field(default_factory=dict)
    space: dict[str, Setting] = field(default_factory=dict)

    @staticmethod
    def load(source: PathLike) -> "Table":
        """Read a table file, or the shipped table of the profile or solver that `source` names."""
        if isinstance(source, str) and source.lower() in SHIPPED:
            return _shipped(source.lower())
        return Table(**file_format.read(source))

    @property
    def baseline(self) -> str:
        """What its gains are measured against: the "standard" factors, or the "default" table."""
        return "default" if "baseline" in self.protocol else "standard"

    @property
    def saves(self) -> str:
        """What its gains are a share of."""
        return str(self.protocol.get("saves") or saves_of(self.profile))

    @property
    def settings(self) -> dict[int, Settings]:
        """What each row recommends, by its dimension. Of several batch sizes, the largest."""
        is_auto = self.profile in WITHOUT_FACTORS and not self.solver
        return {row.dim: dict(row.controls) if is_auto else row.settings for row in self.rows}

    def save(self, path: PathLike) -> None:
        """Write the table as JSON. An existing file is replaced whole or not at all."""
        check_destination(path)
        write_atomically(path, file_format.dumps(vars(self)))

    def to_csv(self, path: PathLike) -> None:
        """Export the rows for a spreadsheet. The export cannot be loaded again."""
        if Path(path).suffix.lower() == ".json" or file_format.is_table(path):
            raise ValueError(f"a CSV export to {path} would overwrite or pass for a table")
        write_atomically(path, as_csv(self))

    def to_frame(self) -> "pandas.DataFrame":
        """Return the rows as a DataFrame, with the table's other fields in its `attrs`."""
        import pandas

        frame = pandas.DataFrame(_records(self))
        frame.attrs = file_format.header(vars(self))
        return frame

    def __repr__(self) -> str:
        solver = f"solver={self.solver['name']!r}, " if self.solver else ""
        return f"Table({solver}profile={self.profile!r}, dims={[row.dim for row in self.rows]})"

    def __str__(self) -> str:
        from metasimplex.tables.summary import layout  # which imports this module

        return layout(self, is_brief=True)


def saves_of(profile: str) -> str:
    if profile == "batch":
        return "rounds"
    return "true error" if profile.startswith("noisy") else "evaluations"


def as_csv(table: Table) -> str:
    records, text = _records(table), io.StringIO()
    writer = csv.writer(text)
    writer.writerow(names := list(dict.fromkeys(name for record in records for name in record)))
    writer.writerows([_inert(record.get(name)) for name in names] for record in records)
    return text.getvalue()


def _records(table: Table) -> list[dict[str, object]]:
    """A table that was learned from runs has no measured figures, so it lists its variables."""
    if table.profile != PRIOR_PROFILE:
        return [row.flat() for row in table.rows]
    return [each for row in table.rows if row.prior for each in row.prior.variables()]


def check_destination(path: PathLike) -> None:
    """Refuse a path that `Table.save` could not write, or that would hide the format."""
    if Path(path).suffix.lower() == ".csv":
        raise ValueError(
            f"cannot save a table as {path}: tables are JSON, and CSV is a separate export"
        )
    if (target := check_writable(path)).is_file():
        with open(target, "rb") as file:
            if b'"metasimplex-journal"' in file.read(100).replace(b"\0", b""):
                raise ValueError(f"cannot save a table as {path}: that would replace a journal")


@cache
def _shipped(profile: str) -> Table:
    return Table.load(Path(__file__).parent / "data" / f"{profile}.json")


def _inert(cell: object) -> object:
    """Keep a spreadsheet from running text as a formula."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{cell}"
    return cell
