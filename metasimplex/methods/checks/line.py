"""Follows a direction that a check has found."""

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Evaluation, Request, Sample, Search, values_at
from metasimplex.core.relay import relay
from metasimplex.methods.checks.stencil import Stencil
from metasimplex.methods.trust_region.state import State
from metasimplex.problem.bounds import Box


def try_step(start: Sample, step: Array, box: Box) -> Search[Sample]:
    point = box.clip(start.point + step)
    return Sample(point, (yield from values_at(point[np.newaxis])).item())


def extend(best: Sample, step: Array, box: Box) -> Search[Sample]:
    """Keep doubling the step for as long as the value falls."""
    while (tried := (yield from try_step(best, step, box))).value < best.value:
        best, step = tried, 2 * step
    return best


def with_correction(search: Search[Sample], state: State, stencil: Stencil) -> Search[Sample]:
    """Run a search on the merit, with a second-order correction where the Lagrangian falls.

    A tangent leaves a curved constraint to one side or the other. Either may hide a fall in f.
    """
    merit, weights, jacobian = state.samples.merit, stencil.weights, stencil.jacobian
    if not merit.nonlinear:
        return state.on_merit(search)

    def evaluate(request: Request) -> Search[Evaluation]:
        (row,) = yield from state.evaluate_inside(request.points, jacobian)
        gain, cost_of_slack = (stencil.row - row) @ weights, -row[1:] @ weights[1:]
        if gain > 0 and (cost_of_slack > gain / 2 or not merit.is_feasible(row)):
            point = state.corrected(request.points[0], row, jacobian, held=weights[1:] != 0)
            (row,) = yield from state.evaluate_inside(point[np.newaxis], jacobian)
        return Evaluation.of([float(merit(row))])

    return relay(search, evaluate)
