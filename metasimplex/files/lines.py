"""Files of JSON lines that only grow, have one writer, and survive a kill at any moment."""

import codecs
import contextlib
import io
import json
import os
import sys
import warnings
import weakref
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from metasimplex.files.access import UNSUPPORTED, PathLike, check_writable, sync

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

MAX_LINE_BYTES = 2**22  # guard on memory

_open_files: "weakref.WeakSet[io.FileIO]" = weakref.WeakSet()


def _close_in_child() -> None:
    """A forked child shares the lock, and would hold it for as long as it lives."""
    for file in list(_open_files):
        file.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_in_child)


class LineFile:
    """Holds the file's lock until it is closed. The system lets go if the process dies."""

    def __init__(self, path: PathLike, kind: str) -> None:
        self.name, self.path = f"the {kind} {path}", check_writable(path)
        is_new = not self.path.exists()
        self._file = io.FileIO(self.path, "a+")
        _open_files.add(self._file)
        try:
            self.is_locked = _lock(self._file, self.name)
        except BaseException:
            self._file.close()
            raise
        if is_new:
            _sync_folder(self.path.parent)

    @property
    def is_open(self) -> bool:
        return not self._file.closed

    def close(self) -> None:
        if self.is_open and sys.platform != "win32":
            with contextlib.suppress(OSError):  # for a child that C code forked, unseen by Python
                fcntl.flock(self._file, fcntl.LOCK_UN)
        self._file.close()

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            self.close()

    def read(self, opening: bytes) -> Iterator[tuple[int, Any]]:
        """Yield the numbered lines. Once all are read, cut off a last one that was left torn."""
        self._file.seek(0)
        reader = io.BufferedReader(io.FileIO(self._file.fileno(), closefd=False))
        end = yield from read_lines(reader, self.name, opening)
        if end < self._file.seek(0, os.SEEK_END):
            self._file.truncate(end)
        self._file.seek(max(0, end - 1))
        if end and self._file.read(1) != b"\n":
            self._write(b"\n")

    def append(self, *records: Any) -> None:
        """Return once the records are on disk. If that fails, the file is as it was."""
        self._write("".join(json.dumps(each, allow_nan=False) + "\n" for each in records).encode())

    def drop_last(self, is_dropped: Callable[[Any], bool]) -> None:
        """Cut off the records at the end for which this holds."""
        self._file.seek(0)
        end = kept = 0
        for line in io.BufferedReader(io.FileIO(self._file.fileno(), closefd=False)):
            end += len(line)
            if not is_dropped(json.loads(line.removeprefix(codecs.BOM_UTF8).strip() or "{}")):
                kept = end
        self._file.truncate(kept)
        sync(self._file.fileno())

    def _write(self, data: bytes) -> None:
        size = self._file.seek(0, os.SEEK_END)
        try:
            while data:
                data = data[self._file.write(data) :]
            sync(self._file.fileno())
        except BaseException as error:
            self._file.truncate(size)
            if isinstance(error, OSError):
                raise OSError(
                    error.errno,
                    f"cannot write to {self.name}: {error.strerror}. What it holds is intact, "
                    "so the same command will go on from there",
                ) from None
            raise


def read_lines(
    reader: BinaryIO, name: str, opening: bytes
) -> Generator[tuple[int, Any], None, int]:
    """Yield the numbered lines but a torn last one, and return how many bytes they take.

    A file that does not begin with `opening` is someone else's, and is refused.
    """
    end = number = 0
    while line := reader.readline(MAX_LINE_BYTES + 1):
        text, number = line.removeprefix(codecs.BOM_UTF8).strip(), number + 1
        if number == 1:
            _check_opening(text.rstrip(b"\0"), name, opening)
        if len(line) > MAX_LINE_BYTES:
            raise ValueError(f"line {number} of {name} is over {MAX_LINE_BYTES} bytes long")
        try:
            parsed = [json.loads(text)] if text else []
        except (ValueError, RecursionError):
            if line.endswith(b"\n") and reader.read(MAX_LINE_BYTES).strip(b"\0\r\n \t"):
                raise ValueError(f"line {number} of {name} is damaged; mend or delete it") from None
            break
        yield from ((number, each) for each in parsed)
        end += len(line)
    return end


def _check_opening(text: bytes, name: str, opening: bytes) -> None:
    if text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise ValueError(f"{name} has been saved as UTF-16 or UTF-32; save it as UTF-8")
    tight = text.replace(b" ", b"")
    if not (opening in tight[:200] or (b"{" + opening).startswith(tight)):
        raise ValueError(f"{name} holds something else, and was left alone")


def _lock(file: io.FileIO, name: str) -> bool:
    """Return whether the drive has locks. Raise an error if another run holds this one."""
    try:
        if sys.platform == "win32":
            file.seek(2**31 - 2)  # past the data, which must stay readable
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise BlockingIOError(f"{name} is in use by another run") from None
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise
        message = f"{name} cannot be locked on this drive, so see that only one run uses it"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
        return False
    return True


def _sync_folder(folder: Path) -> None:
    """A new file can vanish in a power cut until its folder is on disk too."""
    if sys.platform != "win32":
        with contextlib.suppress(PermissionError):  # a folder may be writable and not readable
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                sync(descriptor)
            finally:
                os.close(descriptor)
