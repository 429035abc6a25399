"""What a fit adds to a run: a Jacobian after the search, and the further fields of the result."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from metasimplex.core.arrays import Array
from metasimplex.core.protocol import Evaluation, Search
from metasimplex.core.relay import quietly
from metasimplex.core.solution import Solution
from metasimplex.core.stop import Stop
from metasimplex.inference.differences import Differences
from metasimplex.inference.error_bars import ErrorBars, error_bars
from metasimplex.inference.jacobian import Jacobian, with_assumed_error
from metasimplex.inference.limits import Answer
from metasimplex.problem.task import Task
from metasimplex.problem.variables import Variables
from metasimplex.run.evaluator import Evaluator

# Guard: of the sum of squares. At this resolution the search's slopes of a few dozen residuals are
# about as accurate as measured ones. At a coarser one they serve for a step, but not an error bar.
FINE = 3e-4
WITHOUT_SLOPES = (Stop.NO_FINITE_VALUE, Stop.UNBOUNDED, Stop.INFEASIBLE, Stop.NOISY)
NO_JACOBIAN = "There are no error bars, since the run ended without measuring the slopes at x."
NO_BUDGET = "There are no error bars, since the budget left no calls to measure the slopes at x."
ROUGH = "The error bars are rough, since x is not shown to be the best fit."


@dataclass
class Fit:
    """The part of a run that only residuals have."""

    task: Task
    variables: Variables
    evaluator: Evaluator
    absolute_sigma: bool
    _measured: Jacobian | None = None

    def at_a_returned_row(self, points: Array, evaluation: Evaluation) -> Solution | None:
        """End a search once a row that was left out has a value."""
        return None if self.evaluator.row_returned_at is None else Solution(points[0], math.inf)

    def around(self, search: Search[Solution]) -> Search[Solution]:
        """Run the search, and then measure what the error bars still need."""
        self._measured, end = None, (yield from search)
        # Only a success vouches for the search's own Jacobian, and that leaves out constraints.
        own = end.stop is Stop.CONVERGED and not self.task.nonlinear and self._from_the_search(end)
        is_fine = end.resolution <= FINE * self.evaluator.best_value
        is_known = own and is_fine and not own.weak_directions()
        has_slopes = end.stop not in WITHOUT_SLOPES and len(self.evaluator.best_residuals)
        if has_slopes and not is_known and not self.task.noisy:
            self._measured = yield from quietly(self._differences(end).measure())
        return end

    def fields(
        self, x: Array, stop: Stop, end: Solution, active: list[str]
    ) -> tuple[dict[str, Any], list[str]]:
        """Return the fields of the result, and the remarks for its message.

        `active` is revised in place, since the errors show how near a limit really is.
        """
        residuals = self._residuals(end)
        is_valid = len(residuals) and np.isfinite(residuals).all() and stop not in WITHOUT_SLOPES
        if is_valid and (jacobian := self._measured or self._from_the_search(end)):
            answer = Answer(self.task, self.variables, x, residuals, self._constraints(), active)
            bars = error_bars(answer, jacobian, self.absolute_sigma)
            if stop is not Stop.CONVERGED and ((bars.errors > 0) & (bars.errors < math.inf)).any():
                bars.remarks.append(ROUGH)
            active[:] = bars.active
        else:
            is_spent = self._calls_left() < self.task.dim and not self.task.noisy
            remarks = [NO_BUDGET if is_spent else NO_JACOBIAN] * (stop is not Stop.RUNNING)
            jac, covariance = (np.full((len(each), len(x)), math.nan) for each in (residuals, x))
            bars = ErrorBars(jac, covariance, np.full(len(x), math.nan), remarks, active)
        fields = {"residuals": residuals, "jac": bars.jac, "x_covariance": bars.covariance}
        return fields | {"x_errors": bars.errors}, self._about_the_rows(stop) + bars.remarks

    def _about_the_rows(self, stop: Stop) -> list[str]:
        total, used = self.evaluator.residual_count, self.evaluator.used_count
        if stop is Stop.NO_FINITE_VALUE and not total:
            return ["If rows of the data are missing, nan_policy='omit' leaves them out."]
        left_out = f"{total - used} of {total} residuals are left out, as NaN or masked throughout."
        return [left_out] * (used < total)

    def _residuals(self, end: Solution) -> Array:
        own = (
            end.fresh and end.fresh.residuals if self.task.noisy else self.evaluator.best_residuals
        )
        is_known = own is not None and len(own)
        return np.array(own) if is_known else np.full(self.evaluator.used_count, math.nan)

    def _calls_left(self) -> float:
        return self.evaluator.budget - self.evaluator.count

    def _constraints(self) -> Array:
        evaluator = self.evaluator
        has_any = evaluator.nonlinear and evaluator.observations
        return evaluator.observations[evaluator.best_index].constraints if has_any else np.empty(0)

    def _differences(self, end: Solution) -> Differences:
        at_the_best = self.evaluator.best_point, self.evaluator.best_residuals, self._constraints()
        own = self._from_the_search(end)
        found = own.matrix if own else None, end.resolution
        return Differences(self.task, self.variables, *at_the_best, self._calls_left, *found)

    @np.errstate(all="ignore")
    def _from_the_search(self, end: Solution) -> Jacobian | None:
        matrix, task = end.jacobian, self.task
        if matrix is None or len(matrix) != self.evaluator.used_count:
            return None
        sizes = None
        if not self.task.noisy:
            sizes = task.box.scale_at(
                self.variables.contract(self.evaluator.best_point), task.start.steps
            )
        jacobian = with_assumed_error(matrix, sizes)
        return jacobian if np.isfinite(matrix @ jacobian.basis.T).all() else None
