"""The entry point: picks the command, and turns errors into messages and exit codes."""

import io
import os
import sys

from metasimplex.cli.exit_codes import BAD_INPUT
from metasimplex.cli.text import print_recommendation


def main() -> None:
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # as under pythonw
            setattr(sys, name, open(os.devnull, "w", encoding="utf-8"))  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a table's text may be in any script
    try:
        if _answer_quickly(sys.argv[1:]):
            sys.exit(0)
        from metasimplex.cli.app import app

        app(prog_name="metasimplex")
    except (ValueError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)


def _answer_quickly(arguments: list[str]) -> bool:
    """Answer a plainly written `recommend`, since scripts repeat it and Typer is slow to start.

    Anything else, help and mistakes included, is left to Typer.
    """
    if len(arguments) < 2 or arguments[0] != "recommend" or not arguments[1].isdecimal():
        return False
    rest = arguments[2:]
    as_json = rest[-1:] == ["--json"]
    names, values = rest[: len(rest) - as_json : 2], rest[1 : len(rest) - as_json : 2]
    if len(names) != len(values) or not set(names) <= {"--profile", "--table", "--solver"}:
        return False
    options = {name[2:]: value for name, value in zip(names, values, strict=True)}
    print_recommendation(int(arguments[1]), as_json, **options)  # type: ignore[arg-type]
    return True
