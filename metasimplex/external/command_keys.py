"""Reads the keys of a problem file that say how its command is run."""

import os
import re
import shlex
import sys
from pathlib import Path
from typing import Any

from metasimplex.core.arguments import finite_number, suggestion
from metasimplex.external.command import Command
from metasimplex.external.description import Description
from metasimplex.external.extraction import Extraction
from metasimplex.external.placeholders import IN_COMMAND, IN_TEMPLATE, names_in
from metasimplex.external.run_folder import Layout, Template, located, read_copies, read_templates

COMMAND_KEYS = ("timeout", "templates", "copy", "runs", "value")
SHELL_WORDS = frozenset({"|", "||", "&", "&&", ";", ">", ">>", "<", "2>", "2>&1"})
SCRIPT_SUFFIX = re.compile(
    r"\.(py|(ba|z)?sh|r|m|jl|pl|rb|js|lua|tcl|awk|jar|bat|cmd|ps1|exe)", re.I
)


def read_command(
    document: dict[str, Any], description: Description, extraction: Extraction, path: Path
) -> Command:
    timeout = finite_number("timeout", document["timeout"], 1e-3) if "timeout" in document else None
    words, names = read_words(document["command"]), description.x0.names
    layout = _layout(document, extraction, path)
    options = description.options
    sets_size = str(options.get("method", "")).upper().endswith("-IS")
    used = _placeholders(words, layout.templates if layout else {}, names, sets_size)
    options.setdefault("noisy", "seed" in used)
    if options.setdefault("common_random_numbers", "seed" in used) and "seed" not in used:
        raise ValueError("common_random_numbers needs {seed} in the command or a template")
    if sets_size != ("size" in used):
        raise ValueError(
            "{size} in the command goes with the methods SS-IS and LC-IS, and they with it"
        )
    if layout:
        words = _reaching_named_files(words, layout, path.parent)
    return Command(words, names, frozenset(used), path.parent, timeout, extraction, layout)


def read_words(command: Any) -> list[str]:
    words = _split(command) if isinstance(command, str) else command
    if not (isinstance(words, list) and words and all(isinstance(word, str) for word in words)):
        raise ValueError("command must be a text, or a list of its words")
    return words


def named_files(words: list[str], folder: Path) -> dict[str, Path]:
    """Return the existing files that the words name, alone or as in --model=cell.txt."""
    names = {word.partition("=")[2] if word.startswith("-") else word for word in words}
    files = [name for name in sorted(names) if os.path.isfile(folder / name)]
    return {name: located(name, folder) for name in files if os.access(folder / name, os.R_OK)}


def is_script(path: Path) -> bool:
    if SCRIPT_SUFFIX.fullmatch(path.suffix):
        return True
    with open(path, "rb") as file:
        return file.read(4).startswith((b"#!", b"\x7fELF", b"\xcf\xfa\xed\xfe"))


def _layout(document: dict[str, Any], extraction: Extraction, path: Path) -> Layout | None:
    results = sorted({each.file for each in extraction.readings.values() if each.file})
    if not (results or document.keys() & {"templates", "copy", "runs"}):
        return None
    templates = read_templates(document.get("templates", {}), path.parent)
    if both := [name for name in results if name in templates]:
        raise ValueError(f"{both[0]} is written from a template, so no result can be read from it")
    runs = document.get("runs", f"{path.stem}.runs")
    if not isinstance(runs, str):
        raise ValueError("runs must be the name of a folder")
    runs = located(runs, path.parent)
    copies = read_copies(document.get("copy", []), path.parent)
    copies = {name: each for name, each in copies.items() if each != runs}
    if outer := [name for name, each in copies.items() if runs.is_relative_to(each)]:
        raise ValueError(f"runs cannot lie inside {outer[0]}, which is copied for each call")
    return Layout(templates, copies, results, runs)


def _reaching_named_files(words: list[str], layout: Layout, folder: Path) -> list[str]:
    """Let the command find, from a call's folder, the files that it names beside the problem.

    A script runs where it is, with its modules. Any other file is copied, since it may be written.
    """
    provided, moved = [*layout.templates, *layout.copies, *layout.results], {}
    for name, path in named_files(words, folder).items():
        relative = path.relative_to(folder) if path.is_relative_to(folder) else None
        if os.path.isabs(name) or (relative and any(map(relative.is_relative_to, provided))):
            continue
        if relative is None or is_script(path):
            moved[name] = str(path)
        else:
            layout.copies[relative.as_posix()] = path

    def reaching(word: str) -> str:
        option, sign, name = word.partition("=") if word.startswith("-") else ("", "", word)
        return option + sign + moved.get(name, name)

    return list(map(reaching, words))


def _placeholders(
    words: list[str], templates: dict[str, Template], names: list[str], sets_size: bool
) -> set[str]:
    """Return the placeholders in use, once they are seen to match the variables."""
    known = [*names, "seed", "size"]
    used = {name for word in words for name in names_in(word, IN_COMMAND, set(known))}
    if unknown := sorted(used - set(known)):
        raise ValueError(
            f"command has {{{unknown[0]}}}, which is not a variable"
            f"{suggestion(unknown[0], known)}; "
            f"write {{{{{unknown[0]}}}}} for the braces themselves"
        )
    replaced, braced = set(known if sets_size else known[:-1]), set[str]()
    for template in templates.values():
        try:
            braced |= set(names_in(template.text, IN_TEMPLATE, replaced))
        except ValueError as error:
            raise ValueError(f"in {template.source.name}, {error}") from None
    used |= braced & replaced
    if unused := [name for name in names if name not in used]:
        if not templates:
            raise ValueError(
                f"command never uses the variable {unused[0]}; add {{{unused[0]}}} to it"
            )
        raise ValueError(
            f"neither the command nor a template has {{{unused[0]}}}, so that variable does "
            f"nothing{suggestion(unused[0], braced - replaced)}"
        )
    return used


def _split(command: str) -> list[str]:
    lexer = shlex.shlex(command.replace("\\\n", " "), posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    lexer.whitespace += "\N{NO-BREAK SPACE}"  # as in a command copied from a page
    lexer.escape = "" if sys.platform == "win32" else "\\"
    try:
        words = list(lexer)
    except ValueError as error:
        raise ValueError(f"cannot split command into words: {str(error).lower()}") from None
    if shell := [word for word in words if word in SHELL_WORDS]:
        raise ValueError(
            f"command runs without a shell, so it cannot use {shell[0]}; "
            "put that in a script, or write the command as sh -c '...'"
        )
    return words
