"""Files of JSON lines that only grow, have one writer, and survive a kill at any moment."""

import codecs
import io
import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from metasimplex.files import PathLike, check_writable

MAX_LINE_BYTES = 2**22


class LineFile:
    """Holds the file's lock until it is closed. The system lets go if the process dies."""

    def __init__(self, path: PathLike, kind: str) -> None:
        self.name, self.path = f"the {kind} {path}", check_writable(path)
        is_new = not self.path.exists()
        self._file = io.FileIO(self.path, "a+")
        if not _lock(self._file):
            self._file.close()
            raise BlockingIOError(f"{self.name} is in use by another run")
        if is_new:
            _sync_folder(self.path.parent)

    def close(self) -> None:
        self._file.close()

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            self.close()

    def read(self, opening: bytes) -> Iterator[tuple[int, Any]]:
        """Yield the numbered lines. Once all are read, cut off a last one that was left torn.

        A file that does not begin with `opening` is someone else's, and is never cut.
        """
        self._file.seek(0)
        reader, end, number = io.BufferedReader(io.FileIO(self._file.fileno(), closefd=False)), 0, 0
        line = b"\n"
        while following := reader.readline(MAX_LINE_BYTES + 1):
            line, number = following, number + 1
            text = line.removeprefix(codecs.BOM_UTF8).strip()
            if number == 1:
                self._check_opening(text.rstrip(b"\0"), opening)
            if len(line) > MAX_LINE_BYTES:
                raise ValueError(
                    f"line {number} of {self.name} is over {MAX_LINE_BYTES} bytes long"
                )
            try:
                parsed = [json.loads(text)] if text else []
            except (ValueError, RecursionError):
                if reader.read(MAX_LINE_BYTES).strip(b"\0\r\n \t"):
                    raise ValueError(
                        f"line {number} of {self.name} is damaged; mend or delete it"
                    ) from None
                self._file.truncate(end)
                return
            yield from ((number, each) for each in parsed)
            end += len(line)
        if not line.endswith(b"\n"):
            self._write(b"\n")

    def append(self, *records: Any) -> None:
        """Return once the records are on disk. If that fails, the file is as it was."""
        self._write("".join(json.dumps(each, allow_nan=False) + "\n" for each in records).encode())

    def _write(self, data: bytes) -> None:
        size = self._file.seek(0, os.SEEK_END)
        try:
            while data:
                data = data[self._file.write(data) :]
            os.fsync(self._file.fileno())
        except BaseException as error:
            self._file.truncate(size)
            if isinstance(error, OSError):
                raise OSError(
                    error.errno,
                    f"cannot write to {self.name}: {error.strerror}. What it holds is intact, "
                    "so the same command will go on from there",
                ) from None
            raise

    def _check_opening(self, text: bytes, opening: bytes) -> None:
        if text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            raise ValueError(f"{self.name} has been saved as UTF-16; save it as UTF-8")
        tight = text.replace(b" ", b"")
        if not (opening in tight[:200] or (b"{" + opening).startswith(tight)):
            raise ValueError(f"{self.name} holds something else, and was left alone")


def _lock(file: io.FileIO) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(2**31 - 2)  # past the data, which must stay readable
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


def _sync_folder(folder: Path) -> None:
    """A new file can vanish in a power cut until its folder is on disk too."""
    if sys.platform != "win32":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
