"""Feasibility restoration (Fletcher and Leyffer, 2002): minimize the violation, and ignore f."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from metasimplex.core.progress import Progress
from metasimplex.core.protocol import Evaluation, Request, Search
from metasimplex.core.relay import relay
from metasimplex.core.stop import Finish
from metasimplex.problem.task import Task
from metasimplex.trust_region.merit import as_rows
from metasimplex.trust_region.state import State

# Guards, in the constraints' scales.
MARGIN = 1e-3  # an inequality is aimed at from inside, so that a finite search passes it
NEAR_ENOUGH = 1e-4  # from here, the composite step meets the equalities by Newton's method


class _Restored(Exception):
    """Ends the search at a point that is feasible, or all but."""


def restore(
    search: Callable[[Task, Progress], Search[Finish]], task: Task, state: State
) -> Search[np.ndarray | None]:
    """Return such a point, or None if `search` ends at a minimum of the squared violation."""
    nonlinear, scales, found = task.nonlinear, state.samples.merit.scales, list[np.ndarray]()
    assert nonlinear

    def evaluate(request: Request) -> Search[Evaluation]:
        evaluation = yield request
        rows, scaled = as_rows(evaluation), evaluation.constraints / scales
        state.record(request.points, evaluation)
        is_met = nonlinear.violations(scaled) <= NEAR_ENOUGH * nonlinear.is_equality
        found.extend(request.points[is_met.all(axis=1) & np.isfinite(rows[:, 0])])
        if found:
            raise _Restored
        violations = nonlinear.violations(scaled + MARGIN * ~nonlinear.is_equality)
        return Evaluation.of(np.square(violations).sum(axis=1))

    own = replace(task, nonlinear=None, known=None, earlier=None, xatol=None, fatol=None)
    with suppress(_Restored):
        yield from relay(search(own, state.progress), evaluate)
    return found[0] if found else None
