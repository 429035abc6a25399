"""The files that a problem names, and digests by which a journal notices that one has changed."""

import hashlib
import os
from collections.abc import Iterator
from pathlib import Path

from metasimplex.external.command import Command
from metasimplex.external.command_keys import is_script, named_files
from metasimplex.external.problem_file import ProblemFile
from metasimplex.external.reading import Reading
from metasimplex.workers.jobs import LOCAL_MODULES

UNREAD = ("__pycache__", ".git", ".DS_Store", "Thumbs.db")  # which change by themselves


class Inputs:
    """The files that the objective's values depend on, as far as the problem file shows."""

    def __init__(self, problem: ProblemFile) -> None:
        self._problem, folder, objective = problem, problem.folder, problem.objective
        files = [fit.data for fit in problem.fits]
        self._read_once, self._doubtful = list(files), list[Path]()
        if isinstance(objective, Command):
            assert isinstance(problem.source, list)
            named = list(named_files(problem.source, folder).values())
            if layout := objective.layout:
                written = {folder / name for name in (*layout.templates, *layout.results)}
                self._read_once += [each.source for each in layout.templates.values()]
                files += [each.source for each in layout.templates.values()]
                files += [each for each in (*layout.copies.values(), *named) if each not in written]
            else:
                files += named
            # In place, a file that the command names may be one that it writes.
            in_place = [each for each in named if not (layout and each in layout.copies.values())]
            self._doubtful = [each for each in in_place if not is_script(each)]
        else:
            files += [Path(module.__file__ or "") for module in LOCAL_MODULES.values()]
            self._read_once = list(files)
        self._stamps = {path: _stamp(path) for path in files}

    def digests(self) -> dict[str, str]:
        """Return those of the files, and of the tables that say how the results are read."""
        digests = {self._name(path): _digest(path) for path in self._stamps}
        objective, fits = self._problem.objective, self._problem.fits
        readings = objective.extraction.readings if isinstance(objective, Command) else {}
        settings = {name: _keys_of(each) for name, each in readings.items()}
        settings |= {fit.name: [*_keys_of(fit.series), fit.data.name, fit.settings] for fit in fits}
        if isinstance(objective, Command) and (layout := objective.layout):
            sources = {name: each.source for name, each in layout.templates.items()} | layout.copies
            listed = {name: self._name(path) for name, path in sorted(sources.items())}
            digests["the list of input files"] = _of_text(listed)
        for name, keys in settings.items():
            digests[f"[{name}]"] = _of_text(keys)
        return digests

    def drop_written(self) -> list[str]:
        """After a call, forget the files that have turned out to be outputs, and name them."""
        written = [path for path in self._doubtful if _stamp(path) != self._stamps[path]]
        for path in written:
            self._doubtful.remove(path)
            del self._stamps[path]
        return list(map(self._name, written))

    def edited(self) -> list[str]:
        """Return the files that each call reads, and that have changed since the last look."""
        now = {path: _stamp(path) for path in self._stamps if path not in self._read_once}
        changed = [self._name(path) for path, stamp in now.items() if stamp != self._stamps[path]]
        self._stamps |= now
        return changed

    def _name(self, path: Path) -> str:
        """It is relative, so that the problem's folder may be moved."""
        try:
            return Path(os.path.relpath(path, self._problem.folder)).as_posix()
        except ValueError:  # on another drive
            return path.as_posix()


def _keys_of(reading: Reading) -> list[object]:
    given = [(key, value) for key, value in reading.dialect._asdict().items() if value is not None]
    return [reading.selector, reading.argument, reading.file, reading.take, *given]


def _files_in(path: Path) -> Iterator[Path]:
    if path.is_dir():
        for each in sorted(path.iterdir()):
            yield from () if each.name in UNREAD else _files_in(each)
    elif path.is_file():
        yield path


def _stamp(path: Path) -> list[tuple[int, int]]:
    try:
        return [(stat.st_mtime_ns, stat.st_size) for stat in map(os.stat, _files_in(path))]
    except OSError:
        return []


def _digest(path: Path) -> str:
    """Return a file's SHA-256, or for a folder that of its files' names and digests."""
    if path.is_dir():
        listed = [(each.relative_to(path).as_posix(), _digest(each)) for each in _files_in(path)]
        return _of_text(listed)
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _of_text(value: object) -> str:
    """Stored journals hold these digests, so what goes into one must never change."""
    return hashlib.sha256(ascii(value).encode()).hexdigest()
