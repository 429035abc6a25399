"""The plain method: one simplex, no restart and no model step."""

import math

import numpy as np

from metasimplex.checks.kinks import follow_any_crease
from metasimplex.checks.line import FAR, LEAST_GROWTH, bend_along_a_diagonal
from metasimplex.checks.probes import NARROW_PLATEAU, Prober, Survey
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Sample, Search
from metasimplex.core.relay import quietly
from metasimplex.core.stop import Finish, Stop
from metasimplex.problem.fold import Fold
from metasimplex.problem.task import Task
from metasimplex.simplex.descent import descend
from metasimplex.simplex.initial_design import open_search

# A settled simplex is often many of its own sizes from the minimum, so these probes
# reach farther than those that start a restart.
PROBE_REACH = 10.0


def search(task: Task, progress: Progress) -> Search[Finish]:
    opening = yield from quietly(open_search(task, progress))
    if not np.isfinite(opening.values).any():
        return Finish(Stop.NO_FINITE_VALUE, opening.best)
    prober = Prober.after(opening, task)
    fold = Fold(task.box, opening.steps)
    vertices = fold.unfold(opening.vertices)
    best = yield from descend(task, progress, fold, vertices, opening.values, prober.tolerance)
    return (yield from quietly(verdict(best, prober, task)))


def verdict(best: Sample, prober: Prober, task: Task) -> Search[Finish]:
    """Probe around the settled simplex, so that a stall is not reported as a success."""
    survey = yield from prober.survey_axes(best, PROBE_REACH)
    found = survey.best
    flaw, jitter = yield from prober.steadiness(found)
    if flaw:
        return Finish(flaw, found)
    if not survey.plateau and not prober.tolerance.is_progress(best, found):
        found = yield from _try_any_crease(survey, prober, task)
    is_allowed = best.value - found.value <= max(task.fatol or 0.0, jitter) < math.inf
    if not is_allowed and prober.tolerance.is_progress(best, found):
        return Finish(Stop.FLAT if survey.plateau > NARROW_PLATEAU else Stop.STALLED, found)
    return survey.finish()


def _try_any_crease(survey: Survey, prober: Prober, task: Task) -> Search[Sample]:
    """A simplex stalls on a crease more than anywhere else, and the axes seldom lead down one."""
    centre = survey.best
    lengths = prober.lengths(centre.point)
    has_room = task.box.holds(centre.point + np.outer([FAR, -FAR], lengths)).all(axis=0)
    if has_room.any():
        _, growth = yield from bend_along_a_diagonal(centre, np.diag(lengths)[has_room], task.box)
        if growth < LEAST_GROWTH:
            return (yield from follow_any_crease(survey, prober, task.rng))
    return centre
