"""What goes into the folder of one call: its filled-in templates, and copies of other inputs."""

import glob
import os
import shutil
import stat
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from metasimplex.external.placeholders import IN_TEMPLATE, filled
from metasimplex.files.access import read_at_most
from metasimplex.files.text import encoding_of

MAX_TEMPLATE_BYTES = 2**26  # guard on memory
OUTPUT, ERRORS = "command.out", "command.err"  # the two streams, as they are kept


@dataclass(frozen=True)
class Template:
    """A template's text. It is read once, so that an edit cannot change a run half-way."""

    source: Path
    text: str
    encoding: str
    mode: int

    def write(self, target: Path, values: Mapping[str, float]) -> None:
        text = filled(self.text, IN_TEMPLATE, values)
        target.write_bytes(text.encode(self.encoding, "surrogateescape"))
        target.chmod(self.mode | stat.S_IWUSR)


@dataclass(frozen=True)
class Layout:
    """The files of a call's folder, by their names in it."""

    templates: dict[str, Template]
    copies: dict[str, Path]
    results: list[str]  # which the simulator must write
    runs: Path  # the folder that holds the folders

    def lay_out(self, folder: Path, values: Mapping[str, float]) -> None:
        for name, source in self.copies.items():
            target = _with_parents(folder / name)
            if source.is_dir():
                shutil.copytree(source, target, copy_function=_copy, dirs_exist_ok=True)
            else:
                _copy(source, target)
        for name, template in self.templates.items():
            template.write(_with_parents(folder / name), values)
        for name in self.results:  # a copied folder may hold the result of an earlier call
            _with_parents(folder / name).unlink(missing_ok=True)


def read_templates(given: Any, folder: Path) -> dict[str, Template]:
    if not isinstance(given, dict) or not all(isinstance(each, str) for each in given.values()):
        raise ValueError(
            'templates must be a table such as { "input.txt" = "input.tpl" }, with both names in '
            "quotes: the file to write, and its template"
        )
    for name, source in given.items():
        if not (folder / source).expanduser().exists() and (folder / name).is_file():
            raise ValueError(
                f'there is no template {source}; is "{source}" = "{name}" what you meant?'
            )
    return {
        inside("templates", name): _template(located(source, folder))
        for name, source in given.items()
    }


def read_copies(given: Any, folder: Path) -> dict[str, Path]:
    """A file keeps its place relative to the problem. One from elsewhere keeps only its name."""
    patterns = [given] if isinstance(given, str) else given
    if not isinstance(patterns, list) or not all(isinstance(each, str) for each in patterns):
        raise ValueError('copy must be a list of files and folders, such as ["models", "*.lib"]')
    copies: dict[str, Path] = {}
    for pattern in patterns:
        path = located(pattern, folder)
        found = [path] if path.exists() else sorted(glob.glob(pattern, root_dir=folder))
        if not found:
            raise FileNotFoundError(f"copy has {pattern}, but there is no such file in {folder}")
        for source in (located(str(each), folder) for each in found):
            if folder.is_relative_to(source):
                raise ValueError(f"copy has {pattern}, which holds the problem; list its inputs")
            is_inside = source.is_relative_to(folder)
            name = source.relative_to(folder).as_posix() if is_inside else source.name
            if copies.setdefault(name, source) != source:
                raise ValueError(f"copy has two files named {name}")
    return copies


def located(name: str, folder: Path) -> Path:
    """Return the full path of a name in the problem file, with either kind of slash."""
    return Path(os.path.normpath(folder / Path(name.replace("\\", "/")).expanduser()))


def inside(key: str, name: Any) -> str:
    """Return the name of a file that belongs to one call."""
    path = PurePath(name.replace("\\", "/")) if isinstance(name, str) else PurePath()
    if path.anchor or ".." in path.parts or not path.parts or path.as_posix() in (OUTPUT, ERRORS):
        raise ValueError(f"{key} must name a file inside the call's own folder, not {name!r}")
    return path.as_posix()


def _template(source: Path) -> Template:
    content = read_at_most(source, MAX_TEMPLATE_BYTES, f"the template {source}")
    # Bytes that are not UTF-8 pass through unchanged, so every code page is kept.
    encoding = encoding_of(content)
    try:
        text = content.decode(encoding, "surrogateescape")
    except UnicodeDecodeError:
        raise ValueError(f"the template {source.name} is not valid {encoding} text") from None
    return Template(source, text, encoding, stat.S_IMODE(source.stat().st_mode))


def _copy(source: str | Path, target: str | Path) -> None:
    """The copy is writable, or else Windows could not remove it."""
    shutil.copy2(source, target)
    os.chmod(target, os.stat(target).st_mode | stat.S_IWUSR)


def _with_parents(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path
