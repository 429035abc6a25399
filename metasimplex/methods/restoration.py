"""Feasibility restoration (Fletcher and Leyffer, 2002): minimize the violation, and ignore f."""

from dataclasses import replace

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Evaluation, Request, Search
from metasimplex.core.relay import relay, until
from metasimplex.core.solution import Solution
from metasimplex.core.stop import Stop
from metasimplex.methods.local import LocalSearch
from metasimplex.methods.simplex.initial_design import DEFAULT_FIRST_STEP
from metasimplex.problem.task import Strategy

# Guards, in the constraints' scales.
MARGIN = 1e-3  # an inequality is aimed at from inside, so that a finite search passes it
NEAR_ENOUGH = 1e-4  # from here, the composite step meets the equalities by Newton's method


def restore(search: Strategy, local: LocalSearch) -> Search[Array | None]:
    """Return such a point, or None if every search ends at a minimum of the squared violation.

    The first starts from the best point, and the others ever farther from it.
    """
    task, state, nonlinear = local.task, local.state, local.task.nonlinear
    assert nonlinear

    def squared_violation(request: Request) -> Search[Evaluation]:
        scaled = (yield request).constraints / state.samples.merit.scales
        violations = nonlinear.violations(scaled + MARGIN * ~nonlinear.is_equality)
        return Evaluation.of(np.square(violations).sum(axis=1))

    def restored(points: Array, evaluation: Evaluation) -> Solution | None:
        violations = nonlinear.violations(evaluation.constraints / state.samples.merit.scales)
        is_met = (violations <= NEAR_ENOUGH * nonlinear.is_equality).all(axis=1)
        found = points[is_met & np.isfinite(evaluation.values)]
        return Solution(found[0].copy(), 0.0) if len(found) else None

    centre = state.samples.best.point if len(state.samples) else task.start.point
    plain = replace(task, nonlinear=None, residuals=False, xatol=None, fatol=None)
    scale = state.termination.scale(centre)
    for attempt in range(local.settings.auto.restorations):
        start = task.box.clip(centre + attempt * scale * state.rng.standard_normal(len(centre)))
        steps = DEFAULT_FIRST_STEP * state.termination.scale(start)
        state.progress.moves["restart"] += 1
        searching = search(plain.at(start, steps, earlier=None), state.progress)
        end = yield from until(relay(searching, squared_violation), restored)
        if end.stop is Stop.RUNNING:  # it was cut short
            return end.point
    return None
