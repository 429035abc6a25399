"""A search that starts from a prior: at the earlier answers, with their model and metric.

The prior only proposes. The run's own values test it, and the checks at the end are the usual ones.
"""

import math
from dataclasses import replace

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Request, Search, values_at
from metasimplex.core.relay import watched
from metasimplex.core.rounds import speculating
from metasimplex.core.solution import Solution
from metasimplex.core.stop import Stop
from metasimplex.methods.local import LocalSearch, local_search_after
from metasimplex.methods.settings import Settings
from metasimplex.methods.simplex.initial_design import DEFAULT_FIRST_STEP, InitialDesign
from metasimplex.methods.smooth import descend_and_check
from metasimplex.methods.trust_region.loop import TrustRegion
from metasimplex.methods.variable_metric.differences import difference_points
from metasimplex.problem.task import Known, Strategy, Task


def open_warm(task: Task, progress: Progress, settings: Settings) -> Search[LocalSearch]:
    """Evaluate the prior's centre and x0, and the slopes unless the prior has them."""
    prior, trust, told = task.start.prior, settings.prior, list[tuple[Array, Evaluation]]()
    assert prior
    basis, rise = prior.metric(trust.lone_spread, trust.widest)
    distance = _distance(basis, task.start.point - prior.centre)
    starts = np.array(
        [task.start.point] if distance < trust.near else [prior.centre, task.start.point]
    )
    differences = starts[:0]
    if prior.jacobian is None or task.nonlinear:
        resolved = math.sqrt(trust.resolved * prior.resolution / (rise + 1e-300))
        share = min(1.0, max(trust.difference, resolved))
        starts[0], differences, _ = difference_points(starts[0], share * basis.T, task.box)
    opening = _design(starts, differences, distance > trust.farthest and not task.nonlinear)
    opening = speculating(opening, differences, task.batch)
    points, values = yield from watched(opening, lambda *each: told.append(each))
    at_x0 = float(values[len(starts) - 1])  # as in any run, the descent counts from there
    earlier = (at_x0, prior.steps) if at_x0 < math.inf else None
    own = task.at(starts[0], prior.steps, earlier=earlier, prior=prior)
    settings = settings._replace(trust_region=trust.applied_to(settings.trust_region))
    design = InitialDesign(points, values, prior.steps)
    local = local_search_after(own, design, told, progress, settings)
    # A variable that shows no effect may only have a larger scale than the prior says.
    return replace(local, basis=basis, poller=local.poller._replace(idle_at_start=0))


def _design(starts: Array, differences: Array, is_far: bool) -> Search[tuple[Array, Array]]:
    """If x0 is far from the centre and better, the slopes there are of no use."""
    values = yield from values_at(starts)
    if is_far and values[-1] < values[0]:
        return starts, values
    return np.vstack([starts, differences]), np.append(values, (yield from values_at(differences)))


def warm_search(task: Task, local: LocalSearch) -> Search[Solution]:
    """Descend on the prior's model, and check. Give up as soon as the prior has misled.

    It has if f fails there, if a far point is better, or if its first steps all gain nothing.
    """
    state, settings, trust, basis = local.state, local.settings, local.settings.prior, local.basis
    is_x0 = (local.design.vertices == task.start.point).all(axis=1)
    is_x0[0] = False  # it is the centre then
    if not np.isfinite(values := local.design.values[~is_x0]).all():
        return local.ended(Stop.STALLED)
    assert task.start.prior
    has_measured = len(values) > len(basis)  # or else the slopes are on trial too
    steps = trust.probation * math.sqrt(len(basis) / task.batch + 1) if has_measured else 1
    mark, last = state.mark(), state.progress.iterations + steps
    # Where the prior has f flat, an answer may lie far outside the spread of the earlier ones.
    reach, _ = task.start.prior.metric(trust.lone_spread, math.inf)

    def has_misled() -> bool:
        is_stuck = state.progress.iterations > last and not state.has_improved_on(mark)
        way = state.samples.best.point - local.task.start.point
        return is_stuck or _distance(reach, way) > trust.farthest

    region = TrustRegion(state, basis, settings.trust_region, settings.batch)
    region.is_refuted = has_misled
    region.take_model(task.start.prior, trust.reach)
    end = yield from descend_and_check(local, region)
    return end if isinstance(end, Solution) else local.ended(Stop.STALLED)


def without_the_prior(task: Task, local: LocalSearch) -> Task:
    """Return the task of a cold search from the best point so far."""
    state, cold = local.state, task.with_start(prior=None)
    if not len(state.samples):
        return cold
    point, row = state.mark()
    if not np.array_equal(point, task.start.point):
        # Its steps follow its start, but the prior's scales may be far too small.
        steps = local.task.start.steps * local.settings.auto.first_step / DEFAULT_FIRST_STEP
        steps = np.copysign(
            np.maximum(np.abs(steps) * task.start.are_guessed, np.abs(task.start.steps)), steps
        )
        earlier = state.termination.start_value, steps
        cold = cold.at(point, steps, are_guessed=task.start.are_guessed, earlier=earlier)
    residuals = np.empty(0) if state.best_residuals is None else state.best_residuals
    paid = Evaluation(row[:1], row[np.newaxis, 1:], residuals[np.newaxis])
    return cold.with_start(known=Known(point[np.newaxis], paid))


def from_the_centre(search: Strategy, task: Task, progress: Progress) -> Search[Solution]:
    """Run a search that cannot take the prior's model: from its centre, unless x0 is better."""
    prior, cold = task.start.prior, task.with_start(prior=None)
    centre = task.nearest(prior.centre[np.newaxis])[0] if prior else task.start.point
    if prior and (centre != task.start.point).any():
        points, cold = np.array([centre, task.start.point]), cold.with_budget(task.noise.budget - 2)
        if (task.best_of(points, (yield Request(points))).point == centre).all():
            cold = cold.at(centre, prior.steps, are_guessed=task.start.are_guessed)
    return (yield from search(cold, progress))


def _distance(basis: Array, way: Array) -> float:
    return math.hypot(*np.linalg.solve(basis, way))
