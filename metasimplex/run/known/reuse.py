"""Answers a search from the known evaluations, wherever it asks for one of their points."""

from collections.abc import Sequence

import numpy as np

from metasimplex.core.protocol import Evaluation, Request, Search, concatenated
from metasimplex.core.relay import Stepper
from metasimplex.core.solution import Solution
from metasimplex.journal.format import Entry
from metasimplex.problem.residuals import stacked
from metasimplex.problem.variables import Variables
from metasimplex.run.evaluator import Evaluator


def reusing(
    known: Sequence[Entry], variables: Variables, evaluator: Evaluator, search: Search[Solution]
) -> Search[Solution]:
    """Pass on only the new points. Each known one is used once, so the budget ends any loop."""
    unused = {entry.query.point.tobytes(): entry for entry in known}
    stepper = Stepper(search)
    while (request := stepper.request) is not None:
        found = [unused.pop(point.tobytes(), None) for point in variables.expand(request.points)]
        is_new = np.array([entry is None for entry in found])
        if is_new.all():
            stepper.tell((yield request))
            continue
        evaluation = as_evaluation([entry for entry in found if entry], evaluator)
        if is_new.any():
            fresh = yield Request(request.points[is_new])
            evaluation = concatenated([evaluation, fresh])[
                np.argsort(np.argsort(is_new, kind="stable"))
            ]
        stepper.tell(evaluation)
    return stepper.answer


def as_evaluation(entries: Sequence[Entry], evaluator: Evaluator) -> Evaluation:
    observations = [entry.observation.leaving_out(evaluator.omitted or 0) for entry in entries]
    evaluation = Evaluation.of([evaluator.minimized(each.value) for each in observations])
    if evaluator.nonlinear:
        evaluation.constraints = np.array([each.constraints for each in observations])
    if count := evaluator.used_count:
        evaluation.residuals = stacked([each.residuals for each in observations], count)
    return evaluation
