"""The later stages of a local search: the bundle method for kinks, and the simplex for the rest."""

import math
from itertools import count

import numpy as np

from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Request, Search, values_at
from metasimplex.core.relay import relay
from metasimplex.core.solution import Solution
from metasimplex.core.stop import Stop
from metasimplex.methods.checks.plateau import Poll
from metasimplex.methods.checks.repeatability import repeat
from metasimplex.methods.checks.settings import PROBES
from metasimplex.methods.local import LocalSearch
from metasimplex.methods.settings import Settings
from metasimplex.methods.simplex.descent import descend
from metasimplex.methods.simplex.tolerance import make_tolerance
from metasimplex.methods.trust_region.sample_set import SampleSet
from metasimplex.methods.variable_metric.bundle import Bundle
from metasimplex.problem.fold import Fold
from metasimplex.problem.polytope import Polytope


def descend_kinks(local: LocalSearch) -> Search[Solution | Poll]:
    """Run the bundle method on the merit. Return the end, or a poll of where it gave up."""
    state, settings = local.state, local.settings
    samples, termination = state.samples, state.termination
    for penalty in _penalties(samples, settings) if samples.merit.nonlinear else [None]:
        if penalty is not None:
            state.rely_on_penalty(penalty)
        scale = termination.scale(samples.best.point)
        basis = local.basis * PROBES.longest / np.abs(local.basis / scale[:, np.newaxis]).max()
        method = Bundle(samples.best, basis, local.task, termination, settings.bundle)
        is_stationary = yield from state.on_merit(method.descend(state.progress))
        if state.is_feasible_within_tolerance():
            break
    else:
        return local.ended(Stop.STALLED)
    mark, value = state.mark(), samples.best.value
    poll = yield from local.poll()
    # Where f is coarse, differences are too long to stay on one side of a kink.
    is_resolved = termination.gain(value) > settings.bundle.resolved * termination.resolution(value)
    is_sound = is_stationary and is_resolved and poll.stop is Stop.CONVERGED and not poll.is_walled
    return local.ended(poll) if is_sound and not state.has_improved_on(mark) else poll


def _penalties(samples: SampleSet, settings: Settings) -> list[float]:
    """Return the penalties to try in turn, until the answer is feasible.

    Multipliers that were fitted across a kink may be far too low or too high. With too high a
    penalty, the curvature of a constraint hides the slope of f along it.
    """
    merit, growth = samples.merit, settings.auto.penalty_growth
    rising = [merit.penalty * growth ** (1 + rise) for rise in range(settings.auto.penalty_rises)]
    enough = settings.trust_region.penalty_margin * samples.least_penalty()
    moderate = max(merit.first_penalty * growth**2, enough)
    return [moderate, *rising] if moderate < rising[0] else rising


def rough_search(local: LocalSearch, poll: Poll | None) -> Search[Solution]:
    """Restart the simplex until one of each size has gained nothing.

    It needs no gradient, and so works on stairs, jumps and walls. With no poll to go on from,
    the first simplex is the initial design. A simplex collapses in a corner of walls, so the
    search ends there if they turn out to be bounds.
    """
    state, settings, survived = local.state, local.settings.auto, 0
    sizes, has_model = (settings.small_restart, settings.large_restart), poll is not None
    moves = settings.simplex_moves * (len(local.start.point) + 1) if has_model else math.inf
    # Two stops on one kink differ by several tolerances. One that the user has given is kept to.
    margin = local.settings.bundle.reproduced if has_model and local.task.fatol is None else 1.0
    edges = 0  # polls in a row that have met a slanted wall
    polled = None  # the point of the last poll along the axes
    for restart in count(0 if has_model or local.task.start.known else -1):
        mark, stair = state.mark(), poll.plateau if poll else 0.0
        size = max(sizes[restart % 2], min(1.0, settings.stairs_per_restart * stair))
        yield from state.on_merit(
            _in_region(local, _simplex(local, size if restart >= 0 else None, moves))
        )
        moves *= 2
        flaw, _ = yield from state.on_merit(
            repeat(state.samples.best, state.box, state.termination)
        )
        if flaw:
            return local.ended(flaw)
        if state.samples.best.point is not polled or not poll:  # or it would only repeat
            polled, poll = state.samples.best.point, (yield from local.poll())
            if poll.is_walled and (yield from local.locates_walls()):
                return local.ended(Stop.EDGE)
        # No success is possible on a slanted wall, and a simplex only crawls along it.
        if (edges := (edges + 1) * (poll.stop is Stop.EDGE)) == settings.edge_restarts:
            break
        if not (poll.plateau or poll.is_walled):
            yield from _look_along_kinks(local, state.progress if has_model else Progress())
        survived = 0 if restart < 0 or state.has_improved_on(mark, margin) else survived + 1
        if survived == len(sizes):
            break
    assert poll
    return local.ended(poll if state.is_feasible_within_tolerance() else Stop.STALLED)


def _look_along_kinks(local: LocalSearch, progress: Progress) -> Search[bool]:
    """A simplex stalls on a kink, and probes along the axes seldom lead down one."""
    state, best = local.state, local.state.samples.best
    basis = np.diag(PROBES.longest * state.termination.scale(best.point))
    method = Bundle(best, basis, local.task, state.termination, local.settings.bundle)
    return state.on_merit(
        method.descend(progress, until_progress=local.task.model_controls is None)
    )


def _simplex(local: LocalSearch, size: float | None, most_moves: float) -> Search[None]:
    """Run a simplex of this size, in scales, from the best point. With None, run the design's."""
    task, state, design = local.task, local.state, local.design
    best, dim = state.samples.best, task.dim
    tolerance = make_tolerance(task, design.steps, design.values)
    if size is None:
        fold, values = Fold(task.box, design.steps), design.values[: dim + 1].copy()
        vertices = fold.unfold(design.vertices[: dim + 1])
    else:
        state.progress.moves["restart"] += 1
        steps = size * state.termination.scale(best.point)
        # It is turned at random, so that no stall repeats itself.
        fold, edges = Fold(task.box, steps), np.linalg.qr(task.rng.standard_normal((dim, dim))).Q
        vertices = np.vstack([np.zeros(dim), edges * steps]) + fold.unfold(best.point.copy())
        values = np.append(best.value, (yield from values_at(fold.into_box(vertices[1:]))))
    yield from descend(task, state.progress, fold, vertices, values, tolerance, most_moves)


def _in_region(local: LocalSearch, search: Search[None]) -> Search[None]:
    """A simplex knows only bounds. Past a face, it is charged for the distance to the polytope."""
    box, state = local.task.box, local.state

    def evaluate(request: Request) -> Search[Evaluation]:
        state.progress.simplex = lambda: state.samples.simplex(state.termination.steps)
        points = box.clip(request.points)
        distances = np.abs((points - request.points) / state.termination.steps).max(axis=1)
        values = yield from values_at(points)
        return Evaluation.of(values + state.termination.first_change * distances)

    return relay(search, evaluate) if isinstance(box, Polytope) else search
