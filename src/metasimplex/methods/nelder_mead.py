"""The plain method: one simplex, no restart and no model step."""

import math

import numpy as np

from metasimplex.constraints.fold import Fold
from metasimplex.methods import probes
from metasimplex.methods.descent import descend
from metasimplex.methods.opening import open_search
from metasimplex.methods.task import Asking, Finish, Progress, Sample, Stop, Task, quietly
from metasimplex.methods.tolerance import Tolerance, make_tolerance, spread_limit
from metasimplex.simplex.step import Array

# A settled simplex is often many of its own sizes from the minimum, so these probes
# reach farther than those that start a restart.
PROBE_REACH = 10.0


def search(task: Task, progress: Progress) -> Asking[Finish]:
    opening = yield from quietly(open_search(task, progress))
    if not np.isfinite(opening.values).any():
        return Finish(Stop.NO_FINITE_VALUE, math.inf)
    tolerance = make_tolerance(task, opening.steps, opening.values)
    fold = Fold(task.box, opening.steps)
    vertices = fold.out_of_box(opening.vertices)
    best = yield from descend(task, progress, fold, vertices, opening.values, tolerance)
    return (yield from quietly(_verdict(task, best, opening.steps, tolerance)))


def _verdict(task: Task, best: Sample, steps: Array, tolerance: Tolerance) -> Asking[Finish]:
    """Probe around the settled simplex, so that a stall is not reported as a success."""
    scale = probes.scales(best.point, steps, task.box)
    lengths = np.minimum(PROBE_REACH * probes.probe_lengths(scale, tolerance), scale)
    survey = yield from probes.survey(best, np.diag(lengths), scale, task.box, tolerance)
    if not (yield from probes.is_repeatable(survey.best, tolerance)):
        return Finish(Stop.NOISY, survey.best.value)
    allowed = 0.0 if task.fatol is None else spread_limit(tolerance, best.value)
    if best.value - survey.best.value > allowed and tolerance.is_progress(best, survey.best):
        is_plateau = survey.plateau > probes.NARROW_PLATEAU
        return Finish(Stop.FLAT if is_plateau else Stop.STALLED, survey.best.value)
    return survey.finish()
