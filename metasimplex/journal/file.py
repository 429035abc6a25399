"""The journal that a run holds open, and adds to."""

from collections.abc import Callable
from typing import Any

from metasimplex.core.arrays import Array
from metasimplex.files.access import PathLike
from metasimplex.files.lines import LineFile
from metasimplex.journal.format import (
    FORMAT,
    OPENING,
    VERSION,
    Contents,
    Entry,
    State,
    as_line,
    fault,
    number,
    plain,
    read_contents,
    take_line,
)
from metasimplex.journal.identity import Identity, check_resumable
from metasimplex.journal.vectors import EvaluationIndex
from metasimplex.tables import file_format
from metasimplex.tables.table import Table


class Journal:
    """An open journal. It holds the file's lock until it is closed."""

    def __init__(
        self,
        path: PathLike,
        problem: dict[str, Any],
        about: Callable[[], dict[str, Any]],
        identity: Identity,
    ) -> None:
        """Open the journal of this problem, or begin it with what `about` says of the run."""
        self._file, problem = LineFile(path, "journal"), plain({**problem, **identity.facts})
        try:
            found = read_contents(self._file.read(OPENING), self._file.path, self.name)
            if found:
                self._check(found, problem, identity)
            self.contents = found or self._begin(problem, plain(about()), identity)
            self._version = self.contents.header["version"]  # an old one keeps its format
            if identity.is_from_a_file:
                self._note_revision(identity.revision)
        except BaseException:
            self.close()
            raise
        self._state = self.contents.states[-1][1] if self.contents.states else {}
        self._describes = self._version > 1

    @property
    def name(self) -> str:
        return self._file.name

    @property
    def is_open(self) -> bool:
        return self._file.is_open

    def close(self) -> None:
        self._file.close()

    def prior(self) -> Table | None:
        """Return what the run took from its prior when it began."""
        if (document := self.contents.header.get("prior")) is None:
            return None
        try:
            return Table(**file_format.from_document(document))
        except ValueError as error:
            raise ValueError(f"the prior in line 1 of {self.name} is damaged: {error}") from None

    def add(self, entries: list[Entry], state: State) -> None:
        """Keep evaluations, with the state of the search that asked for them if that is new."""
        lines = [as_line(entry) for entry in entries]
        if not lines:
            return
        for line in lines if self._version < 3 else ():
            line.pop("seconds", None)
        if self._describes and (state := plain(state)) != self._state:
            lines[0]["state"] = state
        self._file.append(*lines)
        self._state, self.contents.ending = state, None

    def note_budget(self, budget: float) -> None:
        self._note({"budget": plain(budget)})

    def note_restart(self, point: Array, method: str) -> None:
        self._note({"restart": plain(point)} | ({"method": method} if self._describes else {}))
        self._state = {}

    def note_ending(self, ending: dict[str, Any], columns: list[dict[str, Any]]) -> None:
        if self._describes and plain(ending) != self.contents.ending:
            self._note(*columns, {"end": plain(ending)})

    def note_outputs(self, names: list[str]) -> None:
        """Stop comparing these files, which the objective has turned out to write."""
        revision = self.contents.revision
        self._note_revision(revision | {"inputs": revision["inputs"] | dict.fromkeys(names)})

    def withdraw_last_failures(self) -> None:
        """Take the failures at the end out of the file, and close it."""
        self._file.drop_last(lambda line: line.get("fun") == "nan")
        self.close()

    def _note_revision(self, revision: dict[str, Any]) -> None:
        written = {
            name: None for name, each in self.contents.revision["inputs"].items() if not each
        }
        revision = revision | {"inputs": revision["inputs"] | written}
        if self._version >= 3 and revision != self.contents.revision:
            self._note(revision)

    def _check(self, contents: Contents, problem: dict[str, Any], identity: Identity) -> None:
        try:
            check_resumable(contents, self.name, problem, identity)
        except (LookupError, TypeError, AttributeError) as error:
            raise ValueError(f"line 1 of {self.name} is damaged: {fault(error)}") from None

    def _note(self, *lines: dict[str, Any]) -> None:
        self._file.append(*lines)
        for line in lines:
            take_line(line, self.contents)

    def _begin(
        self, problem: dict[str, Any], about: dict[str, Any], identity: Identity
    ) -> Contents:
        own = {"outputs": identity.outputs, "constraints": identity.constraints}
        about |= {key: each for key, each in (own | {"inputs": identity.inputs}).items() if each}
        header = {"format": FORMAT, "version": VERSION, **about, "problem": problem}
        self._file.append(header)
        return Contents(header, EvaluationIndex(self._file.path), budget=number(header["budget"]))
