"""The journal that a run holds open, and adds to."""

from typing import Any

from metasimplex.core.arrays import Array
from metasimplex.core.files import PathLike
from metasimplex.core.lines import LineFile
from metasimplex.run.journal.format import (
    FORMAT,
    OPENING,
    VERSION,
    Contents,
    Entry,
    State,
    as_line,
    number,
    plain,
    read_contents,
    take_line,
)
from metasimplex.run.journal.vectors import EvaluationIndex


class Journal:
    """An open journal. It holds the file's lock until it is closed."""

    def __init__(self, path: PathLike, problem: dict[str, Any], about: dict[str, Any]) -> None:
        """Open the journal of this problem, or begin it. `about` only describes the run."""
        self._file, problem = LineFile(path, "journal"), plain(problem)
        try:
            found = read_contents(self._file.read(OPENING), self._file.path, self.name, problem)
            self.contents = found or self._begin(problem, plain(about))
        except BaseException:
            self.close()
            raise
        self._state = self.contents.states[-1][1] if self.contents.states else {}
        self._describes = self.contents.header["version"] > 1  # an old one keeps its format

    @property
    def name(self) -> str:
        return self._file.name

    @property
    def is_open(self) -> bool:
        return self._file.is_open

    def close(self) -> None:
        self._file.close()

    def add(self, entries: list[Entry], state: State) -> None:
        """Keep evaluations, with the state of the search that asked for them if that is new."""
        lines = [as_line(entry) for entry in entries]
        if not lines:
            return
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

    def _note(self, *lines: dict[str, Any]) -> None:
        self._file.append(*lines)
        for line in lines:
            take_line(line, self.contents)

    def _begin(self, problem: dict[str, Any], about: dict[str, Any]) -> Contents:
        header = {"format": FORMAT, "version": VERSION, **about, "problem": problem}
        self._file.append(header)
        return Contents(header, EvaluationIndex(self._file.path), budget=number(header["budget"]))
