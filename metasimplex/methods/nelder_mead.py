"""The plain method: one simplex, no restart and no model step."""

import math

import numpy as np

from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Sample, Search
from metasimplex.core.relay import Lowest, quietly, watched, within
from metasimplex.core.solution import Solution
from metasimplex.core.stop import TRY_AUTO, Stop
from metasimplex.core.threads import one_thread
from metasimplex.methods.checks import kinks
from metasimplex.methods.checks.plateau import Poller
from metasimplex.methods.checks.repeatability import repeat
from metasimplex.methods.checks.settings import PROBES
from metasimplex.methods.simplex.descent import descend
from metasimplex.methods.simplex.initial_design import InitialDesign, open_search
from metasimplex.methods.simplex.tolerance import make_tolerance
from metasimplex.methods.variable_metric.bundle import Bundle
from metasimplex.methods.variable_metric.settings import BundleSettings
from metasimplex.problem.fold import Fold
from metasimplex.problem.task import Task

PROBE_REACH = 10.0  # guard: a settled simplex is often many of its own sizes from the minimum
RESOLVED = 100  # guard: resolutions; a smaller second difference may be rounding


def search(task: Task, progress: Progress) -> Search[Solution]:
    design = yield from quietly(open_search(task, progress))
    if not np.isfinite(design.values).any():
        return Solution(*design.best, Stop.NO_FINITE_VALUE)
    tolerance, fold = (
        make_tolerance(task, design.steps, design.values),
        Fold(task.box, design.steps),
    )
    first = design._replace(values=design.values.copy())
    descent = descend(task, progress, fold, fold.unfold(design.vertices), design.values, tolerance)
    if task.batch > 1 or task.simplex.speculates:  # a trial that no move has used may be the lowest
        lowest = Lowest(first.best)
        yield from watched(descent, lowest.see)
        best = lowest.sample
    else:
        best = yield from descent
    return (yield from quietly(verdict(best, first, task)))


def verdict(best: Sample, design: InitialDesign, task: Task) -> Search[Solution]:
    """Probe around the settled simplex, so that a stall is not reported as a success."""
    poller, tolerance = (
        Poller.after(design, task),
        make_tolerance(task, design.steps, design.values),
    )
    poll = yield from poller.poll(best, PROBE_REACH)
    flaw, jitter = yield from repeat(poll.best, task.box, poller.termination)
    if flaw:
        return Solution(*poll.best, flaw)
    found, is_stalled = poll.best, tolerance.is_progress(best, poll.best)
    if not (
        poll.plateau or is_stalled or (yield from _is_stationary_on_any_kink(found, poller, task))
    ):
        return Solution(*found, Stop.STALLED, note=TRY_AUTO)
    if is_stalled and not best.value - found.value <= max(task.fatol or 0.0, jitter) < math.inf:
        stop = Stop.FLAT if poll.plateau > PROBES.narrow_plateau else Stop.STALLED
        return Solution(*found, stop, note=TRY_AUTO)
    return poll.solution()


def _is_stationary_on_any_kink(centre: Sample, poller: Poller, task: Task) -> Search[bool]:
    """A simplex stalls on a kink more than anywhere else, and the axes seldom lead down one."""
    termination, box = poller.termination, task.box
    offset = poller.lengths(centre.point) * kinks.generic_direction(len(centre.point), task.rng)
    changes = yield from kinks.probe(centre, offset, box)
    if kinks.growth(changes, RESOLVED * termination.resolution(centre.value)) >= kinks.LEAST_GROWTH:
        return True
    basis = np.diag(PROBES.longest * termination.scale(centre.point))
    bundle = Bundle(centre, basis, task, termination, BundleSettings())
    return (yield from within(one_thread, bundle.is_stationary()))
