"""What a run does for variables on a log scale, beyond the map: its tolerance, and a hint."""

import math
from dataclasses import replace

import numpy as np

from metasimplex.core.solution import Solution
from metasimplex.core.stop import Stop
from metasimplex.methods.outer_loop import Ruling
from metasimplex.problem.logarithms import Logarithms
from metasimplex.problem.task import Task
from metasimplex.problem.variables import Variables

HEADROOM = 4.0  # guard: the growth of x that one search allows for, in meeting xatol
COARSEST = 0.01  # guard: the share of x that xatol may allow, or a small x would meet it anywhere
LARGEST_UNIT = 1e100  # guard: methods square their coordinates
# Guards on the hint, which changes no run.
WIDE = 1e3  # the ratio of the bounds
SLOW = 100  # calls for each vertex, which is several times the usual cost
UNSOLVED = (Stop.MAX_EVALS, Stop.MAX_ITERATIONS, Stop.STALLED, Stop.FLAT, Stop.COLLAPSED)


def with_unit(variables: Variables, xatol: float | None, noisy: bool) -> Variables:
    """Choose the unit of the logarithms. Methods are blind to it, but for two rules.

    A first step that is not felt grows to the length of the others, which would overflow a
    logarithm if those were long. And `xatol` applies to the method's coordinates, so it holds
    for x wherever dx / du = x / unit is at most 1.
    """
    if not (logarithms := variables.logarithms):
        return variables
    others = variables.start[variables.free][~logarithms.is_log]
    needs = [max(1.0, np.abs(others).max())] if len(others) else []
    if xatol is not None and xatol < math.inf:
        highest = logarithms.box.upper
        if noisy and highest.max() > LARGEST_UNIT:
            index = np.flatnonzero(variables.is_log)[np.argmax(highest)]
            raise ValueError(
                f"under noise, xatol needs an upper bound on {variables.label(int(index))}, "
                "which is on a log scale"
            )
        highest = highest if noisy else np.minimum(highest, HEADROOM * logarithms.origins)
        needs += [highest.max(), xatol / COARSEST]
    unit = min(max(max(needs, default=1.0), 1 / LARGEST_UNIT), LARGEST_UNIT)
    unit = 2.0 ** math.ceil(math.log2(unit))  # which rounds nothing
    return replace(variables, logarithms=replace(logarithms, unit=unit))


def tighten_xatol(logarithms: Logarithms, xatol: float, task: Task, solution: Solution) -> Ruling:
    """Search on with a tighter tolerance, if x has outgrown the range in which `xatol` holds."""
    assert task.xatol is not None
    slope = float(logarithms.slopes(logarithms.to_user(solution.point)).max())
    if solution.stop is not Stop.CONVERGED or slope * task.xatol <= xatol:
        return None
    task = task.at(solution.point, task.start.steps, are_guessed=task.start.are_guessed)
    return replace(task, xatol=xatol / (HEADROOM * slope))


def hint(variables: Variables, stop: Stop, calls: int, noisy: bool) -> list[str]:
    """Suggest `log` after a run that failed or was slow, for the variables that could take it."""
    is_slow = not noisy and calls > SLOW * (variables.free.sum() + 1)
    if not (stop in UNSOLVED or (stop is Stop.CONVERGED and is_slow)):
        return []
    box = variables.box
    is_wide = (box.lower > 0) & (box.upper / WIDE >= box.lower) & np.isfinite(box.upper)
    is_wide &= variables.free & ~variables.is_log & ~variables.rows.matrix.any(axis=0)
    if variables.grid:
        is_wide &= ~variables.grid.is_discrete
    if not is_wide.any():
        return []
    return [
        f"The bounds of {variables.listed(is_wide)} span several decades, "
        "so the option log may save evaluations."
    ]
