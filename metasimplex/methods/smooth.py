"""The first stage of a local search, which takes f to be smooth until it proves otherwise."""

import numpy as np

from metasimplex.core.protocol import Sample, Search
from metasimplex.core.solution import Solution
from metasimplex.core.stop import Stop
from metasimplex.methods.checks import kinks
from metasimplex.methods.checks.gauss_newton import GaussNewtonCheck
from metasimplex.methods.checks.plateau import Poll
from metasimplex.methods.checks.qualification import unqualified_constraint
from metasimplex.methods.checks.repeatability import LEAST_JUMP, repeat, scatter
from metasimplex.methods.checks.second_order import SecondOrderCheck, Verdict
from metasimplex.methods.checks.singular import poll_singular
from metasimplex.methods.local import LocalSearch
from metasimplex.methods.rough import descend_kinks
from metasimplex.methods.simplex.initial_design import curvature_points
from metasimplex.methods.trust_region.loop import TrustRegion
from metasimplex.methods.variable_metric.quasi_newton import QuasiNewton

Method = TrustRegion | QuasiNewton


def smooth_search(local: LocalSearch) -> Search[Solution | Poll]:
    """Descend and check, in turns.

    Return the end, or a poll of a point that is not settled.
    """
    state, method = local.state, (yield from _open(local))
    while not (outcome := (yield from descend_and_check(local, method))):
        flaw, _ = yield from state.on_merit(
            repeat(state.samples.best, state.box, state.termination)
        )
        if flaw:
            return local.ended(flaw)
        if state.samples.has_failures and (yield from local.locates_walls()):
            return local.ended(Stop.EDGE)
        if not (yield from _finds_coarser_noise(local)):
            local.basis = method.basis
            return (yield from descend_kinks(local))
        method.go_on()
    return outcome


def _open(local: LocalSearch) -> Search[Method]:
    task, state, design, settings = local.task, local.state, local.design, local.settings
    is_plain = not (task.nonlinear or task.residuals) and np.isfinite(design.values).all()
    if is_plain and task.dim >= settings.auto.quasi_newton:
        start = (
            state.samples.best if local.is_resumed else Sample(design.vertices[0], design.values[0])
        )
        change = float(np.median(np.abs(design.values[1:] - design.values[0])))
        return QuasiNewton(
            state, start, design.steps, change, task.start.are_guessed, settings.quasi_newton
        )
    region = TrustRegion(state, local.basis, settings.trust_region, settings.batch)
    if local.is_resumed:
        region.learn_from_samples()
    # Linear models of residuals already give the sum a Hessian, and a large round brings its own.
    elif not task.residuals and task.batch <= task.dim:
        yield from state.evaluate(curvature_points(design, task.box))
    return region


def descend_and_check(local: LocalSearch, method: Method) -> Search[Solution | Poll | None]:
    """Return None if f is not quadratic around the best point."""
    state, samples = local.state, local.state.samples
    state.progress.simplex = lambda: samples.simplex(state.termination.scale(samples.best.point))
    prior = local.task.start.prior
    checks, linearization = 0, GaussNewtonCheck(state, bool(prior and prior.resolution))
    outcome: Solution | Poll | Verdict | None = None
    has_tested = False
    while checks < local.settings.auto.most_checks:
        # Probes that were lost in the rounding would only mislead the models.
        is_there = outcome is Verdict.OUTDATED and samples.merit.is_feasible(samples.best_row)
        is_smooth = is_there or (yield from method.descend())
        if not (is_smooth or has_tested) and (yield from _is_a_smooth_valley(local, method)):
            has_tested, outcome = True, None  # a second alarm stands
            continue
        if not state.has_been_feasible:
            return local.ended(Stop.INFEASIBLE)
        if not (is_smooth and samples.merit.is_feasible(samples.best_row)):
            return None
        if isinstance(method, TrustRegion) and method.is_plain_fit and local.has_descended():
            mark, found = state.mark(), (yield from linearization.run(method.jacobian))
            if found.is_minimum:
                local.is_regular = True
                return local.ended(Stop.CONVERGED)._replace(jacobian=found.jacobian)
            if state.has_improved_on(mark) or method.has_paused:
                method.go_on()
                outcome = None
                continue
        checks += 1
        if not isinstance(outcome := (yield from _check(local, method)), Verdict):
            return outcome
        if outcome is Verdict.ROUGH:
            break
    return None


def _is_a_smooth_valley(local: LocalSearch, method: Method) -> Search[bool]:
    """A model's curvature also grows as it learns a valley, so its sign of a kink is tested."""
    state, best = local.state, local.state.samples.best
    if not (isinstance(method, TrustRegion) and method.suspects_a_kink):
        return False
    offset = method.radius * method.basis @ kinks.generic_direction(len(best.point), state.rng)
    centre = best._replace(value=float(state.samples.best_row @ np.append(1.0, state.multipliers)))
    changes = yield from state.on_lagrangian(kinks.probe(centre, offset, state.box))
    resolved = local.settings.check.resolved * state.termination.resolution(best.value)
    is_curved = changes[0] + changes[1] > resolved
    return bool(
        is_curved and kinks.LEAST_GROWTH < kinks.growth(changes, resolved) < kinks.MOST_GROWTH
    )


def _check(local: LocalSearch, method: Method) -> Search[Solution | Poll | Verdict]:
    """Check the best point to second order. If a better one turns up, prepare to go on from it."""
    state, settings = local.state, local.settings.check
    check = SecondOrderCheck(state, method.local_model(), settings, local.has_descended())
    if (verdict := (yield from check.run())) in (Verdict.ROUGH, Verdict.OUTDATED):
        return verdict
    if verdict is Verdict.MINIMUM:
        if advice := (yield from unqualified_constraint(check.stencil, state.samples.merit)):
            return local.ended(Stop.STALLED)._replace(note=advice)
        mark, best, start = state.mark(), state.samples.best, local.start.point
        poll = yield from state.on_merit(poll_singular(check, best, local.poller, start, state.rng))
        if poll.is_open_ended:  # a lower point far across such a plateau is in another basin
            return poll
        if not state.has_improved_on(mark):
            local.is_regular = not check.is_singular.any()
            if poll.stop is not Stop.CONVERGED:
                return poll
            return local.ended(poll)._replace(metric=check.basis)
    method.go_on_from(check.stencil.directions, check.basis, check.is_whole)
    return Verdict.IMPROVED


def _finds_coarser_noise(local: LocalSearch) -> Search[bool]:
    """Measure a solver's errors in f and the constraints. Return whether they explain a miss."""
    state, termination, best = local.state, local.state.termination, local.state.samples.best
    known = termination.resolution(best.value)
    noise = yield from state.on_lagrangian(scatter(best, state.box, termination, state.rng))
    if not termination.is_fine(noise, best.value):
        return False
    found = max(noise, termination.resolution(best.value))  # its values may show a last digit
    is_coarser = found > max(
        local.settings.auto.coarser * known, LEAST_JUMP * termination.gain(best.value)
    )
    termination.noise = max(termination.noise, noise)
    if is_coarser:
        state.allow_for_noise()
    return is_coarser
