"""Reads files within a limit, and writes them so that a failure never damages what was there."""

import errno
import itertools
import os
import shutil
from pathlib import Path

PathLike = str | os.PathLike[str]
OPENING_BYTES = 1000  # guard: a format names itself within these, even in UTF-32

# What a network mount answers when it has no locks, or cannot sync.
UNSUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.EINVAL, errno.EOPNOTSUPP, errno.ENOTSUP)


def read_start(path: PathLike, count: int, name: str) -> bytes:
    """Return up to so many of a file's first bytes. An error calls the file by `name`."""
    try:
        with open(Path(path).expanduser(), "rb") as file:
            # `read` sets aside all that it is asked for, so a small file is asked for by its size.
            start = file.read(min(count, os.fstat(file.fileno()).st_size))
            return start + file.read(count - len(start)) if file.peek(1) else start
    except OSError as error:
        raise type(error)(f"cannot read {name}: {error.strerror}") from None


def opening_of(path: PathLike) -> str:
    """Return enough of a file's start to tell its format.

    Without its zeros, ASCII reads the same in any of the Unicode encodings.
    """
    return read_start(path, OPENING_BYTES, str(path)).replace(b"\0", b"").decode("latin-1")


def read_at_most(path: PathLike, limit: int, name: str) -> bytes:
    """Return a file's content, or refuse it without reading past a limit of whole MiB."""
    content = read_start(path, limit + 1, name)
    if len(content) > limit:
        raise ValueError(f"{name} is larger than the limit of {limit >> 20} MiB")
    return content


def write_atomically(path: PathLike, text: str) -> None:
    """Replace the file at `path` in one step, keeping its permissions and any link to it."""
    target = check_writable(path)
    draft = target.with_name(f".{os.urandom(6).hex()}.tmp")
    try:
        with open(draft, "x", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            sync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:  # the system's message names the draft, or no file at all
        raise OSError(error.errno, f"cannot write {path}: {error.strerror or error}") from error
    finally:
        draft.unlink(missing_ok=True)


def write_or_set_beside(path: PathLike, text: str) -> Path:
    """Write the file, or else one such as "run (2).csv" beside it, and return which.

    On Windows, a file that a spreadsheet has open cannot be replaced.
    """
    target = Path(path).expanduser()
    try:
        write_atomically(target, text)
    except PermissionError:
        others = (target.with_stem(f"{target.stem} ({number})") for number in itertools.count(2))
        target = next(other for other in others if not other.exists())
        write_atomically(target, text)
    return target


def sync(descriptor: int) -> None:
    """Return once the file is on disk, as far as its drive can promise that."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise


def check_writable(path: PathLike) -> Path:
    """Return the real path, or say why no file can be written there."""
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a folder")
    if target.exists() and not target.is_file():
        raise OSError(f"cannot write {path}: it is not a regular file")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {target.parent}")
    if not all(os.access(part, os.W_OK) for part in (target.parent, target) if part.exists()):
        raise PermissionError(f"cannot write {path}: permission denied")
    return target
