"""Feasibility restoration (Fletcher and Leyffer, 2002): minimize the violation, and ignore f."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Request, Search
from metasimplex.core.relay import relay
from metasimplex.core.stop import Finish
from metasimplex.methods.local import LocalSearch
from metasimplex.methods.simplex.initial_design import DEFAULT_FIRST_STEP
from metasimplex.problem.task import Task

# Guards, in the constraints' scales.
MARGIN = 1e-3  # an inequality is aimed at from inside, so that a finite search passes it
NEAR_ENOUGH = 1e-4  # from here, the composite step meets the equalities by Newton's method


class _Restored(Exception):
    """Ends the search at a point that is feasible, or all but."""


def restore(
    search: Callable[[Task, Progress], Search[Finish]], local: LocalSearch
) -> Search[Array | None]:
    """Return such a point, or None if every search ends at a minimum of the squared violation.

    The first starts from the best point, and the others ever farther from it.
    """
    task, state, nonlinear = local.task, local.state, local.task.nonlinear
    assert nonlinear

    def evaluate(request: Request) -> Search[Evaluation]:
        evaluation = yield request
        scaled = evaluation.constraints / state.samples.merit.scales
        is_met = (nonlinear.violations(scaled) <= NEAR_ENOUGH * nonlinear.is_equality).all(axis=1)
        if len(found := request.points[is_met & np.isfinite(evaluation.values)]):
            raise _Restored(found[0].copy())
        violations = nonlinear.violations(scaled + MARGIN * ~nonlinear.is_equality)
        return Evaluation.of(np.square(violations).sum(axis=1))

    centre = state.samples.best.point if len(state.samples) else task.start
    plain = replace(task, nonlinear=None, residuals=False, earlier=None, xatol=None, fatol=None)
    scale = state.termination.scale(centre)
    for attempt in range(local.settings.auto.restorations):
        start = task.box.clip(centre + attempt * scale * state.rng.standard_normal(len(centre)))
        steps = DEFAULT_FIRST_STEP * state.termination.scale(start)
        state.progress.moves["restart"] += 1
        try:
            yield from relay(search(plain.moved(start, steps), state.progress), evaluate)
        except _Restored as end:
            return np.asarray(end.args[0])
    return None
