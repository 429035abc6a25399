"""Carries out `metasimplex check`."""

import math
import shlex
import sys
import textwrap
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from metasimplex.cli.exit_codes import BROKEN_OBJECTIVE
from metasimplex.cli.surroundings import Prepared, prepared, running_user_code
from metasimplex.core.durations import duration
from metasimplex.external.command import Attempt, Command
from metasimplex.external.fit import warn_of_doubts
from metasimplex.external.placeholders import IN_TEMPLATE
from metasimplex.external.problem_file import ProblemFile, read_problem
from metasimplex.external.run_folder import ERRORS, OUTPUT, Layout
from metasimplex.journal.format import Query
from metasimplex.journal.history import Observation
from metasimplex.run.driving import reply_to
from metasimplex.run.returned import BadValueError, Failure

SHOWN_LINES, SHOWN_WIDTH, SHOWN_BYTES = 25, 160, 2**14  # guards on the length of the page
USUAL_CALLS = 10, 50  # only a rough guide for the user, in units of N + 1


def try_out(path: Path) -> int:
    """Make the run's first call, print what happened, and return the exit code."""
    lines: list[str] = []
    try:
        with running_user_code():
            problem = read_problem(path)
            for fit in problem.fits:
                lines += _section(f"Data in {fit.data.name}", fit.measured.account)
            warn_of_doubts(problem.fits)
            with prepared(problem, {}) as opened:
                has_value = _first_call(problem, opened, lines)
    except BadValueError as error:
        print(f"error: {error}", file=sys.stderr)
        return BROKEN_OBJECTIVE
    finally:
        print(*lines, sep="\n", end="\n" * bool(lines))
    return 0 if has_value else BROKEN_OBJECTIVE


def _first_call(problem: ProblemFile, opened: Prepared, lines: list[str]) -> bool:
    run, call = opened.run, opened.call
    if run.session.is_done:
        raise ValueError("no point was found at which the objective may be called")
    query, names = run.queries()[0], problem.description.x0.names
    lines += _section(
        "Start", [f"{name} = {value:.10g}" for name, value in zip(names, query.point, strict=True)]
    )
    print("Making one call...", file=sys.stderr, flush=True)
    started = time.perf_counter()
    if isinstance(call.fun, Command):
        attempt, folder = _attempt(call.fun, opened, query)
        seconds = time.perf_counter() - started
        lines += _about_command(call.fun, attempt, folder)
        returned = Failure(attempt.reason) if attempt.reason else attempt.returned
    else:
        returned, seconds, _ = reply_to(call, query)
    observation = run.session.evaluator.observe(returned, query.point, call.name)
    if math.isnan(observation.value):
        lines.append(f"The call failed: {observation.error or 'its value is NaN'}")
        return False
    lines += _section("Read", list(_numbers(problem, observation)))
    lines.append(_estimate(seconds, len(names), run.session.evaluator.budget, problem))
    return True


def _attempt(command: Command, opened: Prepared, query: Query) -> tuple[Attempt, Path]:
    folder, rng = command.new_folder(), opened.call.rng(query.stream)
    attempt = command.attempt(folder, query.point, rng, query.size, SHOWN_BYTES)
    return attempt, opened.keeper.keep(folder, "check") if opened.keeper else folder


def _about_command(command: Command, attempt: Attempt, folder: Path) -> Iterator[str]:
    yield from _section("Command", [shlex.join(attempt.words), f"in {folder}"])
    if command.layout:
        yield from _section("Files", list(_files(command.layout, folder)))
        for name in command.layout.templates:
            if (folder / name).is_file():
                yield from _section(f"Filled in, in {name}", _filled(command, name, folder))
    for title, text in (("Standard output", attempt.output), ("Standard error", attempt.errors)):
        printed = [line.rstrip()[:SHOWN_WIDTH] for line in text.splitlines() if line.strip()]
        if printed:
            title += ", its end" * (len(printed) > SHOWN_LINES)
            yield from _section(title, printed[-SHOWN_LINES:])


def _files(layout: Layout, folder: Path) -> Iterator[str]:
    yield from (f"{name}, from {each.source.name}" for name, each in layout.templates.items())
    yield from (f"{name}, copied" for name in layout.copies if name not in layout.results)
    given = {Path(name).parts[0] for name in (*layout.templates, *layout.copies)} | {OUTPUT, ERRORS}
    written = {each.name for each in folder.iterdir()} - given
    written |= {name for name in layout.results if (folder / name).exists()}
    yield from (f"{name}, written by the call" for name in sorted(written))


def _filled(command: Command, name: str, folder: Path) -> list[str]:
    """Return the lines that differ from the template, and the names in braces that stayed."""
    assert command.layout
    template = command.layout.templates[name]
    written = (folder / name).read_bytes().decode(template.encoding, "surrogateescape")
    pairs = enumerate(zip(template.text.splitlines(), written.splitlines(), strict=False), 1)
    lines = [f"{number:>4}  {new[:SHOWN_WIDTH]}" for number, (old, new) in pairs if old != new]
    found = IN_TEMPLATE.finditer(template.text)
    left = {each[0] for each in found if each["name"] and each["name"] not in command.placeholders}
    note = f"left as they are, since they name no variable: {' '.join(sorted(left)[:10])}"
    return [*lines[:SHOWN_LINES], *[note] * bool(left)]


def _numbers(problem: ProblemFile, observation: Observation) -> Iterator[str]:
    command, description = problem.objective, problem.description
    readings = command.extraction.readings if isinstance(command, Command) else {}

    def source(table: str) -> str:
        return f", {readings[table]}" if table in readings else ""

    ends = np.cumsum([len(fit.measured.observed) for fit in problem.fits])
    for fit, residuals in zip(problem.fits, np.split(observation.residuals, ends), strict=False):
        yield f"{len(residuals)} simulated values{source(fit.name)}, against {fit.data.name}:"
        _, measured, weights, *_ = fit.measured
        pairs = zip(measured + residuals / weights, measured, strict=True)
        rows = [f"  {simulated:<14.7g} observed {observed:.7g}" for simulated, observed in pairs]
        yield from rows if len(rows) <= SHOWN_LINES else [*rows[:10], "  ...", *rows[-10:]]
    meaning = ", the sum of the squared residuals" * bool(len(observation.residuals))
    yield f"value = {observation.value:.10g}{meaning}{source('value')}"
    limits = description.options["output_bounds"] or ()
    for name, value, (low, high) in zip(
        description.outputs, observation.outputs, limits, strict=True
    ):
        broken = f"; below its min of {low:g}" * bool(value < low)
        broken += f"; above its max of {high:g}" * bool(value > high)
        yield f"{name} = {value:.10g}{source(f'outputs.{name}')}{broken}"


def _estimate(seconds: float, dim: int, budget: float, problem: ProblemFile) -> str:
    few, many = (int(min(budget, each * (dim + 1))) for each in USUAL_CALLS)
    text = f"The call took {duration(seconds)}."
    if few < many and not problem.description.options.get("noisy"):
        text += (
            f" A problem of this size often takes {few} to {many} calls, which is "
            f"{duration(few * seconds)} to {duration(many * seconds)}."
        )
    text += f" The budget of {budget:.0f} calls would take {duration(budget * seconds)}"
    return textwrap.fill(f"{text}, one at a time.", 100)


def _section(title: str, lines: list[str]) -> list[str]:
    return [f"{title}:", *(f"  {line}" for line in lines), ""] if lines else []
