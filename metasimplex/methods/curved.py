"""`auto` with constraints that are known only by their values."""

import numpy as np

from metasimplex.checks.local import Curves, LocalProblem
from metasimplex.checks.probes import Prober
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Sample, Search, values_at
from metasimplex.core.relay import quietly, watched, within
from metasimplex.core.stop import Finish, Stop
from metasimplex.core.threads import one_thread
from metasimplex.methods.linear import MOST_IDLE_ROUNDS, reopen
from metasimplex.problem.task import Task
from metasimplex.simplex.interior_design import open_inside
from metasimplex.simplex.tolerance import Tolerance
from metasimplex.trust_region.ledger import Ledger
from metasimplex.trust_region.search import curvature_points
from metasimplex.trust_region.sequential import SequentialSearch

CHECKED_SIZE = 1e-6  # of x; the merit is too rough across a curve to place it more closely
RESUMING_RADIUS = 1e-3  # in first steps, at least
WIDER = 4.0  # each search for a feasible point starts this much wider than the last


def search(task: Task, progress: Progress) -> Search[Finish]:
    assert task.nonlinear
    ledger = Ledger(task.nonlinear, progress, len(task.start))
    return quietly(within(one_thread, watched(_search(task, progress, ledger), ledger.add)))


def _search(task: Task, progress: Progress, ledger: Ledger) -> Search[Finish]:
    assert task.nonlinear
    opening = yield from open_inside(task, progress)
    if not len(ledger.values):
        return Finish(Stop.NO_FINITE_VALUE, opening.best)
    ledger.calibrate()
    yield from values_at(curvature_points(opening, task.box))
    prober = Prober.after(opening, task)
    model, radius, idle = SequentialSearch(ledger, task.nonlinear, prober, progress), 1.0, 0
    while idle <= MOST_IDLE_ROUNDS:
        before = ledger.best
        yield from model.descend(radius)
        settled = ledger.best
        idle = 0 if ledger.has_beaten(before, prober.tolerance) else idle + 1
        if not ledger.is_feasible(ledger.values[settled]):
            ledger.penalty *= 10
            radius = WIDER**idle
            yield from reopen(task, progress, prober, ledger.points[settled], radius)
            continue
        if finish := (
            yield from _check(task, progress, ledger, prober, model, is_thorough=idle > 0)
        ):
            return finish
        moved = np.linalg.norm((ledger.points[ledger.best] - ledger.points[settled]) / prober.steps)
        idle = 0 if ledger.has_beaten(settled, prober.tolerance) else idle
        radius = max(RESUMING_RADIUS, float(moved))
    is_feasible = any(map(ledger.is_feasible, ledger.values))
    return Finish(Stop.STALLED if is_feasible else Stop.INFEASIBLE, ledger.sample(ledger.best))


def _check(
    task: Task,
    progress: Progress,
    ledger: Ledger,
    prober: Prober,
    model: SequentialSearch,
    is_thorough: bool,
) -> Search[Finish | None]:
    """Return the verdict on the best point, or None if the search should go on."""
    settled = ledger.best
    centre = ledger.sample(settled)
    curves = Curves(ledger.values[settled, 1:], ledger.penalty / ledger.scales)
    prober = prober._replace(tolerance=_for_checks(prober, centre, task))
    local = LocalProblem(centre, task, progress, prober, curves)
    yield from local.prepare()
    finish = None
    if proof := (yield from local.inspect(model.inverse_basis)).proof:
        finish = proof.finish()
    elif is_thorough:
        finish = yield from local.settle()
        if finish and prober.tolerance.is_progress(centre, finish.best):
            finish = None
    if finish is None:
        yield from local.restore()
    if finish is None or ledger.has_beaten(settled, prober.tolerance):
        return None
    return finish._replace(best=centre)


def _for_checks(prober: Prober, centre: Sample, task: Task) -> Tolerance:
    """The way from an infeasible start may have led up, and its height then sets the scale."""
    tolerance = prober.tolerance
    height = max(abs(tolerance.start_value - centre.value), tolerance.first_change)
    tolerance = tolerance._replace(start_value=centre.value + height)
    if task.xatol is not None:
        return tolerance
    return tolerance._replace(
        size=np.maximum(tolerance.size, CHECKED_SIZE * prober.scale(centre.point))
    )
