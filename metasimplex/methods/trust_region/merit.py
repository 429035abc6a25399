"""The merit function that ranks points under nonlinear constraints."""

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Evaluation
from metasimplex.problem.nonlinear import FEASIBILITY_MARGIN, NonlinearConstraints, scales_of


def as_rows(evaluation: Evaluation) -> Array:
    """Return a row per point: the objective's value, and then the constraints'."""
    if not evaluation.constraints.shape[1]:
        return evaluation.values[:, np.newaxis]
    return np.column_stack([evaluation.values, evaluation.constraints])


class Merit:
    """The exact penalty function f + penalty |violation| (Nocedal and Wright, 2006).

    Each violation is measured in its constraint's scale. With no constraints, the merit is f.
    """

    def __init__(self, nonlinear: NonlinearConstraints | None, first_rows: Array) -> None:
        self.nonlinear = nonlinear
        scales = scales_of(first_rows) if nonlinear else np.zeros(1)
        self.penalty, self.scales = float(scales[0]), scales[1:]
        self.first_penalty = self.penalty
        self.tolerances = (
            FEASIBILITY_MARGIN * nonlinear.tolerances(self.scales) if nonlinear else 0.0
        )
        self.margins = np.zeros(len(self.scales))  # by which the rows' constraints are tightened

    def __call__(self, rows: Array) -> Array:
        if not self.nonlinear:
            return rows[..., 0]
        return np.asarray(rows[..., 0] + self.penalty * self.violation(rows))

    def violation(self, rows: Array) -> Array:
        assert self.nonlinear
        scaled = self.nonlinear.violations(rows[..., 1:]) / self.scales
        return np.asarray(np.linalg.norm(scaled, axis=-1))

    def is_feasible(self, row: Array) -> bool:
        if not self.nonlinear:
            return True
        return bool((self.nonlinear.violations(row[1:] - self.margins) <= self.tolerances).all())
