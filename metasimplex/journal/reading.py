"""Reads a journal without holding it, so that its run may be going on."""

from pathlib import Path

import numpy as np

from metasimplex.core.arrays import Mask
from metasimplex.files.access import opening_of
from metasimplex.files.lines import read_lines
from metasimplex.journal.format import FORMAT, OPENING, Contents, number, read_contents
from metasimplex.journal.history import Calls, always_omitted
from metasimplex.problem.bounds import Box
from metasimplex.problem.nonlinear import NonlinearConstraints, scales_of

MAX_BYTES = 2**30  # guard: it is read into memory


def is_journal(path: Path) -> bool:
    return f'"{FORMAT}"' in opening_of(path)


def read_journal(path: Path, name: str) -> Contents | None:
    """Return what the journal holds, or None if it has not even a header."""
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{name} is larger than the limit of 1 GiB")
    with open(path, "rb") as file:
        return read_contents(read_lines(file, name, OPENING), path, name)


def calls_in(contents: Contents) -> Calls:
    problem, names = contents.header["problem"], list(map(str, contents.header["names"]))
    count, outputs = len(contents.entries), contents.output_names
    omitted = always_omitted(entry.observation for entry in contents.entries)
    observations = [entry.observation.leaving_out(omitted) for entry in contents.entries]
    return Calls(
        names,
        np.array([entry.query.point for entry in contents.entries]).reshape(count, len(names)),
        np.array([each.value for each in observations]),
        outputs,
        np.array([each.outputs for each in observations]).reshape(count, len(outputs)),
        _infeasible(contents) if problem["limits"] and not problem["noisy"] else None,
        {index: each.error for index, each in enumerate(observations) if each.error},
        {index: each.seconds for index, each in enumerate(observations) if each.seconds},
        np.array([each.constraints for each in observations]).reshape(count, problem["limits"]),
    )


def _infeasible(contents: Contents) -> Mask:
    problem = contents.header["problem"]
    if not contents.entries:
        return np.zeros(0, dtype=bool)
    sides = [*problem["nonlinear constraints"], problem["output_bounds"]]
    ends = [np.array([number(each) for side in sides for each in side[end]]) for end in (0, 1)]
    nonlinear = NonlinearConstraints([], Box(*ends), np.empty(0))
    constraints = np.array([entry.observation.constraints for entry in contents.entries])
    tolerances = nonlinear.tolerances(scales_of(constraints[: len(problem["x0"]) + 1]))
    return np.asarray((nonlinear.violations(constraints) > tolerances).any(axis=1))
