"""Keeps the folders of the best call and of the last failures, and removes the rest."""

import contextlib
import os
import re
import shutil
import stat
import tempfile
import warnings
from pathlib import Path

from metasimplex.external.run_folder import OUTPUT
from metasimplex.files.lines import LineFile

KEPT = {"best": 1, "failed": 3}  # guard on disk space


class Keeper:
    """Owns the folders of one run's calls. Several runs may share `runs`."""

    def __init__(self, runs: Path) -> None:
        self.runs = runs
        try:
            runs.mkdir(parents=True, exist_ok=True)
            self._remove_abandoned()
            self.calls = Path(tempfile.mkdtemp(prefix="calls-", dir=runs))
        except OSError as error:
            raise OSError(
                f'cannot make the calls\' folders in {runs}: {error.strerror}; give runs = "folder"'
            ) from None
        with warnings.catch_warnings(action="ignore"):  # a drive without locks
            self._lock = LineFile(self.calls / "lock", "lock")
        if self._lock.is_locked:
            self._lock.append({})  # from now on, a free lock means that this run has died

    def __enter__(self) -> "Keeper":
        return self

    def __exit__(self, *error: object) -> None:
        self._lock.close()
        remove(self.calls)

    def keep(self, folder: Path, kind: str, label: int | None = None) -> Path:
        """Move a call's folder to such a name as best-17, in the place of older ones."""
        target = self.runs / (kind if label is None else f"{kind}-{label}")
        remove(target)
        try:
            folder.rename(target)
            os.utime(target)
        except OSError:  # on Windows, while a program has a file of it open
            return folder
        older = [each for each in self.kept(kind) if each != target]
        for each in older[: max(0, len(older) + 1 - KEPT.get(kind, 1))]:
            remove(each)
        return target

    def kept(self, kind: str) -> list[Path]:
        """Return the kept folders of a kind, oldest first."""
        dated = []
        for each in self.runs.iterdir():
            if match := re.fullmatch(rf"{kind}-(\d+)", each.name):
                with contextlib.suppress(OSError):  # another run has just removed it
                    if (each / OUTPUT).exists():
                        dated.append((each.stat().st_mtime_ns, int(match[1]), each))
        return [each for *_, each in sorted(dated)]

    def forget(self) -> None:
        """Remove what an earlier run has kept, since its numbers mean nothing to this one."""
        for kind in KEPT:
            for each in self.kept(kind):
                remove(each)

    def _remove_abandoned(self) -> None:
        for lock in self.runs.glob("calls-*/lock"):
            with contextlib.suppress(OSError), warnings.catch_warnings(action="ignore"):
                if lock.stat().st_size:
                    LineFile(lock, "lock").close()  # raises if its run is alive
                    remove(lock.parent)


def remove(folder: Path) -> None:
    """Remove a folder as far as possible, read-only parts included."""
    shutil.rmtree(folder, ignore_errors=True)
    for parent, folders, files in os.walk(folder):
        for path in (Path(parent, name) for name in ("", *folders, *files)):
            with contextlib.suppress(OSError):
                if not path.is_symlink():
                    path.chmod(stat.S_IRWXU)
    shutil.rmtree(folder, ignore_errors=True)
